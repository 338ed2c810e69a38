//! How a service is set up.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use meltwatch_alarms::Policy;

use crate::{ServiceError, Tokens};

/// Everything about a service but its model.
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    /// Where the journal is kept.
    pub data: PathBuf,
    /// Where gRPC is served. Port 0 takes a free one.
    pub grpc: SocketAddr,
    /// Where the dashboard, reports and metrics are served.
    pub http: SocketAddr,
    /// Take a free port for HTTP if its own is busy.
    pub http_may_move: bool,
    /// When signals become alarms.
    pub policy: Policy,
    /// Without tokens, every caller has every right.
    pub tokens: Option<Tokens>,
    /// TLS, for gRPC and HTTP alike.
    pub tls: Option<TlsConfig>,
    /// Listen beyond loopback even without TLS, or without knowing who calls.
    pub allow_insecure: bool,
    /// The broker to publish to.
    pub mqtt: Option<MqttConfig>,
    /// The OPC UA server, which needs the feature `opcua`.
    pub opcua: Option<OpcUaConfig>,
    /// Where the cameras' frames are recorded. With this, a service needs no model.
    pub record: Option<RecordConfig>,
    /// What the service takes on.
    pub limits: Limits,
}

impl Config {
    /// Free loopback ports, the default policy and limits, no broker and no OPC UA.
    pub fn new(data: impl Into<PathBuf>) -> Self {
        let free_port = (Ipv4Addr::LOCALHOST, 0).into();
        Self {
            data: data.into(),
            grpc: free_port,
            http: free_port,
            http_may_move: false,
            policy: Policy::default(),
            tokens: None,
            tls: None,
            allow_insecure: false,
            mqtt: None,
            opcua: None,
            record: None,
            limits: Limits::default(),
        }
    }

    pub(crate) fn check_exposure(&self) -> Result<(), ServiceError> {
        let knows_callers = |tls: &TlsConfig| self.tokens.is_some() || tls.client_ca.is_some();
        let is_guarded = self.allow_insecure || self.tls.as_ref().is_some_and(knows_callers);
        match [self.grpc, self.http].into_iter().find(|address| !address.ip().is_loopback()) {
            Some(address) if !is_guarded => Err(ServiceError::Exposed(address)),
            _ => self.check_opcua_exposure(),
        }
    }

    /// OPC UA brings its own encryption, and knows its callers only by their logins.
    fn check_opcua_exposure(&self) -> Result<(), ServiceError> {
        let Some(OpcUaConfig { address, .. }) = &self.opcua else { return Ok(()) };
        let exposure = if self.allow_insecure || self.tokens.is_some() {
            return Ok(());
        } else if !address.ip().is_loopback() {
            format!("{address} can be reached from other hosts")
        } else if self.tls.as_ref().is_some_and(|tls| tls.client_ca.is_some()) {
            "client certificates guard only gRPC and HTTP".to_owned()
        } else {
            return Ok(());
        };
        let remedy = "set up tokens for its clients to log in with, or pass --allow-insecure";
        Err(ServiceError::OpcUa(format!("{exposure}: {remedy}")))
    }
}

/// What the service takes on. Beyond a count, it refuses at once.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Cameras connected at one time.
    pub cameras: usize,
    /// Subscriptions at one time.
    pub subscribers: usize,
    /// Pixels that may wait for one live camera's scoring before frames are shed.
    pub queue_bytes: u32,
    /// How long a live frame may wait before it is shed.
    pub queue_delay: Duration,
    /// How long an interrupted stream can be resumed.
    pub resume_within: Duration,
    /// How large the journal grows before its oldest entries go.
    pub journal_bytes: u64,
    /// How long shutdown may take.
    pub drain_within: Duration,
}

impl Limits {
    /// What [`Default`] gives.
    pub const DEFAULT: Self = Self {
        cameras: 16,
        subscribers: 128,
        queue_bytes: 64 << 20,
        queue_delay: Duration::from_millis(500),
        resume_within: Duration::from_secs(600),
        journal_bytes: 10_240 << 20,
        drain_within: Duration::from_secs(10),
    };
}

impl Default for Limits {
    fn default() -> Self {
        Self::DEFAULT
    }
}

/// How the cameras' frames are recorded.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct RecordConfig {
    /// It gets one folder for each run of a build.
    pub folder: PathBuf,
    /// How large they grow together before the oldest ones without marks go.
    pub bytes: u64,
    /// The share of the layers that are kept whole. Of the others, a service with a model keeps only the
    /// frames around alarms and indications.
    pub sample: f64,
}

