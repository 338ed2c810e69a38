//! The meltwatch service: cameras stream frames in over gRPC, and alarms go out through the journal
//! to gRPC subscribers, MQTT, OPC UA (with the feature `opcua`) and the dashboard.
//!
//! ```text
//! camera ─ grpc ─ queue ─ scorer ─┬─ verdicts back to the camera
//!          (async)   (a thread for └─ recorder ─ journal ─ store ─ outlets, grpc, http
//!                     each camera)    (one thread)        (async)
//! ```
//!
//! Every queue is bounded. Subscribers read the journal at their own pace, so they learn only what
//! is durable and can delay nobody.
//!
//! ```no_run
//! use std::sync::Arc;
//!
//! use meltwatch_api::{Client, ClientOptions, ReplayOptions};
//! use meltwatch_detect::{CpuEngine, Model};
//! use meltwatch_server::{Config, Service};
//!
//! # async fn example(frames: Vec<meltwatch_frames::Frame>) -> Result<(), Box<dyn std::error::Error>> {
//! let model = Model::load("steel.model".as_ref())?;
//! let config = Config::new("meltwatch-data");
//! let service = Service::start(config, model, |model| Ok(Arc::new(CpuEngine::new(model)))).await?;
//!
//! let client = Client::connect(&ClientOptions::new(service.grpc_url())).await?;
//! let options = ReplayOptions::new("printer-1", "bracket-7");
//! println!("{}", client.replay(frames.into_iter(), options, |_verdict| {}).await?);
//! service.shutdown().await?;
//! # Ok(())
//! # }
//! ```

mod access;
mod camera;
mod clock;
mod config;
mod error;
mod exposition;
mod grpc;
mod health;
mod http;
mod journal;
mod listener;
mod lock;
mod metrics;
mod models;
mod outlet;
mod recording;
mod refusal;
mod review;
mod service;
mod shared;
mod stream;
mod terms;
mod text;
mod tls;
mod wire;

pub use access::Tokens;
pub use config::{Config, Identity, Limits, MqttConfig, OpcUaConfig, RecordConfig, TlsConfig};
pub use error::ServiceError;
pub use journal::report::{build_report, build_report_of_run, build_report_with_policy};
pub use meltwatch_alarms::back_up;
pub use service::Service;
