//! Gathers verdicts into events and layer summaries.

use crate::reason::reason;
use crate::{Counts, Event, Film, LayerSummary, Look, Output, Verdict};

/// An event ends after this many frames and the next begins, so that a lasting fault is on record
/// before it is over.
const LONGEST_EVENT: u64 = 2000;

#[derive(Debug, Default)]
pub(crate) struct Recorder {
    event: Option<Event>,
    layer: LayerSummary,
    /// The counts of all windows so far.
    pub(crate) counts: Counts,
}

impl Recorder {
    /// Takes a verdict whose window holds `fresh` frames that no earlier one did.
    pub(crate) fn record(
        &mut self,
        verdict: Verdict,
        fresh: usize,
        normal: Look,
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

        // A quiet window that overlaps the event does not end it: the fault may only have dipped.
        let ends = |event: &Event| match verdict.signal() {
            true => verdict.last_frame - event.first_frame >= LONGEST_EVENT,
            false => verdict.first_frame > event.last_frame,
        };
        if self.event.as_ref().is_some_and(ends) {
            self.close_event(normal, outputs);
        }
        if verdict.signal() {
            let event = self.event.get_or_insert_with(|| Event {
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

    pub(crate) fn close_event(&mut self, normal: Look, outputs: &mut Vec<Output>) {
        if let Some(mut event) = self.event.take() {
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
