//! Reaching a broker, and finding out what it speaks.

use std::io::{self, ErrorKind};
use std::path::PathBuf;

use axum::http::Uri;
use meltwatch_tls::{self as certificate, Peer};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;

use super::link::{ANSWER_WITHIN, Link, LinkError};
use super::packet::{Capabilities, Code, ConnectPacket, Version};
use crate::listener::Io;
use crate::{MqttConfig, ServiceError, tls};

pub(super) struct Broker {
    host: String,
    port: u16,
    tls: Option<(TlsConnector, ServerName<'static>)>,
    ca: Option<PathBuf>,
    connect_packet: ConnectPacket,
}

impl Broker {
    pub(super) fn new(
        config: &MqttConfig,
        connect_packet: ConnectPacket,
    ) -> Result<Self, ServiceError> {
        let mistake = |cause: &str| ServiceError::Mqtt(cause.to_owned());
        let malformed = || mistake("the URL must be mqtt://host[:port] or mqtts://host[:port]");
        if config.url.contains('@') {
            return Err(mistake("credentials in the URL would be seen by every user of this host"));
        }
        let url: Uri = config.url.parse().map_err(|_| malformed())?;
        let host = url.host().ok_or_else(malformed)?.trim_matches(['[', ']']).to_owned();
        let (default_port, tls) = match (url.scheme_str(), &config.ca) {
            (Some("mqtt"), None) if config.identity.is_none() => (1883, None),
            (Some("mqtt"), _) => return Err(mistake("certificates need mqtts://")),
            (Some("mqtts"), None) => return Err(mistake("mqtts:// needs an authority to trust")),
            (Some("mqtts"), Some(ca)) => {
                let name = ServerName::try_from(host.clone()).map_err(|_| malformed())?;
                (8883, Some((tls::connector(ca, config.identity.as_ref())?, name)))
            }
            _ => return Err(malformed()),
        };
        let names_port = url.authority().is_some_and(|whole| whole.as_str() != whole.host());
        let port = if names_port { url.port_u16().ok_or_else(malformed)? } else { default_port };
        Ok(Self { host, port, tls, ca: config.ca.clone(), connect_packet })
    }

    pub(super) fn address(&self) -> String {
        format!("{}:{}", self.host, self.port)
    }

    /// Connects with the most capabilities that the broker takes. Unless it `retains`, that is not tried.
    pub(super) async fn connect(&self, retains: bool) -> Result<Link, LinkError> {
        let (link, is_guess) = self.negotiate(retains).await?;
        if !is_guess {
            return Ok(link);
        }
        // A broker that was only just starting would also have hung up. Now it is known to be there.
        link.close().await?;
        Ok(self.negotiate(retains).await?.0)
    }

    /// Also says whether an attempt with more failed without a stated reason.
    async fn negotiate(&self, retains: bool) -> Result<(Link, bool), LinkError> {
        let (mut capabilities, mut is_guess) =
            (Capabilities { version: Version::V5, retains }, false);
        loop {
            let error =
                match Link::open(self.socket().await?, &self.connect_packet, capabilities).await {
                    Ok(link) => return Ok((link, is_guess)),
                    Err(error) => error,
                };
            let has_hung_up = matches!(&error, LinkError::Io(error)
                if matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset));
            is_guess |= has_hung_up;
            match (error, capabilities.version) {
                (LinkError::Refused(Code::NO_RETAIN), _) if capabilities.retains => {
                    capabilities.retains = false;
                }
                (LinkError::Refused(code), Version::V5) if code.is_about_version() => {
                    capabilities.version = Version::V311;
                }
                (_, Version::V5) if has_hung_up => capabilities.version = Version::V311,
                // 3.1.1 has no other way to refuse a retained will.
                (_, Version::V311) if has_hung_up && capabilities.retains => {
                    capabilities.retains = false
                }
                (LinkError::Disconnected(code), _) => return Err(LinkError::Refused(code)),
                (error, _) => return Err(error),
            }
        }
    }

    async fn socket(&self) -> io::Result<Box<dyn Io>> {
        let open = async {
            let socket = TcpStream::connect((self.host.as_str(), self.port)).await?;
            socket.set_nodelay(true)?;
            io::Result::<Box<dyn Io>>::Ok(match &self.tls {
                Some((tls, name)) => Box::new(tls.connect(name.clone(), socket).await?),
                None => Box::new(socket),
            })
        };
        timeout(ANSWER_WITHIN, open).await?
    }

    /// The cause in plain words, and whether it lies in the settings rather than in an outage.
    pub(super) fn diagnose(&self, error: &LinkError) -> (String, bool) {
        match error {
            LinkError::Io(error) => (
                certificate::explain(error, Peer::Broker, self.ca.as_deref()),
                certificate::is_about_certificates(error),
            ),
            LinkError::Refused(code) => (error.to_string(), !code.is_passing()),
            LinkError::Disconnected(_) => (error.to_string(), false),
        }
    }
}
