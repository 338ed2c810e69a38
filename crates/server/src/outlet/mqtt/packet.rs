//! The few packets that a publisher needs, in MQTT 5 and 3.1.1.
//!
//! Only rumqttc's codec is used. Its TLS features pin a rustls-webpki with open advisories
//! (RUSTSEC-2026-0049, -0098, -0099 and -0104), and its own client takes no other transport. Nor is
//! a queue of unsent messages needed: the journal is that queue.

use std::time::Duration;
use std::{fmt, io};

use bytes::{Bytes, BytesMut};
use rumqttc::v5::mqttbytes::{self as mqtt5, v5};

const KEEP_ALIVE_S: u16 = 20;
/// What brokers commonly allow to be unacknowledged.
const MAX_IN_FLIGHT: u16 = 20;
/// A publisher is sent nothing but acknowledgements, though these may give reasons in words.
const MAX_INCOMING_BYTES: usize = 64 << 10;

pub(super) const PING: [u8; 2] = [0xC0, 0];
pub(super) const DISCONNECT: [u8; 2] = [0xE0, 0];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Version {
    V311,
    V5,
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::V5 { "5" } else { "3.1.1" })
    }
}

/// What must be chosen before connecting.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Capabilities {
    pub(super) version: Version,
    pub(super) retains: bool,
}

/// What holds on one connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct ConnectionSettings {
    pub(super) capabilities: Capabilities,
    pub(super) max_packet_bytes: Option<usize>,
    pub(super) in_flight: usize,
    pub(super) ping_every: Duration,
}

/// A reason code of MQTT 5 or, below 0x80, a CONNACK's return code in 3.1.1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Code(pub(super) u8);

impl Code {
    pub(super) const TOO_LARGE: Self = Self(0x95);
    pub(super) const NO_RETAIN: Self = Self(0x9A);
    /// Not one of MQTT's: the connection ended without a code.
    pub(super) const HUNG_UP: Self = Self(0xFF);

    /// Of a PUBACK. That nobody subscribes is no refusal.
    pub(super) fn is_refusal(self) -> bool {
        self.0 >= 0x80
    }

    /// Of a DISCONNECT, which may as well be about the connection.
    pub(super) fn is_about_message(self) -> bool {
        matches!(self.0, 0x87 | 0x90 | 0x95..=0x97 | 0x99..=0x9B)
    }

    /// It says so, or says nothing in particular.
    pub(super) fn may_be_about_size(self) -> bool {
        matches!(self, Self::TOO_LARGE | Self::HUNG_UP | Self(0x00 | 0x80..=0x83))
    }

    pub(super) fn is_about_version(self) -> bool {
        matches!(self.0, 0x01 | 0x84)
    }

    /// The broker is unavailable, busy, shutting down or connected to too often.
    pub(super) fn is_passing(self) -> bool {
        matches!(self.0, 0x03 | 0x88 | 0x89 | 0x8B | 0x9F)
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            0x01 | 0x84 => "it speaks neither MQTT 5 nor 3.1.1",
            0x02 | 0x85 => "it does not take the topic as a client id",
            0x03 | 0x88 | 0x89 => "it is unavailable or busy",
            0x04 | 0x86 => "the user name or password is wrong",
            0x05 | 0x87 => "not authorised; check the login and the broker's ACL",
            0x8B => "it is shutting down",
            0x8E => "another client has the same id; give each service its own topic",
            0x90 => "it does not take the topic's name",
            0x95 => "the message is larger than it allows",
            0x96 | 0x97 | 0x9F => "a quota or rate is exceeded",
            0x9A => "it does not retain messages",
            0x9B => "it does not allow QoS 1, without which nothing is confirmed",
            0xFF => "it hangs up without a reason; check its ACL and its limits",
            code => return write!(f, "reason code {code:#04x}"),
        })
    }
}

