//! The one thread that owns the alarms and writes the journal.

use std::time::{Duration, Instant};
use std::{mem, thread};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use meltwatch_alarms::{
    Action, Alarm, AlarmChange, Batch, Entry, EventRecord, Filter, Finding, Heads, Journal,
    JournalError, LayerRecord, Log, Reader, Register, ResumeChange, ResumeChanges, Review, Source,
};
use meltwatch_api::v1::FrameId;
use meltwatch_detect::{Description, LayerDigest};
use prometheus_client::metrics::counter::Counter;
use tokio::sync::{oneshot, watch};

use crate::access::Caller;
use crate::clock::unix_ms;
use crate::journal::live_cameras::LiveCameras;
use crate::refusal::{Reason, Refusal};
use crate::stream::recorded::{Recorded, Uncommitted};
use crate::{Config, ServiceError, text};

/// Events share a commit for this long. An alarm is committed at once.
const COMMIT_EVERY: Duration = Duration::from_millis(100);
const RETRY_EVERY: Duration = Duration::from_secs(2);
const QUEUE: usize = 2048;
/// What is kept for a journal that is slow or failing: about 20 MB of events or of layers.
const MAX_WAITING_EVENTS: usize = 1024;
const MAX_WAITING_LAYERS: usize = 256;
const MAX_WAITING_ALARMS: usize = 16_384;

type Reply<T = AlarmChange> = oneshot::Sender<Result<Entry<T>, Refusal>>;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct JournalState {
    pub(crate) heads: Heads,
    pub(crate) failure: Option<String>,
    /// Entries that were still waiting when the journal was closed.
    pub(crate) unrecorded: usize,
}

#[derive(Debug)]
pub(crate) enum OperatorCommand {
    Acknowledge,
    /// Unless the alarm has had a separate or a worse fault since it was like this.
    AcknowledgeSeen(Box<Alarm>),
    Shelve {
        duration_s: u64,
    },
}

pub(crate) enum Message {
    Model(Box<Description>),
    Begin {
        stream: u64,
        source: Source,
        is_live: bool,
    },
    /// A live stream is over, and not because the service stops.
    RemoveLiveCamera(Source),
    Finding(Source, Finding),
    Event(Box<Entry<EventRecord>>),
    Layer(Box<(Entry<LayerRecord>, LayerDigest)>),
    Resume(ResumeChange),
    /// The frame at which a stream stands once all that came before has been committed.
    Reached(Recorded, FrameId),
    /// No commit falls between these.
    Together(Vec<Message>),
    /// The sender is dropped as that of `End` is.
    Commit(Sender<()>),
    /// The sender is dropped once all that came before has been committed, or has failed to be.
    End {
        source: Source,
        finished: bool,
        committed: Sender<()>,
    },
    OperatorCommand {
        id: u64,
        act: OperatorCommand,
        action: Action,
        reply: Reply,
    },
    Review(Box<Entry<Review>>, Reply<Review>),
    Mark(String, u64),
    Stop,
}

#[derive(Clone)]
pub(crate) struct Recorder {
    messages: Sender<Message>,
    /// Entries that a slow or failing journal had no room for.
    pub(crate) dropped: Counter,
}

impl Recorder {
    /// The state's sender is dropped when the journal is closed.
    pub(crate) fn start(
        config: &Config,
    ) -> Result<(Self, watch::Receiver<JournalState>), ServiceError> {
        let mut journal = Journal::open(&config.data, config.limits.journal_bytes)?;
        shrink_to_fit(&mut journal, config.limits.journal_bytes)?;
        let heads = journal.append(&Batch::default())?;
        let active = Reader::open(&config.data)?.active_alarms(&Filter::default())?.entries;
        let (state, observed) = watch::channel(JournalState { heads, ..JournalState::default() });
        let (messages, inbox) = crossbeam_channel::bounded(QUEUE);
        let recorder = Self { messages, dropped: Counter::default() };
        let writer = Writer {
            register: Register::new(&config.policy, active, journal.last_alarm_id()?),
            live_cameras: LiveCameras::new(&config.policy, journal.live_streams()?),
            journal,
            waiting: Batch::default(),
            resume: ResumeChanges::default(),
            reached: Uncommitted::default(),
            replies: Vec::new(),
            ended_streams: Vec::new(),
            retry_at: None,
            dropped: recorder.dropped.clone(),
            state,
        };
        let thread = thread::Builder::new().name("recorder".to_owned());
        thread.spawn(move || writer.run(&inbox)).map_err(ServiceError::Thread)?;
        Ok((recorder, observed))
    }

    /// Waits for room, so it is not for async code.
    pub(crate) fn send(&self, message: Message) {
        self.messages.send(message).ok();
    }

    /// For a camera that cannot wait. Leaves room in the queue for alarms.
    pub(crate) fn send_or_drop(&self, message: Message, entries: usize) {
        if self.messages.len() >= MAX_WAITING_EVENTS || self.offer(message).is_err() {
            self.dropped.inc_by(entries as u64);
        }
    }

