//! The thread that runs one camera's detector.

use std::error::Error;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, mem, thread};

use crossbeam_channel::Receiver;
use meltwatch_alarms::{Finding, Kind, LinkMonitor, Silence};
use meltwatch_api::v1::{Progress, StreamFramesResponse, stream_frames_response::Message};
use meltwatch_detect::{Detector, Output};
use meltwatch_frames::{Frame, FrameInfo};
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::chronicle::Chronicle;
use super::queue::{Answers, Batch, Load, Work};
use super::session::Session;
use crate::models::Loaded;
use crate::shared::{Shared, lock};
use crate::wire;

const CHECK_LINK_EVERY: Duration = Duration::from_millis(100);
/// Behind a queue, batches are judged together up to this size, which engines do faster.
const MAX_FRAMES_AT_ONCE: usize = 256;

type Outcome = Result<(), Box<dyn Error>>;

pub(super) fn spawn(
    shared: Arc<Shared>,
    session: Arc<Session>,
    stream: u64,
    inbox: Receiver<Work>,
) -> io::Result<()> {
    let runtime = Handle::current();
    let score = move || {
        let _scored = session.scored.clone().drop_guard();
        let mut scorer = Scorer::new(&shared, &session, stream, runtime);
        if let Err(error) = scorer.run(&inbox) {
            tracing::error!(%error, camera = session.terms.source.camera, "scoring failed");
            session.failure.set(error.to_string()).ok();
        }
    };
    thread::Builder::new().name("scorer".to_owned()).spawn(score).map(drop)
}

struct Scorer<'a> {
    shared: &'a Shared,
    session: &'a Session,
    runtime: Handle,
    models: watch::Receiver<Loaded>,
    model_id: String,
    detector: Detector,
    chronicle: Chronicle<'a>,
    link: LinkMonitor,
    connection: Option<(Answers, CancellationToken)>,
    has_had_frames: bool,
    is_within_layer: bool,
    /// A connection broke while frames were due, and none has come since.
    is_overdue: bool,
    is_late: bool,
    frames_shed: u64,
    verdicts_dropped: u64,
    /// The frames that the detector has yet to judge, and when the first of them arrived.
    unjudged: Vec<Frame>,
    unjudged_since: Option<Instant>,
}

impl<'a> Scorer<'a> {
    fn new(shared: &'a Shared, session: &'a Session, stream: u64, runtime: Handle) -> Self {
        let mut models = shared.model.subscribe();
        let loaded = models.borrow_and_update().clone();
        let chronicle = Chronicle::begin(shared, session, stream, loaded.model.description());
        let overdue_since = *lock(&session.overdue_since);
        Self {
            shared,
            session,
            runtime,
            models,
            model_id: loaded.id().to_owned(),
            detector: Detector::new(loaded.model, loaded.engine),
            chronicle,
            link: LinkMonitor::new(
                &shared.config.policy,
                overdue_since.unwrap_or_else(Instant::now),
            ),
            connection: None,
            has_had_frames: false,
            is_within_layer: false,
            is_overdue: overdue_since.is_some(),
            is_late: false,
            frames_shed: 0,
            verdicts_dropped: 0,
            unjudged: Vec::new(),
            unjudged_since: None,
        }
    }

    fn run(&mut self, inbox: &Receiver<Work>) -> Outcome {
        let mut check_at = Instant::now();
        loop {
            match inbox.recv_deadline(check_at) {
                Ok(Work::Attach { answers, replaced }) => {
                    self.judge()?;
                    self.disconnect();
                    self.connection = Some((answers, replaced));
                }
                Ok(Work::Batch(batch)) => {
                    self.take(batch)?;
                    if inbox.is_empty() || self.unjudged.len() >= MAX_FRAMES_AT_ONCE {
                        self.judge()?;
                    }
                }
                Ok(Work::Detach { totals }) => {
                    if self.session.terms.stream_id.is_empty() {
                        self.detector.end_layer();
                    }
                    self.judge()?;
                    self.disconnect();
                    totals.send(self.progress()).ok();
                }
                Ok(Work::End { finished, totals }) => {
                    self.detector.end_layer();
                    self.judge()?;
                    self.chronicle.end(finished);
                    if let Some(totals) = totals {
                        totals.send(self.progress()).ok();
                    }
                    return Ok(());
                }
                Err(_) => {}
            }
            if Instant::now() >= check_at {
                self.check_link();
                check_at = Instant::now() + CHECK_LINK_EVERY;
            }
        }
    }

