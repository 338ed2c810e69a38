//! The metrics that are kept as things happen.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};

pub(crate) struct Metrics {
    pub(crate) verdict_delay_s: Histogram,
    pub(crate) subscribers: Gauge,
    pub(crate) mqtt_connected: Gauge,
    pub(crate) models_refused: Counter,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        Self {
            verdict_delay_s: Histogram::new(exponential_buckets(0.0005, 2.0, 12)),
            subscribers: Gauge::default(),
            mqtt_connected: Gauge::default(),
            models_refused: Counter::default(),
        }
    }
}
