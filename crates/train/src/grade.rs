//! Grades a detector's windows against labelled faults.

use std::collections::BTreeMap;

use meltwatch_builds::Label;
use meltwatch_detect::Verdict;
use meltwatch_spc::area_under_roc;
use serde::Serialize;

/// How well a detector did. A figure is `None` where there was nothing to measure it on.
///
/// A window is faulty when at least half of its span lies in faults, sound when none of it does,
/// and left out otherwise. A fault is found when a window that overlaps it signals.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Grade {
    /// The share of sound windows that signal.
    pub false_signal_rate: Option<f64>,
    /// The share of signalling windows that are faulty.
    pub precision: Option<f64>,
    /// The share of faulty windows that signal.
    pub recall: Option<f64>,
    /// The harmonic mean of the two.
    pub f1: Option<f64>,
    /// The chance that a faulty window scores above a sound one.
    pub auc: Option<f64>,
    /// The share of faults that were found.
    pub faults_found: Option<f64>,
    /// The share that false signals alone would find: of stretches of sound windows as long as the
    /// faults, those with a signal.
    pub found_by_chance: Option<f64>,
    /// The share of each kind of fault that was found.
    pub found_by_kind: BTreeMap<String, f64>,
    /// The recall on the faulty windows of each kind.
    pub recall_by_kind: BTreeMap<String, f64>,
    /// Frames from a found fault's first to the end of the first window that signals it.
    pub mean_delay_frames: Option<f64>,
}

/// Takes a detector's windows in order, and gives its [`Grade`].
#[derive(Debug, Clone)]
pub struct Grader {
    /// The faults of each layer.
    faults: BTreeMap<u32, Vec<Fault>>,
    sound: Tally,
    faulty: Tally,
}

#[derive(Debug, Clone)]
struct Fault {
    label: Label,
    delay: Option<u64>,
    /// Its faulty windows that signal, and all of them.
    windows: [usize; 2],
    /// The windows that overlap it.
    overlaps: usize,
}

#[derive(Debug, Clone, Default)]
struct Tally {
    scores: Vec<f32>,
    signals: usize,
}

impl Grader {
    /// A grader for a build with these faults.
    pub fn new(labels: &[Label]) -> Self {
        let mut faults = BTreeMap::<_, Vec<_>>::new();
        for label in labels {
            faults.entry(label.layer).or_default().push(Fault {
                label: label.clone(),
                delay: None,
                windows: [0; 2],
                overlaps: 0,
            });
        }
        Self { faults, sound: Tally::default(), faulty: Tally::default() }
    }

    /// Takes a detector's `score` for the frames of `window`. Above 1 is a signal.
    pub fn push(&mut self, window: &Verdict, score: f32) {
        let signal = score > 1.0;
        let overlap = |label: &Label| {
            let last = window.last_frame.min(label.last_frame);
            last.checked_sub(window.first_frame.max(label.first_frame))
                .map_or(0, |frames| frames + 1)
        };
        let faults = self.faults.entry(window.layer).or_default();
        let shared: u64 = faults.iter().map(|fault| overlap(&fault.label)).sum();
        let faulty = 2 * shared > window.last_frame - window.first_frame;
        for fault in faults.iter_mut().filter(|fault| overlap(&fault.label) > 0) {
            if signal {
                fault.delay.get_or_insert(window.last_frame - fault.label.first_frame);
            }
            fault.overlaps += 1;
            fault.windows[0] += usize::from(faulty && signal);
            fault.windows[1] += usize::from(faulty);
        }
        let tally = match shared {
            0 => &mut self.sound,
            _ if faulty => &mut self.faulty,
            _ => return,
        };
        tally.scores.push(score);
        tally.signals += usize::from(signal);
    }

