//! Gathers verdicts into events and layer summaries.

use crate::parts::Settings;
use crate::reason::reason;
use crate::{Cause, Counts, Event, Film, LayerSummary, Output, Verdict};

#[derive(Debug, Default)]
pub(crate) struct EventRecorder {
    /// The open events: a fault, and beside it the drift that it stands out from.
    events: [Option<Event>; 2],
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
            // A quiet window that overlaps the event does not end it: the fault may only have dipped.
            let ends = |event: &Event| match goes_on {
                true => verdict.last_frame - event.first_frame >= longest,
                false => verdict.first_frame > event.last_frame,
            };
            if self.events[kind].as_ref().is_some_and(ends) {
                self.close_event(kind, settings, outputs);
            }
        }
        if verdict.signal() {
            let event = self.events[usize::from(!is_sudden)].get_or_insert_with(|| Event {
                layer: verdict.layer,
                first_frame: verdict.first_frame,
                start: verdict.position,
                ..Event::default()
            });
            if event.windows == 0 || verdict.score > event.peak.score {
                (event.peak, event.film) = (verdict, film());
            }
            event.last_frame = verdict.last_frame;
            event.end = verdict.position;
            event.windows += 1;
            event.causes = event.causes.union(verdict.causes);
        }
        outputs.push(Output::Verdict(verdict));
    }

    pub(crate) fn close_events(&mut self, settings: &Settings, outputs: &mut Vec<Output>) {
        (0..self.events.len()).for_each(|kind| self.close_event(kind, settings, outputs));
    }

    fn close_event(&mut self, kind: usize, settings: &Settings, outputs: &mut Vec<Output>) {
        if let Some(mut event) = self.events[kind].take() {
            let normal = settings.normal.scaled_to(event.peak.expected_area_px);
            event.reason = reason(event.causes, event.peak.look, normal);
            self.layer.events += 1;
            outputs.push(Output::Event(Box::new(event)));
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
