//! A stream's counts, which go on across a restart of the service although its detector does not.

use meltwatch_alarms::ResumePoint;
use meltwatch_detect::{Counts, LayerSummary, Verdict};
use meltwatch_frames::FrameInfo;
use meltwatch_pipeline::Pipeline;

#[derive(Debug, Default)]
pub(super) struct Tally {
    /// The layer and index of the last frame.
    pub(super) last: Option<(u32, u64)>,
    /// How far that index is beyond the camera's own.
    pub(super) index_offset: u64,
    pub(super) frames_shed: u64,
    pub(super) verdicts_dropped: u64,
    /// Frames that have arrived, whether or not the detector has accounted for them yet.
    arrived: u64,
    /// What was counted before the restart.
    restored: Counts,
    /// What the detector counted only to be set to the place where the stream goes on.
    primed: Counts,
    /// Its latest counts, with those two allowed for.
    counts: Counts,
    /// The part of them that lies in layers that have ended.
    ended: Counts,
    /// The open layer's events and peak so far, and the counts that it had before the restart.
    open: Option<LayerSummary>,
}

impl Tally {
    /// Sets a new `pipeline` to go on after `point`.
    pub(super) fn restore(point: &ResumePoint, pipeline: &mut Pipeline) -> Self {
        let open = point.open_layer.as_ref().map(|record| record.summary);
        pipeline.resume(point);
        Self {
            last: Some(point.last),
            index_offset: point.index_offset,
            frames_shed: point.frames_shed,
            verdicts_dropped: point.verdicts_dropped,
            arrived: point.counts.frames(),
            restored: point.counts,
            primed: pipeline.summary().counts,
            counts: point.counts,
            ended: difference(point.counts, open.unwrap_or_default().counts),
            open,
        }
    }

    pub(super) fn counts(&self) -> Counts {
        self.counts
    }

    pub(super) fn frame(&mut self, info: &FrameInfo) {
        (self.last, self.arrived) = (Some((info.layer, info.index)), self.arrived + 1);
    }

    pub(super) fn verdict(&mut self, verdict: &Verdict) {
        let open = self.open.get_or_insert_default();
        open.peak_score = open.peak_score.max(verdict.score);
    }

    pub(super) fn event(&mut self) {
        self.open.get_or_insert_default().events += 1;
    }

    /// The whole layer, of which the detector may have seen only the end.
    pub(super) fn end_layer(&mut self, seen: LayerSummary) -> LayerSummary {
        let open = self.open.take().unwrap_or_default();
        let mut counts = seen.counts;
        counts += open.counts;
        if open.counts != Counts::default() {
            counts = difference(counts, self.primed);
        }
        self.ended += counts;
        let peak_score = seen.peak_score.max(open.peak_score);
        LayerSummary { counts, events: open.events, peak_score, ..seen }
    }

    /// Takes the detector's counts, once it has judged all that it can.
    pub(super) fn update(&mut self, of_detector: Counts) {
        self.counts = difference(of_detector, self.primed);
        self.counts += self.restored;
    }

    /// The counts of the stream and the summary of its open layer, were the service to die now: the
    /// few lit frames that still wait for their window would stay unscored.
    pub(super) fn settled(&self) -> (Counts, Option<LayerSummary>) {
        let mut counts = self.counts;
        counts.unscored += self.arrived.saturating_sub(counts.frames());
        let open = self.last.filter(|_| counts != self.ended).map(|(layer, _)| LayerSummary {
            layer,
            counts: difference(counts, self.ended),
            ..self.open.unwrap_or_default()
        });
        (counts, open)
    }
}

pub(super) fn difference(all: Counts, part: Counts) -> Counts {
    let less = |count: fn(&Counts) -> u64| count(&all).saturating_sub(count(&part));
    Counts {
        scored: less(|counts| counts.scored),
        dark: less(|counts| counts.dark),
        unscored: less(|counts| counts.unscored),
        missing: less(|counts| counts.missing),
        windows: less(|counts| counts.windows),
        signals: less(|counts| counts.signals),
    }
}