impl RecordConfig {
    /// Five minutes of a 20 kHz camera with 128×128 pixels.
    pub const DEFAULT_BYTES: u64 = 102_400 << 20;

    /// Every frame, within the default budget.
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        Self { folder: folder.into(), bytes: Self::DEFAULT_BYTES, sample: 1.0 }
    }
}

/// A certificate chain and its private key, as PEM files.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Identity {
    /// The chain, own certificate first.
    pub certificate: PathBuf,
    /// The key.
    pub key: PathBuf,
}

/// The service's side of TLS.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TlsConfig {
    /// What the service proves itself with.
    pub identity: Identity,
    /// Require of each client a certificate from this authority.
    pub client_ca: Option<PathBuf>,
}

/// How to reach the plant's MQTT broker.
#[derive(Clone)]
#[non_exhaustive]
pub struct MqttConfig {
    /// `mqtt://host[:port]` or `mqtts://host[:port]`.
    pub url: String,
    /// The start of every topic, such as `meltwatch/printer-1`. It is the client id too, so each
    /// service needs its own.
    pub topic: String,
    /// Publish every event, not only alarms and layers.
    pub events: bool,
    /// A user name and a password.
    pub login: Option<(String, String)>,
    /// The authority that signed the broker's certificate. `mqtts` needs it.
    pub ca: Option<PathBuf>,
    /// For a broker that asks for a client certificate.
    pub identity: Option<Identity>,
}

impl MqttConfig {
    /// Alarms and layers, without credentials.
    pub fn new(url: impl Into<String>, topic: impl Into<String>) -> Self {
        let (url, topic) = (url.into(), topic.into());
        Self { url, topic, events: false, login: None, ca: None, identity: None }
    }
}

/// Where and as whom to serve OPC UA.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct OpcUaConfig {
    /// Where to listen. Port 0 takes a free one.
    pub address: SocketAddr,
    /// The host that clients are told to connect to. By default it is that of `address`, or this
    /// computer's name if that is `0.0.0.0` or `::`.
    pub host: Option<String>,
    /// An application instance certificate, as PEM or DER, with an RSA key. By default the service
    /// makes its own and keeps it beside the journal.
    pub identity: Option<Identity>,
}

impl OpcUaConfig {
    /// With a certificate of the service's own making.
    pub fn new(address: SocketAddr) -> Self {
        Self { address, host: None, identity: None }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn beyond_loopback_takes_tls_and_known_callers_or_a_flag() {
        let identity = Identity { certificate: "c".into(), key: "k".into() };
        let tls = |client_ca| Some(TlsConfig { identity: identity.clone(), client_ca });
        let tokens = || Some("mes read 0123456789abcdef".parse().unwrap());
        for (tls, tokens, allow_insecure, is_allowed) in [
            (None, None, false, false),
            (None, tokens(), false, false),
            (tls(None), None, false, false),
            (tls(None), tokens(), false, true),
            (tls(Some("ca".into())), None, false, true),
            (None, None, true, true),
        ] {
            let local = Config { tls, tokens, allow_insecure, ..Config::new("data") };
            let anywhere = (Ipv4Addr::UNSPECIFIED, 0).into();
            assert!(local.check_exposure().is_ok());
            assert_eq!(
                Config { http: anywhere, ..local.clone() }.check_exposure().is_ok(),
                is_allowed
            );
            assert_eq!(Config { grpc: anywhere, ..local }.check_exposure().is_ok(), is_allowed);
        }
    }

    #[test]
    fn opcua_takes_tokens_wherever_callers_must_be_known() {
        let on = |ip: Ipv4Addr| Config {
            opcua: Some(OpcUaConfig::new((ip, 0).into())),
            ..Config::new("data")
        };
        let identity = Identity { certificate: "c".into(), key: "k".into() };
        let tls = Some(TlsConfig { identity, client_ca: Some("ca".into()) });
        let tokens = Some("mes read 0123456789abcdef".parse().unwrap());
        assert!(on(Ipv4Addr::LOCALHOST).check_exposure().is_ok());
        for exposed in [on(Ipv4Addr::UNSPECIFIED), Config { tls, ..on(Ipv4Addr::LOCALHOST) }] {
            assert!(exposed.check_exposure().unwrap_err().to_string().contains("set up tokens"));
            assert!(Config { tokens: tokens.clone(), ..exposed.clone() }.check_exposure().is_ok());
            assert!(Config { allow_insecure: true, ..exposed }.check_exposure().is_ok());
        }
    }
}
