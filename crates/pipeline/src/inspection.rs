//! Follows the judged frames onto the parts, and searches each layer as it ends.

use std::collections::VecDeque;
use std::sync::Arc;

use meltwatch_alarms::{Indication, PartTable, Policy};
use meltwatch_detect::internal::{Channel, DEEPEST, GridBuilder, GridNoise, Sample, search};
use meltwatch_detect::{Cause, Counts, Judged, LayerGrid, LayerSummary, Verdict};
use meltwatch_frames::CommandedTrack;

use crate::track::{Outcome, TrackTally, add_commanded};

/// How far a residual counts where the model has no noise to go by. Such a grid is only shown.
const ANY_SPREAD: f32 = 0.3;

#[derive(Default)]
pub(crate) struct Inspection {
    /// What has been seen of the windows whose verdicts are yet to come, and of their frames.
    windows: VecDeque<(usize, (Counts, Option<GridNoise>))>,
    samples: VecDeque<(Sample, bool)>,
    builder: GridBuilder,
    tally: TrackTally,
    /// That of the open layer's latest window that had one.
    noise: Option<GridNoise>,
    /// The latest layers, oldest first.
    recent: Vec<Arc<LayerGrid>>,
    /// Whether a layer has had places, and the model no noise to search it with.
    pub(crate) has_skipped_search: bool,
}

impl Inspection {
    /// Goes on from the latest `grids` of an earlier one, at a frame of the layer `within`.
    pub(crate) fn resume(&mut self, grids: &[Arc<LayerGrid>], within: Option<u32>) {
        self.recent = grids.to_vec();
        if let Some(piece) = grids.last().filter(|grid| Some(grid.layer()) == within) {
            self.tally.skip(piece.frames_through());
        }
    }

    /// Sees a window while it is judged.
    pub(crate) fn see(&mut self, window: Judged) {
        let before = self.samples.len();
        self.samples.extend(window.fresh_samples());
        self.windows.push_back((self.samples.len() - before, window.circumstances()));
    }

    /// Takes the `verdict` of the first window that waits.
    pub(crate) fn window(&mut self, verdict: &Verdict) {
        let Some((frames, (in_no_window, noise))) = self.windows.pop_front() else { return };
        self.tally.in_no_window(in_no_window);
        self.noise = noise.or(self.noise);
        let spreads = noise.map_or([ANY_SPREAD; 3], |noise| noise.spreads);
        let is_unusual = verdict.causes.iter().any(|cause| cause != Cause::Drift);
        for (sample, is_known) in self.samples.drain(..frames) {
            let outcome = match () {
                () if verdict.causes.is_of_camera() => Outcome::Frozen,
                () if !is_known => Outcome::UnknownSettings,
                () if self.builder.push(&sample, spreads) => {
                    let log_area = sample.residuals.map_or(0.0, |it| it[Channel::Area as usize]);
                    Outcome::Judged { log_area, is_unusual }
                }
                () => Outcome::Dropped,
            };
            self.tally.frame(sample.place.map(|(part, _)| part), outcome);
        }
    }

    /// Enters a layer's coverage into `parts`, and gives its grid and what the search finds in it.
    /// Without `is_rate_known`, none of it counts as judged.
    pub(crate) fn end_layer(
        &mut self,
        &LayerSummary { layer, counts, .. }: &LayerSummary,
        (is_rate_known, commanded): (bool, &[CommandedTrack]),
        policy: &Policy,
        parts: &mut PartTable,
    ) -> (Arc<LayerGrid>, Vec<Indication>) {
        let mut accounts = self.tally.end_layer(layer, counts);
        parts.layers.add(layer, !accounts.is_empty());
        self.has_skipped_search |= !accounts.is_empty() && self.noise.is_none();
        add_commanded(&mut accounts, layer, commanded);
        for (part, track) in commanded.iter().filter_map(|track| Some((track.part?, track))) {
            parts.name(part, &track.name);
        }
        for (part, mut account) in accounts {
            if !is_rate_known {
                account.unknown_settings += std::mem::take(&mut account.judged);
            }
            parts.add_track(part, account);
        }
        let grid =
            Arc::new(self.builder.finish(layer, counts.frames().saturating_add(counts.missing)));
        self.recent
            .retain(|old| layer.checked_sub(old.layer()).is_some_and(|below| below < DEEPEST));
        self.recent.drain(..self.recent.len().saturating_sub(DEEPEST as usize));
        self.recent.push(Arc::clone(&grid));
        let grids = Vec::from_iter(self.recent.iter().map(Arc::as_ref));
        let noise = self.noise.take().filter(|_| is_rate_known);
        let found = noise.map(|noise| search(&grids, &noise, &policy.search_limits()));
        (grid, found.iter().flatten().map(Indication::from).collect())
    }
}