pub(super) struct ConnectPacket {
    pub(super) client_id: String,
    pub(super) login: Option<(String, String)>,
    /// A topic and a message.
    pub(super) will: (String, &'static str),
}

impl ConnectPacket {
    pub(super) fn encode(
        &self,
        Capabilities { version, retains }: Capabilities,
    ) -> io::Result<BytesMut> {
        let (mut bytes, (topic, farewell)) = (BytesMut::new(), &self.will);
        let (client_id, login) = (self.client_id.clone(), self.login.clone());
        match version {
            Version::V311 => {
                let qos = rumqttc::QoS::AtLeastOnce;
                let connect = rumqttc::Connect {
                    keep_alive: KEEP_ALIVE_S,
                    last_will: Some(rumqttc::LastWill::new(topic, *farewell, qos, retains)),
                    login: login.map(|(user, password)| rumqttc::Login::new(user, password)),
                    ..rumqttc::Connect::new(client_id)
                };
                connect.write(&mut bytes).map_err(io::Error::other)?;
            }
            Version::V5 => {
                let keep_alive = KEEP_ALIVE_S;
                let connect =
                    v5::Connect { keep_alive, client_id, clean_start: true, properties: None };
                let will =
                    v5::LastWill::new(topic, *farewell, mqtt5::QoS::AtLeastOnce, retains, None);
                let login = login.map(|(user, password)| v5::Login::new(user, password));
                connect.write(&Some(will), &login, &mut bytes).map_err(io::Error::other)?;
            }
        }
        Ok(bytes)
    }
}

#[derive(Debug, Clone)]
pub(super) struct Message {
    pub(super) topic: String,
    pub(super) payload: Bytes,
    pub(super) retain: bool,
    /// QoS 1 rather than 0.
    pub(super) is_confirmed: bool,
}

impl Message {
    pub(super) fn encode(&self, version: Version, pkid: u16) -> io::Result<BytesMut> {
        let Self { topic, payload, retain, is_confirmed } = self.clone();
        let (mut bytes, qos) = (BytesMut::new(), u8::from(is_confirmed));
        match version {
            Version::V311 => {
                let qos = rumqttc::qos(qos).map_err(io::Error::other)?;
                let publish = rumqttc::Publish::from_bytes(topic, qos, payload);
                let publish = rumqttc::Publish { pkid, retain, ..publish };
                publish.write(&mut bytes).map_err(io::Error::other)?;
            }
            Version::V5 => {
                let publish =
                    v5::Publish::new(topic, mqtt5::qos(qos).unwrap_or_default(), payload, None);
                let publish = v5::Publish { pkid, retain, ..publish };
                publish.write(&mut bytes).map_err(io::Error::other)?;
            }
        }
        Ok(bytes)
    }
}

/// A packet from the broker.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Answer {
    Accepted(ConnectionSettings),
    Refused(Code),
    Acknowledged { pkid: u16, code: Code },
    Pong,
    Disconnected(Code),
}

impl Answer {
    /// Takes a packet from `received`, if that holds a whole one.
    ///
    /// Codes are read here because rumqttc fails on some that brokers do send: a PUBACK's "too
    /// large", a DISCONNECT without properties, and a 3.1.1 answer to an MQTT 5 CONNECT.
    pub(super) fn decode(
        received: &mut BytesMut,
        capabilities: Capabilities,
    ) -> io::Result<Option<Self>> {
        let unexpected =
            || io::Error::other("the answer is not MQTT; does the port need mqtts://?");
        if received.first().is_some_and(|kind| ![0x20, 0x40, 0xD0, 0xE0].contains(kind)) {
            return Err(unexpected());
        }
        let mut packet = match rumqttc::check(received.iter(), MAX_INCOMING_BYTES) {
            Ok(header) => received.split_to(header.frame_length()),
            Err(rumqttc::Error::InsufficientBytes(_)) => return Ok(None),
            Err(error) => return Err(io::Error::other(error)),
        };
        let length_bytes = 1 + packet[1..].iter().take_while(|&&byte| byte >= 0x80).count();
        let code = |rest: &[u8]| Code(rest.first().copied().unwrap_or(0));
        Ok(Some(match (packet[0], &packet[1 + length_bytes..]) {
            (0x20, [_, 0, ..]) => Self::Accepted(terms(&mut packet, capabilities)?),
            (0x20, [_, code, ..]) => Self::Refused(Code(*code)),
            (0x40, [high, low, rest @ ..]) => {
                Self::Acknowledged { pkid: u16::from_be_bytes([*high, *low]), code: code(rest) }
            }
            (0xD0, []) => Self::Pong,
            (0xE0, rest) => Self::Disconnected(code(rest)),
            _ => return Err(unexpected()),
        }))
    }
}

