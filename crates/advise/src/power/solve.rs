//! Inverts the process model: the power at each knot that gives an even pool.

use std::ops::Range;

use meltwatch_process::{Conditions, ProcessModel};

use super::learn::{FORMING_MS, FittedProcess, log_area};
use super::options::{Per, PowerOptions};
use super::scan::Scan;
use crate::statistics::mean;

/// Each round works out the heat of the powers so far, and corrects them. Less power now leaves
/// less heat later, so a whole correction would overshoot.
const ROUNDS: usize = 8;
const DAMPING: f32 = 0.7;
/// Tracks have the same setting where the logarithms of power and speed differ by less than these.
const SAME_SETTING: [f32; 2] = [0.02, 0.1];
/// The least exponent of area in power with which a correction is worked out.
pub(super) const LEAST_EXPONENT: f32 = 0.25;

/// The tracks that are planned with one power and speed, such as the infill or the contours.
#[derive(Debug)]
pub(super) struct Group {
    setting: [f32; 2],
    /// From 0 for a setting far from all that were printed to 1.
    pub(super) trust: f32,
    pub(super) target_px: f32,
    /// Its knots at which the pool has formed, or all of them if it never does.
    pub(super) knots: Vec<usize>,
    tracks: Vec<usize>,
}

/// One layer under the plan's power.
pub(super) struct Problem<'a> {
    scan: &'a Scan,
    model: &'a ProcessModel,
    lag_ms: f32,
    /// What the pool feels at each knot.
    pub(super) planned: Vec<Conditions>,
    /// The largest first.
    pub(super) groups: Vec<Group>,
}

impl<'a> Problem<'a> {
    pub(super) fn new(scan: &'a Scan, learned: &'a FittedProcess, target_px: Option<f32>) -> Self {
        let (model, lag_ms) = (&learned.model, learned.lag_ms);
        let planned = scan.felt(scan.conditions(&vec![1.0; scan.knots.len()]), lag_ms);
        let mut groups: Vec<Group> = Vec::new();
        for (number, track) in scan.tracks.iter().enumerate() {
            let setting = scan.setting(track);
            let is_same = |group: &Group| {
                (0..2).all(|at| (group.setting[at] / setting[at]).ln().abs() < SAME_SETTING[at])
            };
            let at = groups.iter().position(is_same).unwrap_or_else(|| {
                let (trust, knots, tracks) = (learned.trust(setting), Vec::new(), Vec::new());
                groups.push(Group { setting, trust, target_px: 0.0, knots, tracks });
                groups.len() - 1
            });
            groups[at].tracks.push(number);
            groups[at].knots.extend(track.knots.clone());
        }
        for group in &mut groups {
            group.knots = formed(scan, group.knots.iter().copied());
            let areas = group.knots.iter().map(|&at| log_area(model, &planned[at]).exp().into());
            group.target_px = mean(areas) as f32;
        }
        groups.sort_by_key(|group| std::cmp::Reverse(group.knots.len()));
        if let Some((infill, target_px)) = groups.first_mut().zip(target_px) {
            infill.target_px = target_px;
        }
        Self { scan, model, lag_ms, planned, groups }
    }

    /// The factor on the planned power at each knot.
    pub(super) fn solve(&self, options: &PowerOptions) -> Vec<f32> {
        let mut factors = vec![1.0; self.planned.len()];
        // A pool that is steered to its target at every knot stays there, however it lags.
        let lag_ms = if options.per == Per::Row { 0.0 } else { self.lag_ms };
        for _ in 0..ROUNDS {
            let conditions = self.scan.felt(self.scan.conditions(&factors), lag_ms);
            for group in &self.groups {
                // The margin keeps rounding from carrying a power past the limit.
                let limit = (options.limit * group.trust - 1e-6).max(0.0);
                let mut correct = |knots: Range<usize>, judged: &[usize]| {
                    let step = self.correction(judged.iter().map(|&at| &conditions[at]), group);
                    let factor = factors[knots.start] * (DAMPING * step).exp();
                    factors[knots].fill(factor.clamp(1.0 - limit, 1.0 + limit));
                };
                for knots in group.tracks.iter().map(|&track| self.scan.tracks[track].knots.clone())
                {
                    match options.per {
                        Per::Row => knots.for_each(|at| correct(at..at + 1, &[at])),
                        Per::Track => correct(knots.clone(), &formed(self.scan, knots)),
                    }
                }
            }
        }
        factors
    }

    /// The change in the logarithm of one common power that brings some pools nearest to their
    /// target, in the sense of least squares and with the heat as it is.
    fn correction<'c>(&self, pools: impl Iterator<Item = &'c Conditions>, group: &Group) -> f32 {
        let (mut sum, mut squares, mut response) = (0.0, 0.0, 0.0);
        for conditions in pools {
            let area = log_area(self.model, conditions).exp();
            sum += area;
            squares += area * area;
            response += area * exponent(self.model, conditions);
        }
        let step = (group.target_px * sum / squares).ln() / (response / sum).max(LEAST_EXPONENT);
        if step.is_finite() { step } else { 0.0 }
    }
}

/// The area grows with this power of the laser's power, while the heat stays as it is.
pub(super) fn exponent(model: &ProcessModel, conditions: &Conditions) -> f32 {
    const STEP: f32 = 1.05;
    let more = Conditions { power_w: conditions.power_w.map(|w| STEP * w), ..*conditions };
    (model.log_area(&more) - model.log_area(conditions)) / STEP.ln()
}

/// The knots at which the pool has formed, or all of them if it never does.
fn formed(scan: &Scan, knots: impl Iterator<Item = usize> + Clone) -> Vec<usize> {
    let formed: Vec<_> = knots.clone().filter(|&at| scan.knots[at].age_ms >= FORMING_MS).collect();
    if formed.is_empty() { knots.collect() } else { formed }
}
