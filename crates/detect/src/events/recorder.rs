//! Gathers verdicts into events and layer summaries.

use super::reason::reason;
use crate::events::SignalRun;
use crate::model::Settings;
use crate::{Cause, Counts, Event, Film, LayerSummary, Output, Verdict};

/// The highest scores that an event keeps.
const KEPT_SCORES: usize = 16;

#[derive(Debug, Default)]
pub(crate) struct EventRecorder {
    /// The open events: a fault, and beside it the drift that it stands out from.
    events: [Option<(Event, SignalRun)>; 2],
    layer: LayerSummary,
    /// The counts of all windows so far.
    pub(crate) counts: Counts,
}

impl EventRecorder {
    /// Takes a verdict whose window holds `fresh` frames that no earlier one did.
    pub(crate) fn record(
        &mut self,
        verdict: Verdict,
        fresh: usize,
        settings: &Settings,
        film: impl FnOnce() -> Film,
        outputs: &mut Vec<Output>,
    ) {
        let counts = Counts {
            scored: fresh as u64,
            windows: 1,
            signals: verdict.signal().into(),
            ..Counts::default()
        };
        self.counts += counts;
        self.layer.counts += counts;
        self.layer.peak_score = self.layer.peak_score.max(verdict.score);

        let drifts = settings.drift.separate_events && verdict.causes.contains(Cause::Drift);
        let is_sudden = verdict.causes.iter().any(|cause| !drifts || cause != Cause::Drift);
        let timing = settings.machine.timing;
        let longest = timing.frames(timing.longest_event_ms) as u64;
        for (kind, goes_on) in [is_sudden, drifts].into_iter().enumerate() {
            let ends = |(event, _): &(Event, _)| match goes_on {
                true => {
                    verdict.last_frame - event.first_frame >= longest
                        || verdict.leaves_part(event.peak.part)
                }
                // A quiet window that overlaps the event does not end it: the fault may only have dipped.
                false => verdict.first_frame > event.last_frame,
            };
            if self.events[kind].as_ref().is_some_and(ends) {
                self.close_event(kind, settings, outputs);
            }
        }
        if verdict.signal() {
            extend(&mut self.events[usize::from(!is_sudden)], &verdict, film);
        }
        outputs.push(Output::Verdict(verdict));
    }

    pub(crate) fn close_events(&mut self, settings: &Settings, outputs: &mut Vec<Output>) {
        (0..self.events.len()).for_each(|kind| self.close_event(kind, settings, outputs));
    }

    fn close_event(&mut self, kind: usize, settings: &Settings, outputs: &mut Vec<Output>) {
        if let Some((event, trouble)) = self.events[kind].take() {
            let normal = settings.normal.scaled_to(event.peak.expected_area_px);
            self.layer.events += 1;
            outputs.push(Output::Event(Box::new(Event {
                reason: reason(&trouble.headline(), event.causes, event.peak.look, normal),
                diagnosis: trouble.diagnosis(),
                duration_ms: trouble.duration_ms(),
                length_mm: trouble.length_mm(),
                ..event
            })));
        }
    }

    /// Ends a layer, of which `unwindowed` counts the frames that were in no window.
    pub(crate) fn close_layer(
        &mut self,
        layer: u32,
        unwindowed: Counts,
        outputs: &mut Vec<Output>,
    ) {
        let mut summary = LayerSummary { layer, ..std::mem::take(&mut self.layer) };
        summary.counts += unwindowed;
        outputs.push(Output::Layer(summary));
    }
}

/// Adds a signalling window to the `open` event, or opens one with it.
fn extend(open: &mut Option<(Event, SignalRun)>, verdict: &Verdict, film: impl FnOnce() -> Film) {
    if let Some((_, trouble)) = open {
        trouble.add(verdict);
    }
    let (event, _) = open.get_or_insert_with(|| {
        let &Verdict { layer, first_frame, position: start, .. } = verdict;
        (Event { layer, first_frame, start, ..Event::default() }, SignalRun::new(verdict))
    });
    if event.windows == 0 || verdict.score > event.peak.score {
        (event.peak, event.film) = (*verdict, film());
    }
    (event.last_frame, event.end) = (verdict.last_frame, verdict.position);
    event.windows += 1;
    event.causes = event.causes.union(verdict.causes);
    let scores = &mut event.highest_scores;
    scores.insert(scores.partition_point(|&score| score >= verdict.score), verdict.score);
    scores.truncate(KEPT_SCORES);
}
