//! Publishing the journal to the plant's broker, each entry at least once and in order.
//!
//! Each topic has a cursor of its own, so one that the broker refuses holds up no other.

mod active;
mod broker;
mod cut_offs;
mod link;
mod log;
mod packet;

use std::sync::Arc;
use std::time::Duration;

use meltwatch_alarms::{AlarmChange, EventRecord, Filter, LayerRecord, Log};
use serde_json::json;
use tokio::time::{Instant, sleep_until};

use self::active::ActiveTopic;
use self::broker::Broker;
use self::cut_offs::CutOffs;
use self::link::{Link, LinkError, Outbox};
use self::log::LogTopic;
use self::packet::{ConnectPacket, Version};
use super::sink::{Cursor, Outlet, wait_to_retry};
use crate::shared::Shared;
use crate::{MqttConfig, ServiceError, text};

/// The connection's name in health. A topic's is this and the topic's last part.
const NAME: &str = "mqtt";
const OFFLINE: &str = r#"{"online":false}"#;
const STATUS_EVERY: Duration = Duration::from_secs(1);

pub(super) struct Publisher {
    broker: Broker,
    topic: String,
    alarms: LogTopic<AlarmChange>,
    layers: LogTopic<LayerRecord>,
    events: Option<LogTopic<EventRecord>>,
}

#[tonic::async_trait]
impl Outlet for Publisher {
    async fn run(mut self: Box<Self>, shared: Arc<Shared>) {
        let (mut reported, mut cut_offs) = (String::new(), CutOffs::default());
        while let Err(error) = self.connect_and_publish(&shared, &mut cut_offs).await {
            let was_connected = shared.metrics.mqtt_connected.set(0) == 1;
            let (cause, is_refusal) = self.broker.diagnose(&error);
            if is_refusal {
                shared.undelivered.set(NAME, &cause);
            } else if was_connected || reported != cause {
                tracing::warn!(
                    cause,
                    "the MQTT broker is out of reach; the journal keeps its news"
                );
            }
            reported = cause;
            if !was_connected {
                cut_offs = CutOffs::default();
            }
            if !wait_to_retry(&shared).await {
                return;
            }
        }
    }
}

impl Publisher {
    pub(super) fn new(config: &MqttConfig) -> Result<Self, ServiceError> {
        let topic = config.topic.clone();
        text::require_name("topic", &topic)
            .map_err(|cause| ServiceError::Mqtt(cause.to_string()))?;
        if topic.contains(['+', '#']) || topic.starts_with('$') || topic.ends_with('/') {
            let cause = format!("the topic {topic:?} has + or #, begins with $ or ends with /");
            return Err(ServiceError::Mqtt(cause));
        }
        let connect_packet = ConnectPacket {
            client_id: topic.clone(),
            login: config.login.clone(),
            will: (format!("{topic}/status"), OFFLINE),
        };
        let broker = Broker::new(config, connect_packet)?;
        // Another broker or topic has heard nothing yet.
        let receiver = format!("{NAME} {} {topic}", broker.address());
        Ok(Self {
            alarms: LogTopic::new(&receiver, "alarms"),
            layers: LogTopic::new(&receiver, "layers"),
            events: config.events.then(|| LogTopic::new(&receiver, "events")),
            broker,
            topic,
        })
    }

    async fn connect_and_publish(
        &mut self,
        shared: &Shared,
        cut_offs: &mut CutOffs,
    ) -> Result<(), LinkError> {
        let link = self.broker.connect(!cut_offs.retains_nothing).await?;
        self.log_connection(&link);
        shared.metrics.mqtt_connected.set(1);
        shared.undelivered.clear(NAME);
        let (outbox, carry) = link.share(&self.topic, cut_offs);
        let publish = async {
            tokio::select! {
                () = self.publish_journal(shared, &outbox) => {}
                () = publish_status(shared, &outbox) => {}
            }
            outbox.publish_state("status", OFFLINE.to_owned()).await.ok();
            drop(outbox);
            Ok(())
        };
        tokio::try_join!(carry, publish).map(drop)
    }

    fn log_connection(&self, link: &Link) {
        let terms = link.terms();
        let (version, retains) = (terms.capabilities.version, terms.capabilities.retains);
        let max_packet_bytes = terms.max_packet_bytes;
        let topic = &self.topic;
        tracing::info!(topic, %version, retains, max_packet_bytes, "connected to the MQTT broker");
        if version == Version::V311 {
            tracing::warn!(
                "the broker speaks only MQTT 3.1.1, so it may acknowledge messages that it drops"
            );
        }
    }

    /// Returns once the journal is closed, and each topic is up to date or refused.
    async fn publish_journal(&mut self, shared: &Shared, outbox: &Outbox) {
        // A broker that has restarted may have lost what it retained, so this begins anew.
        let mut active = ActiveTopic::new(shared, outbox);
        let mut changes = Cursor::new(shared.store.head(Log::Alarms), Filter::default());
        let events = async {
            if let Some(events) = &mut self.events {
                events.follow(shared, outbox).await;
            }
        };
        tokio::join!(
            self.alarms.follow(shared, outbox),
            changes.follow_with_retries(shared, "mqtt active", &mut active),
            self.layers.follow(shared, outbox),
            events,
        );
    }
}

/// Never returns.
async fn publish_status(shared: &Shared, outbox: &Outbox) {
    const OUTLET: &str = "mqtt status";
    let (mut published, mut published_at) = (String::new(), Instant::now());
    loop {
        let now = Instant::now();
        let undelivered: Vec<String> = shared.undelivered.causes().into_keys().collect();
        let status = json!({
            "online": true, "journal_error": shared.store.failure(), "undelivered": undelivered
        })
        .to_string();
        if status != published {
            match outbox.publish_state("status", status.clone()).await {
                Ok(()) => {
                    shared.undelivered.clear(OUTLET);
                    (published, published_at) = (status, now);
                }
                Err(rejection) => shared.undelivered.set(OUTLET, &rejection.to_string()),
            }
        } else if outbox.repeat_every().is_some_and(|interval| now - published_at >= interval) {
            outbox.repeat_state("status", status).await;
            published_at = now;
        }
        sleep_until(now + STATUS_EVERY).await;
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
