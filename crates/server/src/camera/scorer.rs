//! The thread that runs one camera's pipeline.

use std::error::Error;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, mem, thread};

use crossbeam_channel::Receiver;
use meltwatch_alarms::{Finding, Kind, Severity, Trigger};
use meltwatch_api::v1::{Progress, StreamFramesResponse, stream_frames_response::Message};
use meltwatch_detect::{Failover, FrameSink, Model};
use meltwatch_frames::{Frame, FrameInfo};
use meltwatch_pipeline::{Pipeline, Update};
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::gathered::WaitingBatches;
use super::link::Link;
use super::stream_recorder::{Ending, StreamRecorder};
use super::tally::Tally;
use crate::lock::lock;
use crate::models::{Loaded, Models};
use crate::shared::Shared;
use crate::stream::queue::{Answers, Batch, Load, Work};
use crate::stream::restored::Restored;
use crate::stream::session::Session;
use crate::wire;

const CHECK_LINK_EVERY: Duration = Duration::from_millis(100);

type Outcome = Result<(), Box<dyn Error>>;

pub(super) fn spawn(
    shared: Arc<Shared>,
    session: Arc<Session>,
    restored: Option<Restored>,
    inbox: Receiver<Work>,
) -> io::Result<()> {
    let runtime = Handle::current();
    let score = move || {
        let _scored = session.scored.clone().drop_guard();
        let mut models = shared.models.subscribe();
        let Some(loaded) = models.borrow_and_update().of(&session.terms.source.camera).cloned()
        else {
            return super::unjudged::run(&session, &inbox);
        };
        let mut scorer = Scorer::new(&shared, &session, (models, loaded), restored, runtime);
        if let Err(error) = scorer.run(&inbox) {
            tracing::error!(%error, camera = session.terms.source.camera, "scoring failed");
            session.failure.set(error.to_string()).ok();
            session.recording.iter().for_each(|recording| recording.end(false));
        }
    };
    thread::Builder::new().name("scorer".to_owned()).spawn(score).map(drop)
}

struct Scorer<'a> {
    shared: &'a Shared,
    session: &'a Session,
    runtime: Handle,
    models: watch::Receiver<Models>,
    /// The one in use.
    model: Arc<Model>,
    /// The engine, until it is known to have left its GPU.
    watched_engine: Option<Arc<Failover>>,
    recorder: StreamRecorder<'a>,
    link: Link,
    connection: Option<(Answers, CancellationToken)>,
    is_late: bool,
    gathered: WaitingBatches,
    /// The frames that the pipeline has yet to judge, and when the first of them arrived.
    unjudged: Vec<Frame>,
    unjudged_since: Option<Instant>,
}

