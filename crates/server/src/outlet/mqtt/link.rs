//! One connection to the broker, which the topics share.

use std::io::{self, ErrorKind};
use std::time::Duration;

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::cut_offs::CutOffs;
use super::packet::{self, Answer, Capabilities, Code, ConnectPacket, ConnectionSettings, Message};
use crate::listener::Io;
use crate::refusal::{Reason, Refusal};

pub(super) const ANSWER_WITHIN: Duration = Duration::from_secs(10);
/// How often a state is repeated on a broker that retains nothing.
const REPEAT_EVERY: Duration = Duration::from_secs(10);
/// The most that a PUBLISH has beside its topic and payload.
const HEADER_BYTES: usize = 10;

/// Why a connection has ended, or never began.
#[derive(Debug, thiserror::Error)]
pub(super) enum LinkError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("the broker refused the connection: {0}")]
    Refused(Code),
    #[error("the broker ended the connection: {0}")]
    Disconnected(Code),
}

impl LinkError {
    fn code(&self) -> Code {
        match self {
            Self::Io(_) => Code::HUNG_UP,
            Self::Refused(code) | Self::Disconnected(code) => *code,
        }
    }
}

/// The first message of several that the broker did not take.
#[derive(Debug, thiserror::Error)]
#[error("the broker refuses {topic}: {code}")]
pub(super) struct Rejection {
    pub(super) index: usize,
    pub(super) code: Code,
    topic: String,
}

impl From<Rejection> for Refusal {
    fn from(rejection: Rejection) -> Self {
        Reason::Unavailable.because(rejection)
    }
}

type Request = (Vec<Message>, oneshot::Sender<Result<(), Rejection>>);

pub(super) struct Link {
    socket: Socket,
    terms: ConnectionSettings,
}

impl Link {
    pub(super) async fn open(
        io: Box<dyn Io>,
        connect_packet: &ConnectPacket,
        capabilities: Capabilities,
    ) -> Result<Self, LinkError> {
        let mut socket = Socket { io, received: BytesMut::new(), capabilities };
        socket.send(&connect_packet.encode(capabilities)?).await?;
        let mut link = match socket.answer().await? {
            Answer::Accepted(terms) => Self { socket, terms },
            answer => return Err(unexpected(answer)),
        };
        // A broker may accept a connection, and refuse it only then.
        link.ping().await.map_err(|error| LinkError::Refused(error.code()))?;
        Ok(link)
    }

    pub(super) fn terms(&self) -> ConnectionSettings {
        self.terms
    }

    /// The future carries what is put into the outbox for the topics below `root`, in turn. It ends
    /// when the connection breaks, or closes that when the outbox is dropped.
    pub(super) fn share<'a>(
        mut self,
        root: &str,
        cut_offs: &'a mut CutOffs,
    ) -> (Outbox, impl Future<Output = Result<(), LinkError>> + use<'a>) {
        let (requests, mut inbox) = mpsc::channel::<Request>(1);
        let outbox = Outbox { requests, root: root.to_owned(), terms: self.terms };
        let carry = async move {
            let mut pings = tokio::time::interval(self.terms.ping_every);
            pings.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
            loop {
                tokio::select! {
                    request = inbox.recv() => match request {
                        Some((messages, reply)) => drop(reply.send(self.publish(&messages, cut_offs).await?)),
                        None => return self.close().await,
                    },
                    _ = pings.tick() => self.ping().await?,
                    answer = self.socket.receive() => return Err(unexpected(answer?)),
                }
            }
        };
        (outbox, carry)
    }

    /// The broker discards the will.
    pub(super) async fn close(mut self) -> Result<(), LinkError> {
        self.socket.send(&packet::DISCONNECT).await?;
        Ok(self.socket.io.shutdown().await?)
    }

    /// Sends all at once, up to the first that is known to be refused, and waits for the broker's answers.
    async fn publish(
        &mut self,
        messages: &[Message],
        cut_offs: &mut CutOffs,
    ) -> Result<Result<(), Rejection>, LinkError> {
        let (mut bytes, mut awaited, mut refused) = (BytesMut::new(), Vec::new(), Vec::new());
        for (message, pkid) in messages.iter().zip(1..) {
            let packet = message.encode(self.terms.capabilities.version, pkid)?;
            let is_too_large =
                self.terms.max_packet_bytes.is_some_and(|limit| packet.len() > limit);
            let known = cut_offs.rejection(&message.topic, packet.len());
            if let Some(code) = is_too_large.then_some(Code::TOO_LARGE).or(known) {
                refused.push((pkid, code));
                break;
            }
            bytes.extend_from_slice(&packet);
            awaited.extend(message.is_confirmed.then_some((pkid, packet.len(), &message.topic)));
        }
        let exchange = async {
            self.socket.send(&bytes).await?;
            while !awaited.is_empty() {
                let answer = self.socket.answer().await?;
                let Answer::Acknowledged { pkid, code } = answer else {
                    return Err(unexpected(answer));
                };
                let at = awaited.iter().position(|&(other, ..)| other == pkid);
                let (_, bytes, topic) = awaited.remove(at.ok_or_else(|| unexpected(answer))?);
                match code.is_refusal() {
                    true => refused.push((pkid, code)),
                    false => cut_offs.taken(topic, bytes),
                }
            }
            Ok(())
        };
        if let Err(error) = exchange.await {
            if let Some(&(_, bytes, topic)) = awaited.iter().max_by_key(|&&(_, bytes, _)| bytes) {
                cut_offs.add(topic, bytes, error.code());
            }
            return Err(error);
        }
        Ok(refused.into_iter().min_by_key(|&(pkid, _)| pkid).map_or(Ok(()), |(pkid, code)| {
            let index = usize::from(pkid - 1);
            Err(Rejection { index, code, topic: messages[index].topic.clone() })
        }))
    }

    async fn ping(&mut self) -> Result<(), LinkError> {
        self.socket.send(&packet::PING).await?;
        match self.socket.answer().await? {
            Answer::Pong => Ok(()),
            answer => Err(unexpected(answer)),
        }
    }
}

