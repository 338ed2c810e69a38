//! The training windows, and their split into those that are fitted and those held out.

use meltwatch_builds::Label;
use meltwatch_detect::parts::Shot;

use crate::TrainError;
use crate::footage::Footage;

/// Pictures among which one block is fitted and the rest held out. Blocks are long beside a window,
/// so that little leaks from one to the next, and short beside a layer, so that both kinds see
/// every contour and direction.
const PERIOD: usize = 240;
/// One picture in this many is fitted. A small network needs little data, whereas a limit at one
/// in a hundred needs a great deal.
const FITTED_ONE_IN: usize = 3;
/// The fewest windows of either kind that the charts can be made from.
const LEAST: usize = 12;

/// What a window is used for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// The network and the charts are fitted to it.
    Fitted,
    /// It shares no frame with a fitted window, and sets the limits.
    HeldOut,
    /// It has frames of both kinds of block, and is only annotated.
    Between,
}

/// A window of the footage.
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
    pub(crate) fn cut(footage: &Footage, len: usize, most: usize) -> Result<Self, TrainError> {
        let pictures = footage.reel.shots.len();
        let stride = pictures.div_ceil(most).max(1);
        let period = PERIOD.min(pictures / 3).max(FITTED_ONE_IN);
        let fitted = period / FITTED_ONE_IN;
        // The fitted block's place in its period follows the golden ratio. In a fixed place it
        // could fall in step with the tracks, and never hold a turn.
        let is_fitted = |at: &usize| {
            let place = ((at / period) as f64 * 0.618_033_988_75).fract();
            let first = (place * (period - fitted) as f64) as usize;
            (first..first + fitted).contains(&(at % period))
        };
        let role = |start: usize| match (start..start + len).filter(is_fitted).count() {
            0 => Role::HeldOut,
            count if count == len => Role::Fitted,
            _ => Role::Between,
        };
        let mut all = Vec::new();
        for (stretch, range) in
            footage.stretches.iter().map(|stretch| &stretch.pictures).enumerate()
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
        Ok([self.normal(Role::Fitted, anomalous)?, self.normal(Role::HeldOut, anomalous)?])
    }

    /// The numbers of the windows with `role` that are not `anomalous`.
    pub(crate) fn normal(&self, role: Role, anomalous: &[bool]) -> Result<Vec<usize>, TrainError> {
        let found: Vec<_> =
            (0..self.all.len()).filter(|&at| self.all[at].role == role && !anomalous[at]).collect();
        if found.len() < LEAST {
            let what = if role == Role::Fitted {
                "normal windows to fit"
            } else {
                "normal windows to hold out"
            };
            return Err(TrainError::TooLittle { what, found: found.len(), needed: LEAST });
        }
        Ok(found)
    }

    /// The first pictures of the windows with these `numbers`.
    pub(crate) fn starts(&self, numbers: &[usize]) -> Vec<usize> {
        numbers.iter().map(|&at| self.all[at].start).collect()
    }

    pub(crate) fn shots<'a>(&self, footage: &'a Footage, number: usize) -> &'a [Shot] {
        &footage.reel.shots[self.all[number].start..][..self.len]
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
        footage: &Footage,
        flagged: &[bool],
        builds: usize,
    ) -> Vec<Vec<Label>> {
        let mut labels = vec![Vec::new(); builds];
        for run in self.runs(flagged) {
            let [first, last] =
                [run.start, run.end - 1].map(|at| self.shots(footage, at)[self.len / 2].info);
            labels[footage.stretches[self.all[run.start].stretch].build].push(Label {
                layer: first.layer,
                first_frame: first.index,
                last_frame: last.index,
                kind: "anomaly".to_owned(),
            });
        }
        labels
    }

    /// Which windows overlap one of their build's `labels`.
    pub(crate) fn labelled(&self, footage: &Footage, labels: &[Vec<Label>]) -> Vec<bool> {
        let overlaps = |(number, window): (usize, &Window)| {
            let shots = self.shots(footage, number);
            let (first, last) = (shots[0].info, shots[self.len - 1].info);
            labels[footage.stretches[window.stretch].build].iter().any(|label| {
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

    use super::*;

    #[test]
    fn fitted_windows_share_no_frame_with_held_out_ones_and_see_every_part_of_a_track() {
        let windows = Windows::cut(&Footage::blank(&[12_000]), 10, 60_000).unwrap();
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