    fn disconnect(&mut self) {
        if self.connection.take().is_some() {
            self.is_overdue |= self.is_within_layer || !self.session.terms.marks_layer_ends;
            *lock(&self.session.overdue_since) = self.is_overdue.then(|| self.link.heard());
        }
    }

    fn take(&mut self, batch: Batch) -> Outcome {
        if self.models.has_changed().unwrap_or(false) {
            self.switch_model()?;
        }
        // Once late, catch up by half, so that what is scored comes in long stretches.
        let patience = self.shared.config.limits.queue_delay / if self.is_late { 2 } else { 1 };
        self.is_late = self.session.terms.is_live && batch.arrived.elapsed() > patience;
        let shed_before = self.frames_shed;
        let count = match batch.load {
            Load::Shed(infos) => infos.iter().map(|info| self.shed(info)).count(),
            Load::Frames(frames) if self.is_late => {
                frames.iter().map(|frame| self.shed(&frame.info)).count()
            }
            Load::Frames(mut frames) => {
                let count = frames.len();
                frames.iter().try_for_each(|frame| self.detector.push(frame))?;
                self.unjudged.append(&mut frames);
                self.unjudged_since.get_or_insert(batch.arrived);
                count
            }
        };
        if count > 0 {
            if !mem::replace(&mut self.has_had_frames, true) {
                // The alarm may stand from an earlier stream.
                self.chronicle.report([Finding::Ended(Kind::SilentCamera)]);
            }
            (self.is_within_layer, self.is_overdue) = (true, false);
            self.link.frames(self.frames_shed - shed_before, Instant::now());
        }
        if batch.ends_layer {
            (self.is_within_layer, self.is_overdue) = (false, false);
            self.detector.end_layer();
        }
        Ok(())
    }

    fn shed(&mut self, info: &FrameInfo) {
        self.detector.shed(info);
        self.frames_shed += 1;
    }

    fn switch_model(&mut self) -> Outcome {
        let loaded = self.models.borrow_and_update().clone();
        let by_old_model = self.detector.switch_model(Arc::clone(&loaded.model), loaded.engine)?;
        self.hand_on(by_old_model);
        self.chronicle.switch_model(loaded.model.description());
        self.model_id.clone_from(&loaded.model.description().id);
        Ok(())
    }

    fn judge(&mut self) -> Outcome {
        let outputs = self.detector.poll()?;
        self.hand_on(outputs);
        Ok(())
    }

    /// To the journal first: an alarm must not wait for a recording's reader.
    fn hand_on(&mut self, outputs: Vec<Output>) {
        let verdicts = self.chronicle.record(outputs);
        if let Some(since) = self.unjudged_since.take() {
            self.shared.metrics.verdict_delay_s.observe(since.elapsed().as_secs_f64());
        }
        let (frames, counts) = (mem::take(&mut self.unjudged), self.detector.counts());
        let has_news = lock(&self.session.live).update(frames, &verdicts, counts, self.frames_shed);
        if has_news {
            let messages = verdicts.iter().map(wire::verdict).collect();
            if !self.answer(Progress { verdicts: messages, ..self.progress() }) {
                self.verdicts_dropped += verdicts.len() as u64;
            }
        }
    }

    fn answer(&self, progress: Progress) -> bool {
        let Some((answers, replaced)) = &self.connection else { return false };
        let answer = Ok(StreamFramesResponse { message: Some(Message::Progress(progress)) });
        if self.session.terms.is_live {
            return answers.try_send(answer).is_ok();
        }
        self.runtime.block_on(async {
            tokio::select! {
                biased;
                sent = answers.send(answer) => sent.is_ok(),
                () = replaced.cancelled() => false,
                () = self.shared.draining.cancelled() => false,
            }
        })
    }

    fn progress(&self) -> Progress {
        Progress {
            verdicts: Vec::new(),
            model_id: self.model_id.clone(),
            counts: Some(wire::counts(self.detector.counts())),
            frames_shed: self.frames_shed,
            verdicts_dropped: self.verdicts_dropped,
            last: false,
        }
    }

    fn check_link(&mut self) {
        let terms = &self.session.terms;
        let silence = match self.connection {
            _ if !terms.is_live => return,
            None => Silence::Disconnected,
            Some(_) if self.is_overdue => Silence::Reconnected,
            Some(_) if terms.marks_layer_ends && self.is_within_layer => Silence::WithinLayer,
            Some(_) => Silence::Expected,
        };
        self.chronicle.report(self.link.check(silence, Instant::now()));
    }
}
