//! What a live camera's frames and connections say about its link, for the policy's rules.

use std::mem;
use std::time::Instant;

use meltwatch_alarms::{Finding, FrameOutcomes, Kind, LinkMonitor, Policy, Silence};
use meltwatch_detect::Counts;
use meltwatch_frames::FrameInfo;

use super::tally::{Tally, difference};

pub(super) struct Link {
    monitor: LinkMonitor,
    marks_layer_ends: bool,
    has_had_frames: bool,
    is_within_layer: bool,
    /// A connection broke while frames were due, and none has come since.
    is_overdue: bool,
    /// Since a layer's end there has been no pool, so a camera that runs on may see recoating.
    may_be_recoating: bool,
    /// The gaps since the detector was last polled, and whether any frame lacked a commanded power.
    outcomes: FrameOutcomes,
    is_uncommanded: bool,
    /// The counts and the frames shed at that poll, and the frames scored before the open layer.
    polled: (Counts, u64),
    scored_before_layer: u64,
    layer_has_ended: bool,
}

impl Link {
    pub(super) fn new(
        policy: &Policy,
        marks_layer_ends: bool,
        overdue_since: Option<Instant>,
        tally: &Tally,
    ) -> Self {
        Self {
            monitor: LinkMonitor::new(policy, overdue_since.unwrap_or_else(Instant::now)),
            marks_layer_ends,
            has_had_frames: false,
            is_within_layer: false,
            is_overdue: overdue_since.is_some(),
            may_be_recoating: tally.last.is_some(),
            outcomes: FrameOutcomes::default(),
            is_uncommanded: false,
            polled: (tally.counts(), tally.frames_shed),
            scored_before_layer: 0,
            layer_has_ended: false,
        }
    }

    /// A frame follows the one with the layer and index `last`.
    pub(super) fn frame(&mut self, info: &FrameInfo, last: Option<(u32, u64)>) {
        match last {
            Some((layer, index)) if layer == info.layer => {
                let gap = info.index.saturating_sub(index + 1);
                self.outcomes.missing += gap;
                self.outcomes.longest_gap = self.outcomes.longest_gap.max(gap);
            }
            Some(_) => self.layer_has_ended |= self.is_within_layer,
            None => {}
        }
        self.is_uncommanded |= info.power_w.is_none();
    }

    /// A batch with frames has come. The first ends an alarm that stands from an earlier stream.
    pub(super) fn batch(&mut self, shed: u64) -> Option<Finding> {
        (self.is_within_layer, self.is_overdue) = (true, false);
        self.monitor.frames(shed, Instant::now());
        let is_first = !mem::replace(&mut self.has_had_frames, true);
        is_first.then_some(Finding::Ended(Kind::SilentCamera))
    }

    pub(super) fn end_layer(&mut self) {
        (self.is_within_layer, self.is_overdue, self.layer_has_ended) = (false, false, true);
    }

    /// Gives the time of the last frame, if more are due.
    pub(super) fn disconnect(&mut self) -> Option<Instant> {
        self.is_overdue |= self.is_within_layer || !self.marks_layer_ends;
        self.is_overdue.then(|| self.monitor.heard())
    }

    /// The detector has been polled.
    pub(super) fn judged(&mut self, tally: &Tally) -> Option<Finding> {
        let (counts, frames_shed) = (tally.counts(), tally.frames_shed);
        let (counts_before, shed_before) = mem::replace(&mut self.polled, (counts, frames_shed));
        let new = difference(counts, counts_before);
        self.may_be_recoating &= new.scored == 0;
        if mem::take(&mut self.layer_has_ended) {
            // After a whole layer in the dark, the benefit of the doubt is used up.
            self.may_be_recoating = counts.scored > self.scored_before_layer;
            self.scored_before_layer = counts.scored;
        }
        let mut outcomes = mem::take(&mut self.outcomes);
        outcomes.scored = new.scored;
        outcomes.unscored = new.unscored.saturating_sub(frames_shed - shed_before);
        // Where power is commanded, a dark frame is either in order or a missing pool.
        outcomes.dark = if mem::take(&mut self.is_uncommanded) { new.dark } else { 0 };
        outcomes.is_exposing = self.marks_layer_ends && !self.may_be_recoating;
        self.monitor.judged(outcomes, Instant::now())
    }

    pub(super) fn check(&mut self, is_connected: bool) -> impl Iterator<Item = Finding> + use<> {
        let silence = match is_connected {
            false => Silence::Disconnected,
            true if self.is_overdue => Silence::Reconnected,
            true if self.marks_layer_ends && self.is_within_layer => Silence::WithinLayer,
            true => Silence::Expected,
        };
        self.monitor.check(silence, Instant::now())
    }
}
