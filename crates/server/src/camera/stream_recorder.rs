//! From a pipeline's updates to findings and entries of the journal.
//!
//! The events and layers of a resumable stream are committed together with the point that it has
//! reached. After a crash the camera sends what follows that point, so none is lost or doubled.

use std::mem;
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;
use meltwatch_alarms::{
    Entry, EventRecord, Finding, Kind, LayerRecord, ModelSpan, ResumeChange, Severity, Trigger,
    compare_lasers,
};
use meltwatch_api::v1::FrameId;
use meltwatch_detect::{Counts, Description, LayerDigest, LayerSummary, Verdict};
use meltwatch_pipeline::{Pipeline, Update};

use super::notes::NoteWatch;
use super::tally::Tally;
use crate::clock::unix_ms;
use crate::journal::recorder::Message;
use crate::lock::lock;
use crate::shared::Shared;
use crate::stream::recorded::Recorded;
use crate::stream::restored::Restored;
use crate::stream::session::Session;

/// Half the time between the journal's commits.
const POINT_EVERY: Duration = Duration::from_millis(50);
/// A digest is a few hundred kilobytes. A crash leaves a hole this long in a layer's chart and map.
const DIGEST_EVERY: Duration = Duration::from_secs(2);
/// After this many bytes of frames the point moves even within an event, and a recording waits for
/// the previous such point to be committed. So its sender need keep only about twice as much, besides
/// what is on its way to the detector.
const STRIDE_BYTES: u64 = 48 << 20;
/// The totals of so many parts go with every resume point. Those of more are too large for that.
const FEW_PARTS: usize = 64;

/// How a stream ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Finished,
    Abandoned,
    /// The service stops. The open layer is kept for the next one to go on with.
    Suspended,
}

/// Dropped before its [`end`](Self::end), by an error or a panic, it raises an alarm.
pub(super) struct StreamRecorder<'a> {
    shared: &'a Shared,
    session: &'a Session,
    pub(super) tally: Tally,
    pub(super) recorded: Recorded,
    ending: Option<Ending>,
    has_ended: bool,
    pub(super) pipeline: Pipeline,
    /// How many parts there were when their totals were last saved, and whether one has had a fault since.
    saved_parts: usize,
    has_unsaved_fault: bool,
    /// Whether any frame of the layer that is open has been judged at its place.
    is_placed: bool,
    notes: NoteWatch,
    has_left_gpu: bool,
    model_id: String,
    /// Of the layer that is open.
    digest: LayerDigest,
    models: Vec<ModelSpan>,
    /// Whether a run of signals has begun that the detector has not yet given as an event.
    is_within_event: bool,
    /// The latest point's counts, and when it and the latest digest were sent.
    saved: (Counts, Instant, Instant),
    /// The frames up to the latest stride, and what is closed once that has been committed.
    stride: (u64, Option<Receiver<()>>),
}

impl<'a> StreamRecorder<'a> {
    pub(super) fn begin(
        shared: &'a Shared,
        session: &'a Session,
        model: &Description,
        pipeline: Pipeline,
        tally: Tally,
        restored: Option<Restored>,
    ) -> Self {
        let (source, is_live) = (session.terms.source.clone(), session.terms.is_live);
        shared.recorder.send(Message::Begin { stream: session.stream, source, is_live });
        let (counts, _) = tally.settled();
        let (open_layer, parts, digest) = restored
            .map_or_else(Default::default, |(point, digest)| {
                (point.open_layer, point.parts, digest)
            });
        Self {
            shared,
            session,
            tally,
            recorded: Recorded::default(),
            ending: None,
            has_ended: false,
            pipeline,
            saved_parts: parts.len(),
            has_unsaved_fault: false,
            is_placed: open_layer.as_ref().is_some_and(|layer| layer.is_placed),
            notes: NoteWatch::default(),
            has_left_gpu: false,
            model_id: model.id.clone(),
            models: open_layer.map(|layer| layer.models).unwrap_or_default(),
            digest,
            is_within_event: false,
            saved: (counts, Instant::now(), Instant::now()),
            stride: (counts.frames(), None),
        }
    }

    pub(super) fn model_id(&self) -> &str {
        &self.model_id
    }

    pub(super) fn switch_model(&mut self, model: &Description) {
        self.model_id.clone_from(&model.id);
        if mem::take(&mut self.has_left_gpu) {
            self.report([Finding::Ended(Kind::ScoringFailed)]);
        }
    }

