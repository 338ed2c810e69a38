//! The training windows, and their split into those that are fitted and those held out.

use meltwatch_builds::Label;
use meltwatch_detect::internal::PreparedFrame;
use meltwatch_frames::{Judgement, Mark};

use crate::TrainError;
use crate::data::hold_out::{Role, roles};
use crate::data::sample::{Sample, is_marked};
use crate::method::{LimitRule, Method};

/// The fewest windows of either kind that the charts can be made from.
const LEAST: usize = 12;
/// The windows that a reviewer has called sound are repeated until they are one in so many of those
/// fitted. As the few that they are, they would pass for the outliers that any fit puts up with.
const TAUGHT_ONE_IN: usize = 8;

/// A window of the sample.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Window {
    /// Its first picture.
    pub(crate) start: usize,
    /// The stretch that it lies in.
    pub(crate) stretch: usize,
    pub(crate) role: Role,
    /// Whether it is anomalous, if a reviewer has said so or the opposite. In doubt, it is.
    reviewed: Option<bool>,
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
            all.extend(starts.map(|start| Window {
                start,
                stretch,
                role: role(start),
                reviewed: None,
            }));
        }
        let windows = Self { all, len, stride };
        windows.split(&vec![false; windows.all.len()])?;
        Ok(windows)
    }

    /// Lets the `marks` of each build decide about the windows that they cover, whatever else is found.
    pub(crate) fn review(&mut self, sample: &Sample, marks: &[Vec<Mark>]) {
        for window in &mut self.all {
            let frames = &sample.prepared.frames[window.start..][..self.len];
            let marks = marks[sample.stretches[window.stretch].build].iter();
            let marks = marks.filter(|mark| frames.iter().any(|frame| is_marked(frame, mark)));
            window.reviewed = marks.map(|mark| mark.judgement != Judgement::False).max();
            // Nothing is to be learned from a frame without a pool, or from a camera that has failed.
            window.reviewed.take_if(|_| frames.iter().any(|it| it.is_missing || it.is_blind()));
            if window.reviewed == Some(false) {
                window.role = Role::Fitted;
            }
        }
    }

    /// The numbers of the windows that are not `anomalous`: those fitted, and those held out.
    pub(crate) fn split(&self, anomalous: &[bool]) -> Result<[Vec<usize>; 2], TrainError> {
        Ok([
            self.fitted(anomalous)?,
            self.normal(Role::HeldOut, anomalous, "normal windows to hold out")?,
        ])
    }

    /// The numbers of the fitted windows that are not `anomalous`, rising. Some may come several times.
    pub(crate) fn fitted(&self, anomalous: &[bool]) -> Result<Vec<usize>, TrainError> {
        let fitted = self.normal(Role::Fitted, anomalous, "normal windows to fit")?;
        let is_taught = |at: usize| self.all[at].reviewed == Some(false);
        let times = (fitted.len() / (TAUGHT_ONE_IN * self.taught().len().max(1))).max(1);
        Ok(fitted
            .into_iter()
            .flat_map(|at| std::iter::repeat_n(at, if is_taught(at) { times } else { 1 }))
            .collect())
    }

    /// The numbers of the windows that a reviewer has called sound.
    pub(crate) fn taught(&self) -> Vec<usize> {
        (0..self.all.len()).filter(|&at| self.all[at].reviewed == Some(false)).collect()
    }

    fn normal(
        &self,
        role: Role,
        anomalous: &[bool],
        what: &'static str,
    ) -> Result<Vec<usize>, TrainError> {
        let is_wanted = |&at: &usize| {
            self.all[at].role == role && !self.all[at].reviewed.unwrap_or(anomalous[at])
        };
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
        let flagged =
            self.all.iter().zip(flagged).map(|(it, &flagged)| it.reviewed.unwrap_or(flagged));
        for run in self.runs(&Vec::from_iter(flagged)) {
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
        self.all
            .iter()
            .enumerate()
            .map(|it| it.1.reviewed.unwrap_or_else(|| overlaps(it)))
            .collect()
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