    pub(crate) fn offer(&self, message: Message) -> Result<(), Refusal> {
        (self.messages.try_send(message))
            .map_err(|_| Reason::Unavailable.because("the journal is not taking entries"))
    }

    /// Answers once the change is durable.
    pub(crate) async fn act(
        &self,
        id: u64,
        act: OperatorCommand,
        Caller(token): Caller,
        by: String,
        comment: String,
    ) -> Result<Entry<AlarmChange>, Refusal> {
        let by = text::signature(by, &token, &comment)?;
        let (reply, answer) = oneshot::channel();
        let action = Action { by, comment, token, time_ms: unix_ms() };
        self.offer(Message::OperatorCommand { id, act, action, reply })?;
        answer.await.unwrap_or_else(|_| Err(Refusal::shutting_down()))
    }

    /// Answers once the mark is durable.
    pub(crate) async fn add_review(&self, review: Entry<Review>) -> Result<Entry<Review>, Refusal> {
        let (reply, answer) = oneshot::channel();
        self.offer(Message::Review(Box::new(review), reply))?;
        answer.await.unwrap_or_else(|_| Err(Refusal::shutting_down()))
    }
}

struct Writer {
    journal: Journal,
    register: Register,
    live_cameras: LiveCameras,
    waiting: Batch,
    resume: ResumeChanges,
    reached: Uncommitted,
    /// Each with the place of its change in `waiting.alarms`.
    replies: Vec<(usize, Reply)>,
    ended_streams: Vec<Sender<()>>,
    /// While the journal fails: when to try more than alarms again.
    retry_at: Option<Instant>,
    dropped: Counter,
    /// Last, so that the journal is closed and unlocked by the time that observers hear of it.
    state: watch::Sender<JournalState>,
}

impl Writer {
    fn run(mut self, inbox: &Receiver<Message>) {
        let mut due = Instant::now();
        loop {
            let first = match inbox.recv_deadline(due) {
                Ok(message) => Some(message),
                Err(RecvTimeoutError::Timeout) => None,
                Err(RecvTimeoutError::Disconnected) => Some(Message::Stop),
            };
            for message in first.into_iter().chain(inbox.try_iter().take(MAX_WAITING_EVENTS / 4)) {
                if let Message::Stop = message {
                    return self.close();
                }
                self.take(message);
            }
            let is_urgent = !(self.waiting.alarms.is_empty() && self.ended_streams.is_empty())
                || self.waiting.events.len() >= MAX_WAITING_EVENTS / 2
                || self.waiting.layers.len() >= MAX_WAITING_LAYERS / 2;
            if is_urgent && self.retry_at.is_none() || Instant::now() >= due {
                for (source, silence) in self.live_cameras.take_missed() {
                    self.register.report(&source, silence, unix_ms());
                }
                self.register.tick(unix_ms());
                self.collect_changes();
                self.commit();
                due = Instant::now() + COMMIT_EVERY;
            }
        }
    }

    fn close(mut self) {
        self.register.flush(unix_ms());
        self.collect_changes();
        self.retry_at = None;
        self.commit();
        let Batch { alarms, events, layers, .. } = &self.waiting;
        let (alarms, events, layers) = (alarms.len(), events.len(), layers.len());
        let unrecorded = alarms + events + layers;
        if unrecorded > 0 {
            tracing::error!(alarms, events, layers, "entries are lost: the journal still fails");
            self.state.send_modify(|state| state.unrecorded = unrecorded);
        }
        if let Err(error) = self.journal.checkpoint() {
            tracing::warn!(%error, "journal.sqlite is complete only with journal.sqlite-wal");
        }
    }

    fn take(&mut self, message: Message) {
        match message {
            Message::Model(model) => self.waiting.models.push(*model),
            Message::Begin { stream, source, is_live } => {
                // If this fails, the stream's first entry stands for its beginning.
                if self.retry_at.is_none() {
                    self.journal.begin_stream(stream, &source, unix_ms()).ok();
                }
                self.live_cameras.begin(&source, is_live);
                self.register.begin_stream(&source, unix_ms());
            }
            Message::RemoveLiveCamera(source) => self.live_cameras.remove(&source),
            Message::Finding(source, finding) => self.register.report(&source, finding, unix_ms()),
            Message::Event(event) => self.waiting.events.push(*event),
            Message::Layer(layer) => self.waiting.layers.push(*layer),
            Message::Resume(change) => self.resume.push(change),
            Message::Reached(stream, last) => self.reached.push(stream, last),
            Message::Together(all) => all.into_iter().for_each(|message| self.take(message)),
            Message::Commit(committed) => self.ended_streams.push(committed),
            Message::End { source, finished, committed } => {
                self.register.end_stream(&source, finished, unix_ms());
                self.ended_streams.push(committed);
            }
            Message::OperatorCommand { id, act, action, reply } => self.act(id, act, action, reply),
            Message::Review(review, reply) => {
                let sequence = self.journal.add_review(&review).map_err(Refusal::from);
                reply.send(sequence.map(|sequence| Entry { sequence, ..*review })).ok();
            }
            Message::Mark(name, value) => {
                self.waiting.marks.retain(|(earlier, _)| *earlier != name);
                self.waiting.marks.push((name, value));
            }
            Message::Stop => {}
        }
        self.collect_changes();
    }

