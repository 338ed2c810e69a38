//! The page of Prometheus metrics. Most are read off the service's state when asked for, so that a
//! camera that has gone leaves no series behind.

use meltwatch_alarms::{Filter, Log, Severity};
use prometheus_client::encoding::text;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::info::Info;
use prometheus_client::registry::{Metric, Registry};

use crate::metrics::Metrics;
use crate::refusal::{Reason, Refusal};
use crate::shared::Shared;
use crate::stream::session::CameraStatus;
use crate::wire;

type Labels = Vec<(&'static str, String)>;

pub(crate) async fn render(shared: &Shared) -> Result<String, Refusal> {
    let active = shared.store.active_alarms(Filter::default()).await?.entries;
    let mut registry = Registry::with_prefix("meltwatch");
    describe_cameras(&mut registry, &shared.cameras.statuses());

    let alarms = family(&mut registry, "active_alarms", "Alarms on the operator's list");
    for severity in [Severity::Warning, Severity::Critical] {
        let count = active.iter().filter(|entry| entry.body.alarm.severity == severity).count();
        let labels = vec![("severity", wire::severity(severity).to_string())];
        Gauge::<i64>::set(&alarms.get_or_create(&labels), count as i64);
    }
    let entries = family::<Counter>(&mut registry, "journal_entries", "Entries ever recorded");
    for (log, name) in [(Log::Alarms, "alarms"), (Log::Events, "events"), (Log::Layers, "layers")] {
        entries.get_or_create(&vec![("log", name.to_owned())]).inc_by(shared.store.head(log));
    }
    let is_writable = ConstGauge::new(i64::from(shared.store.failure().is_none()));
    registry.register("journal_writable", "0 while the journal cannot be written", is_writable);
    let dropped = shared.recorder.dropped.clone();
    registry.register("journal_dropped", "Entries lost to a slow or failing journal", dropped);
    let undelivered = family::<Gauge>(&mut registry, "undelivered", "1 while an outlet is refused");
    for outlet in shared.undelivered.causes().into_keys() {
        undelivered.get_or_create(&vec![("outlet", outlet)]).set(1);
    }

    let model = Info::new(vec![("id", shared.models.borrow().id().to_owned())]);
    registry.register("model", "The model in use", model);
    let Metrics { verdict_delay_s, subscribers, mqtt_connected, models_refused } = &shared.metrics;
    registry.register("models_refused", "Models that could not be loaded", models_refused.clone());
    let delay = verdict_delay_s.clone();
    registry.register("verdict_delay_seconds", "From a batch's arrival to its verdicts", delay);
    registry.register("subscribers", "Open subscriptions", subscribers.clone());
    registry.register("mqtt_connected", "1 while the broker is reached", mqtt_connected.clone());

    let mut page = String::new();
    text::encode(&mut page, &registry).map_err(|error| Reason::Internal.because(error))?;
    Ok(page)
}

fn describe_cameras(registry: &mut Registry, cameras: &[CameraStatus]) {
    let frames = family::<Counter>(registry, "frames", "Frames of the stream, by their outcome");
    let shed = family::<Counter>(registry, "frames_shed", "Unscored frames lost to overload");
    let windows = family::<Counter>(registry, "windows", "Windows judged");
    let signals = family::<Counter>(registry, "signals", "Windows that signalled");
    let queued = family::<Gauge>(registry, "queued_bytes", "Frames waiting to be scored");
    let connected = family::<Gauge>(registry, "camera_connected", "1 while it is connected");
    let recorded =
        family::<Counter>(registry, "frames_recorded", "Frames written to the recording");
    let dropped =
        family::<Counter>(registry, "frames_not_recorded", "Frames that found no room in it");
    for status in cameras {
        let labels = vec![("machine", status.machine.clone()), ("camera", status.camera.clone())];
        let counts = status.counts;
        for (outcome, count) in [
            ("scored", counts.scored),
            ("dark", counts.dark),
            ("unscored", counts.unscored),
            ("missing", counts.missing),
        ] {
            let labels = [&labels[..], &[("outcome", outcome.to_owned())]].concat();
            frames.get_or_create(&labels).inc_by(count);
        }
        if let Some(recording) = &status.recording {
            recorded.get_or_create(&labels).inc_by(recording.frames);
            dropped.get_or_create(&labels).inc_by(recording.dropped);
        }
        shed.get_or_create(&labels).inc_by(status.frames_shed);
        windows.get_or_create(&labels).inc_by(counts.windows);
        signals.get_or_create(&labels).inc_by(counts.signals);
        queued.get_or_create(&labels).set(status.queued_bytes as i64);
        connected.get_or_create(&labels).set(status.connected.into());
    }
}

fn family<M: Default>(registry: &mut Registry, name: &str, help: &str) -> Family<Labels, M>
where
    Family<Labels, M>: Metric,
{
    let family = Family::default();
    registry.register(name, help, family.clone());
    family
}
