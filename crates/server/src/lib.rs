//! The meltwatch service: ingest, subscriptions, MQTT and the dashboard.
