use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use meltwatch_alarms::JournalError;
use meltwatch_tls::UnusableFile;

/// Why the service cannot do what its owner asks.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its variant")]
pub enum ServiceError {
    #[error(
        "{0} can be reached from other hosts: set up TLS with tokens or client certificates, \
         or pass --allow-insecure"
    )]
    Exposed(SocketAddr),
    #[error("cannot listen on {address}: {cause}")]
    Listen { address: SocketAddr, cause: io::Error },
    #[error("cannot use {}: {cause}", path.display())]
    Pem { path: PathBuf, cause: String },
    #[error("{0}")]
    Tokens(String),
    #[error("MQTT: {0}")]
    Mqtt(String),
    #[error("OPC UA: {0}")]
    OpcUa(String),
    #[error("{0}")]
    Model(String),
    #[error(transparent)]
    Journal(#[from] JournalError),
    #[error("{0}")]
    Report(String),
    #[error("cannot record into {}: {cause}", path.display())]
    Record { path: PathBuf, cause: String },
    #[error("cannot start a thread: {0}")]
    Thread(io::Error),
    #[error(
        "shutdown did not finish within {0:?}; the last entries may be missing from the journal"
    )]
    Drain(Duration),
    #[error("{entries} entries could not be recorded before shutdown: {cause}")]
    Unrecorded { entries: usize, cause: String },
}

impl From<UnusableFile> for ServiceError {
    fn from(UnusableFile { path, cause }: UnusableFile) -> Self {
        Self::Pem { path, cause }
    }
}