impl<'a> Scorer<'a> {
    fn new(
        shared: &'a Shared,
        session: &'a Session,
        (models, Loaded { model, engine }): (watch::Receiver<Models>, Loaded),
        restored: Option<Restored>,
        runtime: Handle,
    ) -> Self {
        let camera = &session.terms.source.camera;
        let pipeline = Pipeline::new(Arc::clone(&model), engine.clone(), &shared.config.policy);
        let mut pipeline = pipeline.giving_findings().on_plate(&session.plate, camera);
        let restore = |(point, _): &Restored| Tally::restore(point, &mut pipeline);
        let tally = restored.as_ref().map(restore).unwrap_or_default();
        let (policy, overdue_since) = (&shared.config.policy, *lock(&session.overdue_since));
        Self {
            shared,
            session,
            runtime,
            models,
            model: Arc::clone(&model),
            watched_engine: engine.failure().is_none().then_some(engine),
            link: Link::new(policy, session.terms.marks_layer_ends, overdue_since, &tally),
            recorder: StreamRecorder::begin(
                shared,
                session,
                model.description(),
                pipeline,
                tally,
                restored,
            ),
            connection: None,
            is_late: false,
            gathered: WaitingBatches::default(),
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
                    self.gather(batch);
                    if inbox.is_empty() || self.gathered.is_full(self.session.terms.is_live) {
                        self.take_gathered()?;
                        // Otherwise they are judged while the next ones are taken.
                        if inbox.is_empty() {
                            self.judge()?;
                        }
                    }
                }
                Ok(Work::Failure(cause)) => {
                    self.judge()?;
                    let message = format!("The camera's frames have broken off: {cause}");
                    let trigger = Trigger::new(Kind::SilentCamera, Severity::Critical, message);
                    self.recorder.report([Finding::Met(trigger)]);
                }
                Ok(Work::Detach { totals }) => {
                    self.judge()?;
                    if !self.session.terms.is_resumable() {
                        self.cut_layer_short()?;
                    }
                    self.disconnect();
                    totals.send(self.progress()).ok();
                }
                Ok(Work::End { finished, totals }) => {
                    self.end(finished)?;
                    if let Some(totals) = totals {
                        totals.send(self.progress()).ok();
                    }
                    return Ok(());
                }
                // With nothing to judge, this lets the resume point catch up.
                Err(_) => self.judge()?,
            }
            if Instant::now() >= check_at {
                if self.session.terms.is_live {
                    self.recorder.report(self.link.check(self.connection.is_some()));
                }
                check_at = Instant::now() + CHECK_LINK_EVERY;
            }
        }
    }

    fn end(&mut self, finished: bool) -> Outcome {
        self.judge()?;
        let may_resume = self.shared.draining.is_cancelled() && self.session.terms.is_resumable();
        self.recorder.expect_end(match finished {
            true => Ending::Finished,
            false if may_resume => Ending::Suspended,
            false => Ending::Abandoned,
        });
        if finished || may_resume {
            self.recorder.pipeline.sink().end_layer();
            self.judge()?;
        } else {
            self.cut_layer_short()?;
        }
        self.recorder.end();
        self.session.recording.iter().for_each(|recording| recording.end(finished));
        Ok(())
    }

    fn cut_layer_short(&mut self) -> Outcome {
        let updates = self.recorder.pipeline.cut_layer_short()?;
        self.hand_on(updates);
        Ok(())
    }

    fn disconnect(&mut self) {
        if self.connection.take().is_some() {
            *lock(&self.session.overdue_since) = self.link.disconnect();
        }
    }

    fn gather(&mut self, mut batch: Batch) {
        // Once late, catch up by half, so that what is scored comes in long stretches.
        let patience = self.shared.config.limits.queue_delay / if self.is_late { 2 } else { 1 };
        self.is_late = self.session.terms.is_live && batch.arrived.elapsed() > patience;
        if self.is_late {
            batch.load = batch.load.shed();
        }
        self.gathered.push(batch);
    }

    /// Gives them to the pipeline, which judges on other cores whatever it had before.
    fn take_gathered(&mut self) -> Outcome {
        let gathered = mem::take(&mut self.gathered);
        if gathered.batches.is_empty() {
            return Ok(());
        }
        if self.models.has_changed().unwrap_or(false) {
            self.switch_model()?;
        }
        let pushed = if self.unjudged_since.is_some() {
            let push = |sink: FrameSink| gathered.push_into(sink);
            let (updates, pushed) = self.recorder.pipeline.poll_beside(&mut |_| {}, push)?;
            self.hand_on(updates);
            pushed
        } else {
            gathered.push_into(self.recorder.pipeline.sink())
        };
        // Only now, because the resume point that goes with those updates must lie before them.
        gathered.batches.into_iter().for_each(|batch| self.count(batch));
        Ok(pushed?)
    }

    fn count(&mut self, batch: Batch) {
        let (link, tally) = (&mut self.link, &mut self.recorder.tally);
        let mut count = |info: &FrameInfo| {
            link.frame(info, tally.last);
            tally.frame(info);
        };
        let frames = batch.load.len();
        let shed = match batch.load {
            Load::Shed(infos) => {
                infos.iter().for_each(count);
                frames as u64
            }
            Load::Frames(frames) => {
                frames.iter().for_each(|frame| count(&frame.info));
                self.unjudged.extend(frames);
                self.unjudged_since.get_or_insert(batch.arrived);
                0
            }
        };
        tally.frames_shed += shed;
        tally.index_offset = batch.index_offset;
        if frames > 0 {
            self.recorder.report(self.link.batch(shed));
        }
        if batch.ends_layer {
            self.link.end_layer();
        }
    }

    fn switch_model(&mut self) -> Outcome {
        let camera = &self.session.terms.source.camera;
        let Some(Loaded { model, engine }) = self.models.borrow_and_update().of(camera).cloned()
        else {
            return Ok(());
        };
        // Another camera's may be the one that has changed.
        if Arc::ptr_eq(&mem::replace(&mut self.model, Arc::clone(&model)), &model) {
            return Ok(());
        }
        let by_old_model =
            self.recorder.pipeline.switch_model(Arc::clone(&model), engine.clone())?;
        self.hand_on(by_old_model);
        self.recorder.switch_model(model.description());
        self.watched_engine = Some(engine);
        Ok(())
    }

    fn judge(&mut self) -> Outcome {
        self.take_gathered()?;
        let updates = self.recorder.pipeline.poll()?;
        self.hand_on(updates);
        Ok(())
    }

    /// To the journal first: an alarm must not wait for a recording's reader.
    fn hand_on(&mut self, updates: Vec<Update>) {
        if let Some(engine) = self.watched_engine.take_if(|engine| engine.failure().is_some()) {
            self.recorder.leave_gpu(engine.failure().unwrap_or_default());
        }
        self.session.recording.iter().for_each(|it| it.follow(&self.recorder.pipeline, &updates));
        let verdicts = self.recorder.record(updates);
        let tally = &self.recorder.tally;
        if self.session.terms.is_live {
            self.recorder.report(self.link.judged(tally));
        }
        if !verdicts.is_empty() && !*self.shared.cameras.is_scoring.borrow() {
            self.shared.cameras.is_scoring.send_replace(true);
        }
        if let Some(since) = self.unjudged_since.take() {
            self.shared.metrics.verdict_delay_s.observe(since.elapsed().as_secs_f64());
        }
        let frames = mem::take(&mut self.unjudged);
        let has_news =
            lock(&self.session.live).update(frames, &verdicts, tally.counts(), tally.frames_shed);
        if has_news {
            let messages = verdicts.iter().map(wire::verdict).collect();
            if !self.answer(Progress { verdicts: messages, ..self.progress() }) {
                self.recorder.tally.verdicts_dropped += verdicts.len() as u64;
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
        let tally = &self.recorder.tally;
        Progress {
            verdicts: Vec::new(),
            model_id: self.recorder.model_id().to_owned(),
            counts: Some(wire::counts(tally.counts())),
            frames_shed: tally.frames_shed,
            verdicts_dropped: tally.verdicts_dropped,
            last: false,
            recorded_through: self.recorder.recorded.get(),
        }
    }
}