    /// The grade of the windows so far.
    pub fn grade(&self) -> Grade {
        let share = |part: usize, whole: usize| (whole > 0).then(|| part as f64 / whole as f64);
        let faults = || self.faults.values().flatten();
        let by_kind = |count: fn(&Fault) -> [usize; 2]| {
            let mut kinds = BTreeMap::<String, [usize; 2]>::new();
            for fault in faults() {
                let sums = kinds.entry(fault.label.kind.clone()).or_default();
                *sums = [0, 1].map(|at| sums[at] + count(fault)[at]);
            }
            kinds
                .into_iter()
                .filter_map(|(kind, [part, whole])| Some((kind, share(part, whole)?)))
                .collect()
        };
        let delays: Vec<_> = faults().filter_map(|fault| fault.delay).collect();
        let (hits, signals) = (self.faulty.signals, self.faulty.signals + self.sound.signals);
        let any_faulty = !self.faulty.scores.is_empty();
        Grade {
            false_signal_rate: share(self.sound.signals, self.sound.scores.len()),
            precision: share(hits, signals).filter(|_| any_faulty),
            recall: share(hits, self.faulty.scores.len()),
            f1: share(2 * hits, signals + self.faulty.scores.len()).filter(|_| any_faulty),
            auc: area_under_roc(&self.sound.scores, &self.faulty.scores),
            faults_found: share(delays.len(), faults().count()),
            found_by_chance: self.found_by_chance(),
            found_by_kind: by_kind(|fault| [fault.delay.is_some().into(), 1]),
            recall_by_kind: by_kind(|fault| fault.windows),
            mean_delay_frames: share(delays.iter().sum::<u64>() as usize, delays.len()),
        }
    }

    fn found_by_chance(&self) -> Option<f64> {
        let (scores, mut known) = (&self.sound.scores, BTreeMap::new());
        let chance = |windows: usize| {
            // A quiet stretch holds so many stretches without a signal.
            let places = |len: usize| (len + 1).saturating_sub(windows);
            let quiet: usize = scores.split(|&score| score > 1.0).map(|it| places(it.len())).sum();
            if windows == 0 {
                0.0
            } else {
                1.0 - quiet as f64 / places(scores.len()).max(quiet).max(1) as f64
            }
        };
        let faults = self.faults.values().flatten();
        let each = faults.map(|it| {
            *known
                .entry(it.overlaps.min(scores.len()))
                .or_insert_with_key(|&windows| chance(windows))
        });
        let (sum, count) =
            each.fold((0.0, 0.0), |(sum, count), chance| (sum + chance, count + 1.0));
        (count > 0.0 && !scores.is_empty()).then(|| sum / count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worked_example() {
        let label = |first_frame, last_frame, kind: &str| Label {
            layer: 1,
            first_frame,
            last_frame,
            kind: kind.into(),
        };
        let mut grader = Grader::new(&[label(15, 32, "plume"), label(60, 69, "twin")]);
        // Sound, half faulty, faulty, left out, sound, sound, faulty.
        for (first_frame, score) in (0..).step_by(10).zip([0.1, 0.5, 3.0, 2.0, 1.5, 0.2, 0.9]) {
            grader.push(
                &Verdict {
                    layer: 1,
                    first_frame,
                    last_frame: first_frame + 9,
                    ..Verdict::default()
                },
                score,
            );
        }
        let grade = grader.grade();
        assert_eq!(
            [grade.false_signal_rate, grade.precision, grade.recall],
            [1.0 / 3.0, 0.5, 1.0 / 3.0].map(Some)
        );
        assert_eq!([grade.f1, grade.auc, grade.faults_found], [0.4, 7.0 / 9.0, 0.5].map(Some));
        // One of three sound windows signals, and the faults overlap three windows and one.
        assert!((grade.found_by_chance.unwrap() - (1.0 + 1.0 / 3.0) / 2.0).abs() < 1e-9);
        assert_eq!(grade.mean_delay_frames, Some(14.0));
        assert_eq!((grade.found_by_kind["plume"], grade.recall_by_kind["plume"]), (1.0, 0.5));
    }
}
