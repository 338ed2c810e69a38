//! The ways by which the journal reaches the plant.
//!
//! Each has the same shape: a [`Sink`](sink::Sink) takes the pages of one log, and a
//! [`Cursor`](sink::Cursor) of its own feeds it. So a sink learns only what is durable, misses
//! nothing while it is slow or away, and delays nobody.
//!
//! A new outlet is a file here that implements `Sink` and [`Outlet`], and a line in [`prepare`].
//! `subscriber.rs` is the shortest sink to start from.

mod mqtt;
#[cfg(feature = "opcua")]
mod opcua;
mod sink;
mod subscriber;

use sink::Outlet;
pub(crate) use sink::PAGE;
pub(crate) use subscriber::{Feed, Heartbeat, Subscriber};

use crate::{Config, ServiceError};

/// The outlets that `config` asks for. A mistake in their settings stops the service from starting.
pub(crate) async fn prepare(config: &Config) -> Result<Vec<Box<dyn Outlet>>, ServiceError> {
    let mut outlets: Vec<Box<dyn Outlet>> = Vec::new();
    if let Some(mqtt) = &config.mqtt {
        outlets.push(Box::new(mqtt::Publisher::new(mqtt)?));
    }
    #[cfg(feature = "opcua")]
    if let Some(opcua) = &config.opcua {
        outlets.push(Box::new(opcua::OpcUaServer::bind(config, opcua).await?));
    }
    if config.opcua.is_some() && !cfg!(feature = "opcua") {
        let cause = "this program was built without it; build with --features opcua";
        return Err(ServiceError::OpcUa(cause.to_owned()));
    }
    Ok(outlets)
}