    /// The alarm stands until the stream finishes or a model is loaded.
    pub(super) fn leave_gpu(&mut self, cause: &str) {
        self.has_left_gpu = true;
        tracing::error!(cause, "the GPU has failed; going on with the CPU");
        let message = format!("The GPU has failed, and scoring goes on with the CPU: {cause}");
        self.report([Finding::Met(Trigger::new(Kind::ScoringFailed, Severity::Warning, message))]);
    }

    /// Takes what a poll of its pipeline has given. Gives back the verdicts.
    pub(super) fn record(&mut self, updates: Vec<Update>) -> Vec<Verdict> {
        let ends_layer = updates.iter().any(|update| matches!(update, Update::Layer(_)));
        if let Some(notes) =
            self.notes.refresh(&self.pipeline, &self.session.terms.source, ends_layer)
        {
            lock(&self.session.live).notes = notes;
        }
        let mut verdicts = Vec::with_capacity(updates.len());
        let (mut entries, mut findings) = (Vec::new(), Vec::new());
        for update in updates {
            match update {
                Update::Window(verdict) => {
                    self.verdict(&verdict);
                    verdicts.push(verdict);
                }
                Update::Event(event) => {
                    self.is_within_event = false;
                    self.tally.event();
                    self.has_unsaved_fault |= self.pipeline.stands_out(&event);
                    let record = EventRecord::new(self.session.stream, &self.model_id, *event);
                    entries.push(Message::Event(Box::new(self.entry(record))));
                }
                Update::Layer(summary) if self.ending != Some(Ending::Suspended) => {
                    let summary = self.tally.end_layer(summary);
                    entries.push(self.layer(summary));
                }
                Update::Grid(grid) => {
                    self.is_placed |= !grid.is_empty();
                    if self.session.terms.is_resumable() && !grid.is_empty() {
                        entries
                            .push(Message::Resume(ResumeChange::Grid(self.session.stream, grid)));
                    }
                }
                Update::Finding(finding) => findings.push(finding),
                _ => {}
            }
        }
        self.tally.update(self.pipeline.counts());
        // Alarms go first: one that a crash makes come twice is better than one that it loses.
        findings
            .retain(|found| !self.has_left_gpu || *found != Finding::Ended(Kind::ScoringFailed));
        self.report(findings);
        self.save(entries);
        verdicts
    }

    pub(super) fn report(&self, findings: impl IntoIterator<Item = Finding>) {
        for finding in findings {
            self.shared.recorder.send(Message::Finding(self.session.terms.source.clone(), finding));
        }
    }

    /// Says that the next outputs are the last.
    pub(super) fn expect_end(&mut self, ending: Ending) {
        self.ending = Some(ending);
    }

    /// Returns when the journal has had everything.
    pub(super) fn end(&mut self) {
        self.has_ended = true;
        let (recorder, terms) = (&self.shared.recorder, &self.session.terms);
        let finished = self.ending == Some(Ending::Finished);
        if terms.is_live && (finished || !self.shared.draining.is_cancelled()) {
            recorder.send(Message::RemoveLiveCamera(terms.source.clone()));
        }
        let (committed, commit) = crossbeam_channel::bounded(0);
        recorder.send(Message::End { source: terms.source.clone(), finished, committed });
        commit.recv().ok();
    }

    fn verdict(&mut self, verdict: &Verdict) {
        self.is_within_event |= verdict.signal();
        self.tally.verdict(verdict);
        self.digest.push(verdict);
        if self.models.last().is_none_or(|span| span.model_id != self.model_id) {
            let model_id = self.model_id.clone();
            self.models.push(ModelSpan { model_id, from_frame: verdict.last_frame });
        }
    }

    fn entry<T>(&self, record: T) -> Entry<T> {
        Entry::new(unix_ms(), &self.session.terms.source, record)
    }

    fn layer(&mut self, summary: LayerSummary) -> Message {
        let mut record =
            LayerRecord::new(self.session.stream, summary, mem::take(&mut self.models));
        let ((parts, _), mut live) = (self.pipeline.assess_plate(), lock(&self.session.live));
        record.list_parts(&parts);
        record.notes = [live.notes.clone(), compare_lasers(&parts)].concat();
        // When scoring has failed, the pipeline cannot be told so.
        let is_cut_short = self.ending == Some(Ending::Abandoned)
            || self.pipeline.layers().last_cut_short() == Some(record.summary.layer);
        record.is_placed = mem::take(&mut self.is_placed) && !is_cut_short;
        live.verdicts = parts.iter().map(|part| (part.counts.part, part.verdict)).collect();
        Message::Layer(Box::new((self.entry(record), mem::take(&mut self.digest))))
    }

