//! From a detector's outputs to findings and entries of the journal.

use std::mem;
use std::sync::OnceLock;

use meltwatch_alarms::{
    Entry, EventRecord, Finding, Kind, LayerRecord, ModelSpan, Monitor, Severity, Trigger,
};
use meltwatch_detect::{Description, Event, LayerDigest, LayerSummary, Output, Verdict};
use tokio_util::sync::CancellationToken;

use super::session::{Session, Terms};
use crate::recorder::{Message, Recorder};
use crate::shared::{Shared, unix_ms};

/// Dropped before its [`end`](Self::end), by an error or a panic, it raises an alarm.
pub(super) struct Chronicle<'a> {
    recorder: &'a Recorder,
    draining: &'a CancellationToken,
    terms: &'a Terms,
    failure: &'a OnceLock<String>,
    has_ended: bool,
    stream: u64,
    monitor: Monitor,
    model_id: String,
    /// Of the layer that is open.
    digest: LayerDigest,
    models: Vec<ModelSpan>,
}

impl<'a> Chronicle<'a> {
    pub(super) fn begin(
        shared: &'a Shared,
        Session { terms, failure, .. }: &'a Session,
        stream: u64,
        model: &Description,
    ) -> Self {
        shared
            .recorder
            .send(Message::Begin { source: terms.source.clone(), is_live: terms.is_live });
        Self {
            recorder: &shared.recorder,
            draining: &shared.draining,
            terms,
            failure,
            has_ended: false,
            stream,
            monitor: Monitor::new(&shared.config.policy, model.into()),
            model_id: model.id.clone(),
            digest: LayerDigest::default(),
            models: Vec::new(),
        }
    }

    pub(super) fn switch_model(&mut self, model: &Description) {
        self.monitor.set_windowing(model.into());
        self.model_id.clone_from(&model.id);
    }

    /// Gives back the verdicts.
    pub(super) fn record(&mut self, outputs: Vec<Output>) -> Vec<Verdict> {
        let mut verdicts = Vec::with_capacity(outputs.len());
        for output in outputs {
            match output {
                Output::Verdict(verdict) => {
                    self.verdict(&verdict);
                    verdicts.push(verdict);
                }
                Output::Event(event) => self.event(*event),
                Output::Layer(summary) => self.layer(summary),
                _ => {}
            }
        }
        let findings = self.monitor.take_findings();
        self.report(findings);
        verdicts
    }

    pub(super) fn report(&self, findings: impl IntoIterator<Item = Finding>) {
        for finding in findings {
            self.recorder.send(Message::Finding(self.terms.source.clone(), finding));
        }
    }

    /// Returns when the journal has had everything.
    pub(super) fn end(&mut self, finished: bool) {
        self.has_ended = true;
        if self.terms.is_live && (finished || !self.draining.is_cancelled()) {
            self.recorder.send(Message::StrikeOff(self.terms.source.clone()));
        }
        let (committed, commit) = crossbeam_channel::bounded(0);
        self.recorder.send(Message::End { source: self.terms.source.clone(), finished, committed });
        commit.recv().ok();
    }

    fn verdict(&mut self, verdict: &Verdict) {
        self.monitor.verdict(verdict);
        self.digest.push(verdict);
        if self.models.last().is_none_or(|span| span.model_id != self.model_id) {
            let model_id = self.model_id.clone();
            self.models.push(ModelSpan { model_id, from_frame: verdict.last_frame });
        }
    }

    fn event(&self, event: Event) {
        let record = EventRecord::new(self.stream, &self.model_id, event);
        let message = Message::Event(Box::new(Entry::new(unix_ms(), &self.terms.source, record)));
        match self.terms.is_live {
            true => self.recorder.send_or_drop(message),
            false => self.recorder.send(message),
        }
    }

    fn layer(&mut self, summary: LayerSummary) {
        self.monitor.end_layer(summary.layer);
        let record = LayerRecord::new(self.stream, summary, mem::take(&mut self.models));
        let entry = Entry::new(unix_ms(), &self.terms.source, record);
        self.recorder.send(Message::Layer(Box::new((entry, mem::take(&mut self.digest)))));
    }
}

impl Drop for Chronicle<'_> {
    fn drop(&mut self) {
        if !self.has_ended {
            let cause = self.failure.get().map_or("see the service's log", String::as_str);
            let message = format!("Scoring has failed, so the process is not watched: {cause}");
            let trigger = Trigger::new(Kind::ScoringFailed, Severity::Critical, message);
            self.report([Finding::Met(trigger)]);
            self.end(false);
        }
    }
}