    fn act(&mut self, id: u64, act: OperatorCommand, action: Action, reply: Reply) {
        let outcome = match act {
            OperatorCommand::AcknowledgeSeen(seen)
                if self.register.has_unseen_fault(&seen, action.time_ms) =>
            {
                // So that the person finds the news when they look again.
                self.collect_changes();
                self.commit();
                let cause = format!(
                    "alarm {id} has had a newer or worse fault since you saw it; look at it again"
                );
                return drop(reply.send(Err(Reason::WrongState.because(cause))));
            }
            OperatorCommand::Acknowledge | OperatorCommand::AcknowledgeSeen(_) => {
                self.register.acknowledge(id, action)
            }
            OperatorCommand::Shelve { duration_s } => self.register.shelve(id, duration_s, action),
        };
        match outcome {
            Ok(()) => self.replies.push((self.waiting.alarms.len(), reply)),
            Err(error) => drop(reply.send(Err(error.into()))),
        }
    }

    fn collect_changes(&mut self) {
        self.waiting.alarms.extend(self.register.take_changes());
        if let Some(sources) = self.live_cameras.take_change() {
            self.waiting.live_streams = Some(sources);
        }
    }

    fn commit(&mut self) {
        let may_try_all = self.retry_at.is_none_or(|at| Instant::now() >= at);
        let is_idle = self.waiting.is_empty() && self.resume.is_empty();
        if may_try_all && (!is_idle || self.retry_at.is_some()) {
            let outcome = self.journal.hold_reserve().and_then(|()| self.append());
            self.note(outcome.err());
        }
        match self.retry_at {
            Some(_) => self.commit_alarms_alone(),
            None => self.reached.commit(),
        }
        self.ended_streams.clear();
    }

    fn append(&mut self) -> Result<(), JournalError> {
        let heads = self.journal.append_with(&self.waiting, &self.resume)?;
        self.resume = ResumeChanges::default();
        let mut alarms = mem::take(&mut self.waiting).alarms;
        for (entry, sequence) in alarms.iter_mut().rev().zip((1..=heads[Log::Alarms]).rev()) {
            entry.sequence = sequence;
        }
        self.state.send_modify(|state| state.heads = heads);
        for (at, reply) in self.replies.drain(..) {
            reply.send(Ok(alarms[at].clone())).ok();
        }
        for Entry { source: Source { machine, camera, .. }, body, .. } in alarms {
            let AlarmChange { change, alarm } = body;
            tracing::info!(id = alarm.id, ?change, machine, camera, "alarm: {}", alarm.message);
        }
        Ok(())
    }

    /// Alarms are small, and the reserve that was released is for them.
    fn commit_alarms_alone(&mut self) {
        let (mut events, mut layers) =
            (mem::take(&mut self.waiting.events), mem::take(&mut self.waiting.layers));
        let resume = mem::take(&mut self.resume);
        if !self.waiting.alarms.is_empty()
            && let Err(error) = self.append()
        {
            let refusal =
                Reason::Unavailable.because(format!("done, but not yet recorded, because {error}"));
            self.replies.drain(..).for_each(|(_, reply)| drop(reply.send(Err(refusal.clone()))));
        }
        let excess = keep_latest(&mut events, MAX_WAITING_EVENTS)
            + keep_latest(&mut layers, MAX_WAITING_LAYERS)
            + keep_latest(&mut self.waiting.alarms, MAX_WAITING_ALARMS);
        self.dropped.inc_by(excess);
        (self.waiting.events, self.waiting.layers, self.resume) = (events, layers, resume);
    }

    fn note(&mut self, failure: Option<JournalError>) {
        let has_failed_before = self.state.borrow().failure.is_some();
        match &failure {
            Some(error) if !has_failed_before => {
                tracing::error!(%error, "the journal cannot be written; scoring goes on");
            }
            None if has_failed_before => tracing::info!("the journal is being written again"),
            _ => {}
        }
        self.retry_at = failure.as_ref().map(|_| Instant::now() + RETRY_EVERY);
        if failure.is_some() {
            self.journal.release_reserve();
        }
        let failure = failure.map(|error| error.to_string());
        self.state
            .send_if_modified(|state| mem::replace(&mut state.failure, failure) != state.failure);
    }
}

/// A journal that cannot be shrunk, as on a full disk, still serves.
fn shrink_to_fit(journal: &mut Journal, room_bytes: u64) -> Result<(), JournalError> {
    let size_bytes = journal.size_bytes()?;
    if size_bytes > room_bytes {
        let (from_mb, to_mb) = (size_bytes >> 20, room_bytes >> 20);
        tracing::info!(from_mb, to_mb, "shrinking the journal: its oldest entries go");
        if let Err(error) = journal.shrink() {
            tracing::warn!(%error, "the journal's file keeps its size until the next start");
        }
    }
    Ok(())
}

/// Says how many went.
fn keep_latest<T>(entries: &mut Vec<T>, limit: usize) -> u64 {
    entries.drain(..entries.len().saturating_sub(limit)).count() as u64
}
