//! The training windows, and their split into those that are fitted and those held out.

use meltwatch_builds::Label;
use meltwatch_detect::internal::PreparedFrame;

use crate::TrainError;
use crate::data::hold_out::{Role, roles};
use crate::data::sample::Sample;
use crate::method::{LimitRule, Method};

/// The fewest windows of either kind that the charts can be made from.
const LEAST: usize = 12;

/// A window of the sample.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Window {
    /// Its first picture.
    pub(crate) start: usize,
    /// The stretch that it lies in.
    pub(crate) stretch: usize,
    pub(crate) role: Role,
}

/// Windows in time order.
#[derive(Debug)]
pub(crate) struct Windows {
    pub(crate) all: Vec<Window>,
    /// Pictures in each.
    pub(crate) len: usize,
    /// Pictures from one to the next: one, unless that would give too many.
    pub(crate) stride: usize,
}

impl Windows {
    pub(crate) fn cut(sample: &Sample, len: usize, method: &Method) -> Result<Self, TrainError> {
        let stride = sample.prepared.frames.len().div_ceil(method.most_windows).max(1);
        let roles = roles(sample, method.limits == LimitRule::HeldOut);
        let role = |start: usize| match &roles[start..start + len] {
            frames if frames.iter().all(|&role| role == frames[0]) => frames[0],
            _ => Role::Between,
        };
        let mut all = Vec::new();
        for (stretch, range) in sample.stretches.iter().map(|stretch| &stretch.pictures).enumerate()
        {
            let starts = (range.start..(range.end + 1).saturating_sub(len)).step_by(stride);
            all.extend(starts.map(|start| Window { start, stretch, role: role(start) }));
        }
        let windows = Self { all, len, stride };
        windows.split(&vec![false; windows.all.len()])?;
        Ok(windows)
    }

    /// The numbers of the windows that are not `anomalous`: those fitted, and those held out.
    pub(crate) fn split(&self, anomalous: &[bool]) -> Result<[Vec<usize>; 2], TrainError> {
        Ok([
            self.fitted(anomalous)?,
            self.normal(Role::HeldOut, anomalous, "normal windows to hold out")?,
        ])
    }

    /// The numbers of the fitted windows that are not `anomalous`.
    pub(crate) fn fitted(&self, anomalous: &[bool]) -> Result<Vec<usize>, TrainError> {
        self.normal(Role::Fitted, anomalous, "normal windows to fit")
    }

    fn normal(
        &self,
        role: Role,
        anomalous: &[bool],
        what: &'static str,
    ) -> Result<Vec<usize>, TrainError> {
        let is_wanted = |&at: &usize| self.all[at].role == role && !anomalous[at];
        match (0..self.all.len()).filter(is_wanted).collect::<Vec<_>>() {
            found if found.len() < LEAST => {
                Err(TrainError::TooLittle { what, found: found.len(), needed: LEAST })
            }
            found => Ok(found),
        }
    }

    /// The first pictures of the windows with these `numbers`.
    pub(crate) fn starts(&self, numbers: &[usize]) -> Vec<usize> {
        numbers.iter().map(|&at| self.all[at].start).collect()
    }

    /// The pictures that the windows with these rising `numbers` hold.
    pub(crate) fn pictures_in(&self, numbers: &[usize]) -> Vec<usize> {
        let mut pictures = Vec::new();
        for start in self.starts(numbers) {
            let first = pictures.last().map_or(start, |last: &usize| start.max(last + 1));
            pictures.extend(first..start + self.len);
        }
        pictures
    }

    pub(crate) fn frames<'a>(&self, sample: &'a Sample, number: usize) -> &'a [PreparedFrame] {
        &sample.prepared.frames[self.all[number].start..][..self.len]
    }

    /// The runs of `flagged` windows that follow each other within a stretch.
    pub(crate) fn runs(&self, flagged: &[bool]) -> Vec<std::ops::Range<usize>> {
        let mut runs: Vec<std::ops::Range<usize>> = Vec::new();
        for at in (0..flagged.len()).filter(|&at| flagged[at]) {
            match runs.last_mut() {
                Some(run)
                    if run.end == at && self.all[run.start].stretch == self.all[at].stretch =>
                {
                    run.end += 1
                }
                _ => runs.push(at..at + 1),
            }
        }
        runs
    }

    /// For each build, a label for each run of `flagged` windows, from the middle of its first
    /// window to the middle of its last.
    pub(crate) fn to_labels(
        &self,
        sample: &Sample,
        flagged: &[bool],
        builds: usize,
    ) -> Vec<Vec<Label>> {
        let mut labels = vec![Vec::new(); builds];
        for run in self.runs(flagged) {
            let [first, last] =
                [run.start, run.end - 1].map(|at| self.frames(sample, at)[self.len / 2].info);
            labels[sample.stretches[self.all[run.start].stretch].build].push(Label {
                layer: first.layer,
                first_frame: first.index,
                last_frame: last.index,
                kind: "anomaly".to_owned(),
            });
        }
        labels
    }

    /// Which windows overlap one of their build's `labels`.
    pub(crate) fn labelled(&self, sample: &Sample, labels: &[Vec<Label>]) -> Vec<bool> {
        let overlaps = |(number, window): (usize, &Window)| {
            let frames = self.frames(sample, number);
            let (first, last) = (frames[0].info, frames[self.len - 1].info);
            labels[sample.stretches[window.stretch].build].iter().any(|label| {
                label.layer == first.layer
                    && label.first_frame <= last.index
                    && first.index <= label.last_frame
            })
        };
        self.all.iter().enumerate().map(overlaps).collect()
    }
}

/// At most `most` of `items`, spread evenly.
pub(crate) fn spread<T: Copy>(items: &[T], most: usize) -> Vec<T> {
    let count = items.len().min(most);
    (0..count).map(|at| items[at * items.len() / count]).collect()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use meltwatch_detect::Preset;

    use super::*;

    #[test]
    fn fitted_windows_share_no_frame_with_held_out_ones_and_see_every_part_of_a_track() {
        let windows =
            Windows::cut(&Sample::blank(&[12_000]), 10, &Method::of(Preset::Realtime)).unwrap();
        let starts = |role| {
            windows.all.iter().filter(move |window| window.role == role).map(|window| window.start)
        };
        let frames =
            |role| starts(role).flat_map(|start| start..start + 10).collect::<BTreeSet<_>>();
        assert!(frames(Role::Fitted).is_disjoint(&frames(Role::HeldOut)));
        for track in [80, 120] {
            assert_eq!(
                starts(Role::Fitted).map(|start| start % track).collect::<BTreeSet<_>>().len(),
                track
            );
        }
    }
}