fn terms(connack: &mut BytesMut, mut capabilities: Capabilities) -> io::Result<ConnectionSettings> {
    let (mut keep_alive_s, mut in_flight, mut max_packet_bytes) =
        (KEEP_ALIVE_S, MAX_IN_FLIGHT, None);
    if capabilities.version == Version::V5
        && let v5::Packet::ConnAck(v5::ConnAck { properties: Some(stated), .. }) =
            v5::Packet::read(connack, None).map_err(io::Error::other)?
    {
        capabilities.retains &= stated.retain_available != Some(0);
        max_packet_bytes = stated.max_packet_size.map(|bytes| bytes as usize);
        in_flight = stated.receive_max.unwrap_or(in_flight).clamp(1, in_flight);
        let asked_s = stated.server_keep_alive.filter(|&seconds| seconds > 0);
        keep_alive_s = asked_s.unwrap_or(keep_alive_s).min(keep_alive_s);
    }
    let ping_every = Duration::from_secs(keep_alive_s.into()) / 2;
    Ok(ConnectionSettings {
        capabilities,
        max_packet_bytes,
        in_flight: in_flight.into(),
        ping_every,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const MQTT_5: Capabilities = Capabilities { version: Version::V5, retains: true };

    fn decode(bytes: &[u8]) -> io::Result<Option<Answer>> {
        Answer::decode(&mut bytes.into(), MQTT_5)
    }

    #[test]
    fn a_connack_gives_the_brokers_limits() {
        // Receive Maximum 5, Retain Available 0, Maximum Packet Size 1500, Server Keep Alive 4.
        let connack = [0x20, 16, 0, 0, 13, 0x21, 0, 5, 0x25, 0, 0x27, 0, 0, 5, 0xDC, 0x13, 0, 4];
        let terms = ConnectionSettings {
            capabilities: Capabilities { retains: false, ..MQTT_5 },
            max_packet_bytes: Some(1500),
            in_flight: 5,
            ping_every: Duration::from_secs(2),
        };
        assert_eq!(decode(&connack).unwrap(), Some(Answer::Accepted(terms)));
        assert!((0..connack.len()).all(|cut| decode(&connack[..cut]).unwrap().is_none()));
    }

    #[test]
    fn codes_are_read_in_their_short_forms() {
        for (bytes, answer) in [
            (&[0x20, 2, 0, 1][..], Answer::Refused(Code(1))),
            (&[0x40, 2, 1, 2], Answer::Acknowledged { pkid: 258, code: Code(0) }),
            (&[0x40, 3, 0, 7, 0x95], Answer::Acknowledged { pkid: 7, code: Code::TOO_LARGE }),
            (&[0xE0, 1, 0x8E], Answer::Disconnected(Code(0x8E))),
        ] {
            assert_eq!(decode(bytes).unwrap(), Some(answer));
        }
        for damaged in [&b"HTTP/1.1 400"[..], &[0x40, 1, 0], &[0x20, 4, 0, 0, 9, 0x27]] {
            assert!(decode(damaged).is_err(), "{damaged:?}");
        }
    }
}