    fn save(&mut self, mut messages: Vec<Message>) {
        let (terms, entries) = (&self.session.terms, messages.len());
        let is_boundary = self.ending.is_some()
            || messages.iter().any(|message| matches!(message, Message::Layer(_)));
        if terms.is_resumable() {
            self.add_resume_point(&mut messages);
        }
        let are_parts_due = match messages.iter().find_map(digest_of_point) {
            Some(digest) => {
                mem::take(&mut self.has_unsaved_fault)
                    || self.saved_parts <= FEW_PARTS
                    || digest.is_some()
            }
            None => false,
        };
        if is_boundary || are_parts_due {
            let totals = Some(self.pipeline.parts()).filter(|totals| !totals.is_empty());
            self.saved_parts = totals.as_ref().map_or(0, Vec::len);
            let change = totals.map(|totals| ResumeChange::Parts(self.session.stream, totals));
            messages.extend(change.map(Message::Resume));
        }
        match is_boundary || !terms.is_live {
            _ if messages.is_empty() => {}
            true => self.shared.recorder.send(Message::Together(messages)),
            false => self.shared.recorder.send_or_drop(Message::Together(messages), entries),
        }
    }

    fn add_resume_point(&mut self, messages: &mut Vec<Message>) {
        let (session, now) = (self.session, Instant::now());
        if self.ending == Some(Ending::Abandoned) {
            return messages.push(Message::Resume(ResumeChange::Void(session.stream)));
        }
        let Some(last) = self.tally.last else { return };
        let ((counts, open), (saved_counts, saved_at, digest_at)) =
            (self.tally.settled(), self.saved);
        let stride_frames = STRIDE_BYTES / session.terms.format.byte_len() as u64;
        let ends_stride = counts.frames() - self.stride.0 >= stride_frames;
        // An open event would not survive a crash, so the point stays before it if it can.
        let is_due =
            counts != saved_counts && !self.is_within_event && now - saved_at >= POINT_EVERY;
        if messages.is_empty() && self.ending.is_none() && !ends_stride && !is_due {
            return;
        }

        let with_digest =
            open.is_some() && (self.ending.is_some() || now - digest_at >= DIGEST_EVERY);
        self.saved = (counts, now, if with_digest { now } else { digest_at });
        let mut point = session.first_resume_point();
        (point.last, point.index_offset, point.counts) = (last, self.tally.index_offset, counts);
        (point.frames_shed, point.verdicts_dropped) =
            (self.tally.frames_shed, self.tally.verdicts_dropped);
        point.open_layer =
            open.map(|open| LayerRecord::new(session.stream, open, self.models.clone()));
        point.open_layer.iter_mut().for_each(|layer| layer.is_placed = self.is_placed);
        point.layers.clone_from(self.pipeline.layers());
        point.followed = self.pipeline.followed();
        point.is_finished = self.ending == Some(Ending::Finished);
        let digest = with_digest.then(|| self.digest.clone());
        messages.push(Message::Resume(ResumeChange::Moved(Box::new(point), digest)));
        let reached =
            FrameId { layer: last.0, index: last.1.saturating_sub(self.tally.index_offset) };
        messages.push(Message::Reached(self.recorded.clone(), reached));
        if ends_stride {
            self.stride.0 = counts.frames();
            if !session.terms.is_live {
                let (committed, commit) = crossbeam_channel::bounded(0);
                self.stride.1.replace(commit).map(|previous| previous.recv());
                messages.push(Message::Commit(committed));
            }
        }
    }
}

/// If `message` moves a resume point: the digest that goes with it, if any.
fn digest_of_point(message: &Message) -> Option<&Option<LayerDigest>> {
    match message {
        Message::Resume(ResumeChange::Moved(_, digest)) => Some(digest),
        _ => None,
    }
}

impl Drop for StreamRecorder<'_> {
    fn drop(&mut self) {
        if self.has_ended {
            return;
        }
        self.shared.cameras.is_scoring.send_replace(false);
        let cause = self.session.failure.get().map_or("see the service's log", String::as_str);
        let message = format!("Scoring has failed, so the process is not watched: {cause}");
        let trigger = Trigger::new(Kind::ScoringFailed, Severity::Critical, message);
        self.report([Finding::Met(trigger)]);
        self.expect_end(Ending::Abandoned);
        let open_layer = self.tally.settled().1.map(|summary| self.layer(summary));
        self.save(open_layer.into_iter().collect());
        self.end();
    }
}