fn unexpected(answer: Answer) -> LinkError {
    match answer {
        Answer::Refused(code) => LinkError::Refused(code),
        Answer::Disconnected(code) => LinkError::Disconnected(code),
        answer => io::Error::other(format!("the broker sent {answer:?} unasked")).into(),
    }
}

struct Socket {
    io: Box<dyn Io>,
    received: BytesMut,
    capabilities: Capabilities,
}

impl Socket {
    async fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        let write = async {
            self.io.write_all(bytes).await?;
            self.io.flush().await
        };
        timeout(ANSWER_WITHIN, write).await?
    }

    async fn answer(&mut self) -> io::Result<Answer> {
        timeout(ANSWER_WITHIN, self.receive()).await?
    }

    /// Cancel safe.
    async fn receive(&mut self) -> io::Result<Answer> {
        loop {
            if let Some(answer) = Answer::decode(&mut self.received, self.capabilities)? {
                return Ok(answer);
            }
            if self.io.read_buf(&mut self.received).await? == 0 {
                return Err(io::Error::new(ErrorKind::UnexpectedEof, "the broker hung up"));
            }
        }
    }
}

/// Where topics put their messages. A topic is named by its last part.
pub(super) struct Outbox {
    requests: mpsc::Sender<Request>,
    root: String,
    terms: ConnectionSettings,
}

impl Outbox {
    /// The most messages that one call of [`Self::publish`] may have.
    pub(super) fn in_flight(&self) -> usize {
        self.terms.in_flight
    }

    /// The largest payload for a topic, as far as the broker has said.
    pub(super) fn room_bytes(&self, name: &str) -> usize {
        let overhead = HEADER_BYTES + self.root.len() + 1 + name.len();
        self.terms.max_packet_bytes.map_or(usize::MAX, |limit| limit.saturating_sub(overhead))
    }

    pub(super) fn message(&self, name: &str, json: String) -> Message {
        let topic = format!("{}/{name}", self.root);
        Message { topic, payload: json.into(), retain: false, is_confirmed: true }
    }

    /// Waits for the broker's answers. If the connection breaks it waits for ever, and is dropped
    /// with the connection.
    pub(super) async fn publish(&self, messages: Vec<Message>) -> Result<(), Rejection> {
        let (reply, answer) = oneshot::channel();
        self.requests.send((messages, reply)).await.ok();
        match answer.await {
            Ok(outcome) => outcome,
            Err(_) => std::future::pending().await,
        }
    }

    /// Publishes a message that replaces the one before, and has it retained if the broker can.
    pub(super) async fn publish_state(&self, name: &str, json: String) -> Result<(), Rejection> {
        let retain = self.terms.capabilities.retains;
        self.publish(vec![Message { retain, ..self.message(name, json) }]).await
    }

    /// How often a state must be repeated for new subscribers, if the broker does not retain it.
    pub(super) fn repeat_every(&self) -> Option<Duration> {
        (!self.terms.capabilities.retains).then_some(REPEAT_EVERY)
    }

    /// With QoS 0, so that repeats do not fill the queue of a subscriber that is away.
    pub(super) async fn repeat_state(&self, name: &str, json: String) {
        self.publish(vec![Message { is_confirmed: false, ..self.message(name, json) }]).await.ok();
    }
}
