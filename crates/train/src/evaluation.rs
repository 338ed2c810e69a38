//! Grades a model, selections of its charts and two baselines on the same windows.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use meltwatch_builds::Label;
use meltwatch_detect::{BaselineScores, Cause, Judged, Verdict};
use meltwatch_frames::Position;

use crate::{Grade, Grader};

/// The charts that read only the network's outputs.
const NETWORK: [(&str, &[Cause]); 4] = [
    ("t2", &[Cause::T2]),
    ("s2", &[Cause::S2High, Cause::S2Low]),
    ("lasting", &[Cause::Lasting]),
    ("motion", &[Cause::Motion]),
];

/// Gathers the windows of a build whose faults are known.
pub struct Evaluation {
    /// In the order of [`Evaluation::grades`].
    graders: [Grader; 4],
    selections: Vec<(String, Vec<Cause>, Grader)>,
    /// Each fault, with the places of the windows that overlap it.
    faults: Vec<(Label, Vec<Position>)>,
}

impl Evaluation {
    /// For a build with these `labels`.
    pub fn new(labels: &[Label]) -> Self {
        let but =
            |chart: &[Cause]| Cause::ALL.iter().copied().filter(|it| !chart.contains(it)).collect();
        let some = NETWORK.map(|(name, causes)| (format!("without_{name}"), but(causes)));
        let alone = ("network_alone".to_owned(), NETWORK.map(|(_, causes)| causes).concat());
        let selections = some
            .into_iter()
            .chain([alone])
            .map(|(name, causes)| (name, causes, Grader::new(labels)));
        Self {
            graders: [(); 4].map(|()| Grader::new(labels)),
            selections: selections.collect(),
            faults: labels.iter().map(|label| (label.clone(), Vec::new())).collect(),
        }
    }

    /// Takes the next window.
    pub fn push(&mut self, window: Judged) {
        let BaselineScores { area_imr, pixel_pca, .. } = window.baseline_scores();
        let t2_and_s2 = score_of(window.verdict, &[Cause::T2, Cause::S2High, Cause::S2Low]);
        let scores = [window.verdict.score, t2_and_s2, area_imr, pixel_pca];
        for (grader, score) in self.graders.iter_mut().zip(scores) {
            grader.push(window.verdict, score);
        }
        let &Verdict { layer, first_frame, last_frame, position, .. } = window.verdict;
        let overlapped = self
            .faults
            .iter_mut()
            .filter(|(label, _)| overlaps(label, layer, &(first_frame..=last_frame)));
        overlapped.for_each(|(_, places)| places.extend(position));
        for (_, causes, grader) in &mut self.selections {
            grader.push(window.verdict, score_of(window.verdict, causes));
        }
    }

    /// The grades of all charts, of T² and S² alone, of an I-MR chart of the area, and of a PCA of
    /// the pixels.
    pub fn grades(&self) -> [Grade; 4] {
        self.graders.each_ref().map(Grader::grade)
    }

    /// The share of the faults that flag their part: they overlap the layer and frames of one of the
    /// `events` that stand out, or an indication `covers` one of their places.
    pub fn share_flagged(
        &self,
        events: &[(u32, RangeInclusive<u64>)],
        covers: impl Fn(u32, Position) -> bool,
    ) -> Option<f64> {
        let flagged = self.faults.iter().filter(|(label, places)| {
            events.iter().any(|(layer, frames)| overlaps(label, *layer, frames))
                || places.iter().any(|&at| covers(label.layer, at))
        });
        (!self.faults.is_empty()).then(|| flagged.count() as f64 / self.faults.len() as f64)
    }

    /// Those of the network's charts alone (`network_alone`), and of all charts but one of them
    /// (`without_t2`, and so on).
    pub fn selections(&self) -> BTreeMap<&str, Grade> {
        self.selections.iter().map(|(name, _, grader)| (&name[..], grader.grade())).collect()
    }
}

fn overlaps(label: &Label, layer: u32, frames: &RangeInclusive<u64>) -> bool {
    label.layer == layer
        && label.first_frame <= *frames.end()
        && *frames.start() <= label.last_frame
}

/// The score of only these `causes`, at the limits that they have among all the charts.
fn score_of(
    Verdict { statistics, limits, causes: found, score, .. }: &Verdict,
    causes: &[Cause],
) -> f32 {
    let over = |value: f32, limit: Option<f32>| limit.map_or(0.0, |limit| value / limit);
    let each = causes.iter().map(|&cause| match cause {
        Cause::T2 => statistics.t2 / limits.t2,
        Cause::S2High => statistics.s2 / limits.s2_upper,
        Cause::S2Low => limits.s2_lower.map_or(0.0, |lower| lower / statistics.s2),
        Cause::Lasting => over(statistics.lasting, limits.lasting),
        Cause::Motion => over(statistics.motion, limits.motion),
        _ if found.contains(cause) => *score,
        _ => 0.0,
    });
    each.fold(0.0, f32::max)
}
