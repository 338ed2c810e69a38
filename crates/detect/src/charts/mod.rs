//! The control charts that share the false-signal rate α.
//!
//! Each is one file that says what it measures, what share of α it gets and what its signal means.
//! Training and scoring only go through [`CHARTS`].

mod chart;
mod lasting;
pub(crate) mod measured;
mod motion;
mod s2;
mod t2;
mod trimmed_mean;

pub use self::chart::{Chart, SPARKS, Tail, Window};

/// Every chart.
pub const CHARTS: [&Chart; 5] =
    [&t2::CHART, &s2::CHART, &lasting::CHART, &motion::CHART, &measured::CHART];

/// A window's indicators before they are held to any limit.
#[derive(Debug, Clone, PartialEq)]
pub struct Measurement {
    /// Those of each chart in turn.
    indicators: Vec<f32>,
    /// How far the brightness is above what is expected, as a logarithm.
    pub deviation: f32,
    /// The mean logarithm of the crops' zoom where it is below 0, and where it is above.
    pub zoom: [f32; 2],
}

impl Measurement {
    /// Measures one window.
    pub fn of(window: &Window) -> Self {
        let mut indicators = vec![0.0; CHARTS.iter().map(|chart| chart.indicators).sum()];
        let mut rest = &mut indicators[..];
        for chart in CHARTS {
            let (own, later) = rest.split_at_mut(chart.indicators);
            (chart.measure)(window, own);
            rest = later;
        }
        let zooms = window.frames.iter().map(|frame| frame.zoom().ln());
        let zoom = zooms.fold([0.0; 2], |[low, high], z| [low + z.min(0.0), high + z.max(0.0)]);
        let zoom = zoom.map(|sum| sum / window.frames.len() as f32);
        Self { indicators, deviation: window.brightness_deviation(), zoom }
    }

    /// The indicators of `chart`.
    pub fn indicators(&self, chart: &Chart) -> &[f32] {
        let earlier = CHARTS.iter().take_while(|other| other.name != chart.name);
        &self.indicators[earlier.map(|chart| chart.indicators).sum()..][..chart.indicators]
    }

    /// The residual's variance.
    pub fn s2(&self) -> f32 {
        self.indicators(&s2::CHART)[0]
    }
}
