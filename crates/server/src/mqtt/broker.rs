//! A connection that publishes to an MQTT 3.1.1 broker.
//!
//! Only rumqttc's packet codec is used. Its TLS features pin a rustls-webpki with open advisories
//! (RUSTSEC-2026-0049, -0098, -0099 and -0104), and its own client takes no other transport. Nor is
//! a queue of unsent messages needed: the journal is that queue.

use std::io::{self, ErrorKind};
use std::time::Duration;

use axum::http::Uri;
use bytes::BytesMut;
use rumqttc::{Connect, ConnectReturnCode, LastWill, Login, Packet, Publish};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;

use crate::listener::Io;
use crate::{MqttConfig, ServiceError, tls};

pub(super) const PING_EVERY: Duration = Duration::from_secs(10);
const ANSWER_WITHIN: Duration = Duration::from_secs(10);
/// What brokers commonly allow to be unacknowledged.
const IN_FLIGHT: usize = 20;
/// A publisher is sent nothing but acknowledgements.
const MAX_INCOMING_BYTES: usize = 1024;

pub(super) struct Broker {
    host: String,
    port: u16,
    tls: Option<(TlsConnector, ServerName<'static>)>,
    greeting: Connect,
}

impl Broker {
    pub(super) fn new(config: &MqttConfig, will: LastWill) -> Result<Self, ServiceError> {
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
        let greeting = Connect {
            keep_alive: 2 * PING_EVERY.as_secs() as u16,
            last_will: Some(will),
            login: config.login.clone().map(|(user, password)| Login::new(user, password)),
            ..Connect::new(&config.topic)
        };
        Ok(Self { host, port, tls, greeting })
    }

    pub(super) fn address(&self) -> String {
        format!("{}:{}", self.host, self.port)
    }

    pub(super) async fn connect(&self) -> io::Result<Link> {
        let open = async {
            let socket = TcpStream::connect((self.host.as_str(), self.port)).await?;
            socket.set_nodelay(true)?;
            io::Result::<Box<dyn Io>>::Ok(match &self.tls {
                Some((tls, name)) => Box::new(tls.connect(name.clone(), socket).await?),
                None => Box::new(socket),
            })
        };
        let mut link = Link { io: timeout(ANSWER_WITHIN, open).await??, received: BytesMut::new() };
        link.send([Packet::Connect(self.greeting.clone())]).await?;
        match link.answer().await? {
            Packet::ConnAck(ack) if ack.code == ConnectReturnCode::Success => Ok(link),
            Packet::ConnAck(ack) => Err(io::Error::other(format!("refused: {:?}", ack.code))),
            packet => Err(unexpected(&packet)),
        }
    }
}

pub(super) struct Link {
    io: Box<dyn Io>,
    received: BytesMut,
}

impl Link {
    /// Returns once the broker has acknowledged every message.
    pub(super) async fn publish(&mut self, messages: &[Publish]) -> io::Result<()> {
        for flight in messages.chunks(IN_FLIGHT) {
            let mut awaited: Vec<u16> = (1..).take(flight.len()).collect();
            let numbered = flight.iter().cloned().zip(1..);
            self.send(numbered.map(|(message, pkid)| Packet::Publish(Publish { pkid, ..message })))
                .await?;
            while !awaited.is_empty() {
                match self.answer().await? {
                    Packet::PubAck(ack) => awaited.retain(|&id| id != ack.pkid),
                    packet => return Err(unexpected(&packet)),
                }
            }
        }
        Ok(())
    }

    pub(super) async fn ping(&mut self) -> io::Result<()> {
        self.send([Packet::PingReq]).await?;
        match self.answer().await? {
            Packet::PingResp => Ok(()),
            packet => Err(unexpected(&packet)),
        }
    }

    /// Waits for an idle connection to break. Cancel safe.
    pub(super) async fn broken(&mut self) -> io::Error {
        self.receive().await.map_or_else(|error| error, |packet| unexpected(&packet))
    }

    /// The broker discards the will.
    pub(super) async fn close(mut self) -> io::Result<()> {
        self.send([Packet::Disconnect]).await?;
        self.io.shutdown().await
    }

    async fn send(&mut self, packets: impl IntoIterator<Item = Packet>) -> io::Result<()> {
        let mut bytes = BytesMut::new();
        for packet in packets {
            packet.write(&mut bytes, usize::MAX).map_err(io::Error::other)?;
        }
        let write = async {
            self.io.write_all(&bytes).await?;
            self.io.flush().await
        };
        timeout(ANSWER_WITHIN, write).await?
    }

    async fn answer(&mut self) -> io::Result<Packet> {
        timeout(ANSWER_WITHIN, self.receive()).await?
    }

    async fn receive(&mut self) -> io::Result<Packet> {
        loop {
            match Packet::read(&mut self.received, MAX_INCOMING_BYTES) {
                Err(rumqttc::Error::InsufficientBytes(_)) => {}
                outcome => return outcome.map_err(io::Error::other),
            }
            if self.io.read_buf(&mut self.received).await? == 0 {
                return Err(io::Error::new(ErrorKind::UnexpectedEof, "the broker hung up"));
            }
        }
    }
}

fn unexpected(packet: &Packet) -> io::Error {
    io::Error::other(format!("the broker sent {packet:?} unasked"))
}
