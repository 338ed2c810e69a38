//! Publishing the journal to the plant's broker, each entry at least once and in order.

mod broker;

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use meltwatch_alarms::{AlarmChange, EventRecord, Filter, LayerRecord, Log};
use rumqttc::{LastWill, Publish, QoS};
use serde::Serialize;
use serde_json::json;

use self::broker::{Broker, Link, PING_EVERY};
use crate::recorder::Message;
use crate::shared::Shared;
use crate::wire::{self, Published};
use crate::{MqttConfig, ServiceError, text};

const RETRY_EVERY: Duration = Duration::from_secs(1);
const PAGE: usize = 200;
const OFFLINE: &str = r#"{"online":false}"#;

type Outcome<T> = Result<T, Box<dyn Error + Send + Sync>>;

/// The last part of a log's topic.
fn name_of(log: Log) -> &'static str {
    match log {
        Log::Alarms => "alarms",
        Log::Events => "events",
        Log::Layers => "layers",
    }
}

pub(crate) struct Publisher {
    broker: Broker,
    topic: String,
    with_events: bool,
    /// For each log, what the broker has acknowledged; read from the journal when first needed.
    published: [Option<u64>; 3],
}

impl Publisher {
    pub(crate) fn new(config: &MqttConfig) -> Result<Self, ServiceError> {
        let topic = config.topic.clone();
        text::require_name("topic", &topic)
            .map_err(|cause| ServiceError::Mqtt(cause.to_string()))?;
        if topic.contains(['+', '#']) || topic.starts_with('$') || topic.ends_with('/') {
            let cause = format!("the topic {topic:?} has + or #, begins with $ or ends with /");
            return Err(ServiceError::Mqtt(cause));
        }
        let will = LastWill::new(format!("{topic}/status"), OFFLINE, QoS::AtLeastOnce, true);
        let broker = Broker::new(config, will)?;
        Ok(Self { broker, topic, with_events: config.events, published: [None; 3] })
    }

    /// Returns once the service has drained, and the broker has all or cannot be reached.
    pub(crate) async fn run(mut self, shared: Arc<Shared>) {
        let mut reported = String::new();
        while let Err(error) = self.publish_while_connected(&shared).await {
            let was_connected = shared.metrics.mqtt_connected.set(0) == 1;
            if was_connected || reported != error.to_string() {
                reported = error.to_string();
                tracing::warn!(%error, "the MQTT broker is out of reach; the journal keeps its news");
            }
            if shared.drained.run_until_cancelled(tokio::time::sleep(RETRY_EVERY)).await.is_none() {
                return;
            }
        }
    }

    async fn publish_while_connected(&mut self, shared: &Shared) -> Outcome<()> {
        let mut link = self.broker.connect().await?;
        tracing::info!(topic = self.topic, "connected to the MQTT broker");
        shared.metrics.mqtt_connected.set(1);
        let mut journal = shared.store.state.clone();
        let mut pings = tokio::time::interval(PING_EVERY);
        pings.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        // A broker that has restarted may have lost what it retained, so both begin unknown.
        let (mut retained_status, mut retained_alarms) = (None, None);
        loop {
            let is_last_round = shared.drained.is_cancelled();
            let state = journal.borrow_and_update().clone();
            if retained_status.replace(state.failure.clone()).as_ref() != Some(&state.failure) {
                let status = json!({ "online": true, "journal_error": state.failure });
                link.publish(&[self.retained("status", status.to_string())]).await?;
            }
            if self.catch_up::<AlarmChange>(shared, &mut link).await? {
                continue;
            }
            if retained_alarms < Some(state.heads[Log::Alarms]) {
                retained_alarms = Some(self.publish_active(shared, &mut link).await?);
            }
            if self.catch_up::<LayerRecord>(shared, &mut link).await?
                || self.with_events && self.catch_up::<EventRecord>(shared, &mut link).await?
            {
                continue;
            }
            if is_last_round {
                link.publish(&[self.retained("status", OFFLINE.to_owned())]).await?;
                return Ok(link.close().await?);
            }
            tokio::select! {
                Ok(()) = journal.changed() => {}
                () = shared.drained.cancelled() => {}
                _ = pings.tick() => link.ping().await?,
                error = link.broken() => return Err(error.into()),
            }
        }
    }

    /// Publishes one page, and says whether there are more.
    async fn catch_up<T: Published>(&mut self, shared: &Shared, link: &mut Link) -> Outcome<bool> {
        let name = name_of(T::LOG);
        // Another broker or topic has heard nothing yet.
        let mark = format!("mqtt {} {}/{name}", self.broker.address(), self.topic);
        let after = match self.published[T::LOG as usize] {
            Some(after) => after,
            None => {
                let mark = mark.clone();
                shared.store.read(T::LOG, move |reader| reader.mark(&mark)).await?
            }
        };
        self.published[T::LOG as usize] = Some(after);
        if after >= shared.store.head(T::LOG) {
            return Ok(false);
        }
        let page = shared.store.page::<T>(Filter::default(), after, PAGE).await?;
        let mut messages = Vec::new();
        if page.lost > 0 {
            let notice = json!({ "log": name, "after": after, "lost": page.lost });
            messages.push(self.message("lost", notice.to_string()));
        }
        for entry in page.entries {
            messages.push(self.message(name, serde_json::to_string(&T::message(entry))?));
        }
        link.publish(&messages).await?;
        self.published[T::LOG as usize] = Some(page.after);
        // If the mark is not kept, a restart only repeats entries.
        shared.recorder.offer(Message::Mark(mark, page.after)).ok();
        Ok(page.more)
    }

    /// Gives the sequence number of the snapshot.
    async fn publish_active(&self, shared: &Shared, link: &mut Link) -> Outcome<u64> {
        #[derive(Serialize)]
        struct Active {
            sequence: u64,
            alarms: Vec<meltwatch_api::v1::AlarmChange>,
        }
        let snapshot = shared.store.active_alarms(Filter::default()).await?;
        let active = Active { sequence: snapshot.after, alarms: wire::page(snapshot).0 };
        link.publish(&[self.retained("active", serde_json::to_string(&active)?)]).await?;
        Ok(active.sequence)
    }

    fn message(&self, name: &str, json: String) -> Publish {
        Publish::new(format!("{}/{name}", self.topic), QoS::AtLeastOnce, json)
    }

    fn retained(&self, name: &str, json: String) -> Publish {
        Publish { retain: true, ..self.message(name, json) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mistaken_url_or_topic_is_refused_before_connecting() {
        for (url, topic, cause) in [
            ("localhost:1883", "plant", "the URL must be"),
            ("mqtt://localhost:99999", "plant", "the URL must be"),
            ("mqtts://localhost", "plant", "needs an authority"),
            ("mqtt://kim:secret@localhost", "plant", "credentials in the URL"),
            ("mqtt://localhost", "plant/#", "has + or #"),
            ("mqtt://localhost", "", "required"),
        ] {
            let message = Publisher::new(&MqttConfig::new(url, topic)).err().unwrap().to_string();
            assert!(message.contains(cause) && !message.contains("secret"), "{url}: {message}");
        }
        assert!(Publisher::new(&MqttConfig::new("mqtt://[::1]", "plant/printer 1")).is_ok());
    }
}
