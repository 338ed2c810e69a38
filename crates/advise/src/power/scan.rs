//! A layer's commands as tracks, with a knot each 0.1 ms at which the process model is asked.

use std::ops::Range;

use meltwatch_builds::ScanRow;
use meltwatch_frames::{Direction, Position, quantile};
use meltwatch_process::{Conditions, History, Step};

use crate::statistics::median;

/// The interval at which the process model keeps the laser's path.
const KNOT_NS: u64 = 100_000;
/// Below this share of a layer's high power the laser idles, and melts nothing.
const IDLE: f32 = 0.05;
/// A power that changes by this share from one row to the next starts another track.
const POWER_STEP: f32 = 0.05;
/// A scan that heads back, this far before and after a point, has turned there.
const TURN_MM: f32 = 0.15;
/// After this long, a pause has left no heat that the model knows of.
const COLD_NS: u64 = 50_000_000;

/// A vector of the hatch, or a contour.
#[derive(Debug)]
pub(super) struct Track {
    pub(super) rows: Range<usize>,
    pub(super) knots: Range<usize>,
}

/// Stands for a row and those that follow it, up to the next knot or the track's end.
#[derive(Debug)]
pub(super) struct Knot {
    pub(super) rows: Range<usize>,
    pub(super) position: Position,
    pub(super) power_w: f32,
    pub(super) speed_mm_s: f32,
    direction: Direction,
    /// The time since the laser came on.
    pub(super) age_ms: f32,
}

#[derive(Debug)]
pub(super) struct Scan {
    pub(super) layer: u32,
    pub(super) tracks: Vec<Track>,
    pub(super) knots: Vec<Knot>,
    /// Rows from one knot to the next.
    pub(super) stride: usize,
    row_ns: u64,
}

impl Scan {
    pub(super) fn new(layer: u32, rows: &[ScanRow], row_ns: u64) -> Self {
        let stride = ((KNOT_NS + row_ns / 2) / row_ns).max(1) as usize;
        let mut scan = Self { layer, tracks: Vec::new(), knots: Vec::new(), stride, row_ns };
        let idle_w = IDLE * high_power_w(rows);
        let mut start = 0;
        for run in rows.chunk_by(|a, b| (a.power_w > idle_w) == (b.power_w > idle_w)) {
            if run[0].power_w > idle_w {
                scan.add_run(run, start);
            }
            start += run.len();
        }
        scan
    }

    pub(super) fn knot_ms(&self) -> f32 {
        (self.stride as u64 * self.row_ns) as f32 * 1e-6
    }

    /// Adds the tracks of a run of rows with the laser on, which begins at row `start`.
    fn add_run(&mut self, run: &[ScanRow], start: usize) {
        let (stride, row_ms) = (self.stride, self.row_ns as f32 * 1e-6);
        let motion = |from: usize| {
            let from = from.min(run.len().saturating_sub(stride + 1));
            let to = (from + stride).min(run.len() - 1);
            let (direction, mm) = heading(run[from].position, run[to].position);
            (direction, 1e3 * mm / (row_ms * (to - from).max(1) as f32))
        };
        for track in split(run) {
            let first_knot = self.knots.len();
            for at in track.clone().step_by(stride) {
                // A corner, or a hop to the next line, is no change of speed.
                let mut speeds =
                    [at.saturating_sub(stride), at, at + stride].map(|at| motion(at).1);
                speeds.sort_by(f32::total_cmp);
                self.knots.push(Knot {
                    rows: start + at..start + track.end.min(at + stride),
                    position: run[at].position,
                    power_w: run[at].power_w,
                    speed_mm_s: speeds[1].max(1.0),
                    direction: motion(at).0,
                    age_ms: at as f32 * row_ms,
                });
            }
            let rows = start + track.start..start + track.end;
            self.tracks.push(Track { rows, knots: first_knot..self.knots.len() });
        }
    }

    /// The conditions at each knot when its power is scaled by its factor.
    ///
    /// The history gives the heat. All else is known better from the rows than it can tell.
    pub(super) fn conditions(&self, factors: &[f32]) -> Vec<Conditions> {
        let (layer, elapsed_ns) = (self.layer, self.stride as u64 * self.row_ns);
        let (mut history, mut next_row) = (History::default(), 0);
        let conditions = self.knots.iter().zip(factors).map(|(knot, factor)| {
            let position = Some(knot.position);
            let step = Step { layer, elapsed_ns, on: false, position, power_w: None };
            let pause = (knot.rows.start + self.stride / 2).saturating_sub(next_row) / self.stride;
            for _ in 0..(pause as u64).min(COLD_NS / elapsed_ns + 1) {
                history.advance(&step);
            }
            next_row = knot.rows.start + self.stride;
            let power_w = factor * knot.power_w;
            let mean_w = power_w * knot.rows.len() as f32 / self.stride as f32;
            Conditions {
                power_w: Some(power_w),
                speed_mm_s: Some(knot.speed_mm_s),
                direction: knot.direction,
                track_age_ms: knot.age_ms,
                ..history.advance(&Step { on: true, power_w: Some(mean_w), ..step })
            }
        });
        conditions.collect()
    }

    /// A pool follows power and heat with a lag, so it feels their running means.
    pub(super) fn felt(&self, mut conditions: Vec<Conditions>, lag_ms: f32) -> Vec<Conditions> {
        let kept = lag_ms / (lag_ms + self.knot_ms());
        for at in 1..conditions.len() {
            if conditions[at].track_age_ms > 0.0 {
                conditions[at] = blend(&conditions[at], &conditions[at - 1], kept);
            }
        }
        conditions
    }

    /// The knots of its track before and after a row, and how far the row is from one to the other.
    pub(super) fn around(&self, row: usize) -> Option<([usize; 2], f32)> {
        let track = self.tracks.get(self.tracks.partition_point(|track| track.rows.end <= row))?;
        let offset = row.checked_sub(track.rows.start)?;
        let before = track.knots.start + offset / self.stride;
        let share = (offset % self.stride) as f32 / self.stride as f32;
        Some(([before, (before + 1).min(track.knots.end - 1)], share))
    }

    /// A track's usual power and speed.
    pub(super) fn setting(&self, track: &Track) -> [f32; 2] {
        let knots = &self.knots[track.knots.clone()];
        let usual =
            |value: fn(&Knot) -> f32| median(knots.iter().map(|at| value(at).into())) as f32;
        [usual(|knot| knot.power_w), usual(|knot| knot.speed_mm_s)]
    }
}

/// `own`, with its power and heat moved by `share` towards those of `other`.
pub(super) fn blend(own: &Conditions, other: &Conditions, share: f32) -> Conditions {
    let mix = |own: f32, other: f32| own + share * (other - own);
    Conditions {
        power_w: own.power_w.zip(other.power_w).map(|(own, other)| mix(own, other)),
        heat: std::array::from_fn(|term| mix(own.heat[term], other.heat[term])),
        ..*own
    }
}

/// The power that a hundredth of the rows with any power exceed.
fn high_power_w(rows: &[ScanRow]) -> f32 {
    quantile(Vec::from_iter(rows.iter().map(|row| row.power_w).filter(|&w| w > 0.0)), 0.99)
}

/// Cuts a run where the power steps, and where the scan turns back without a pause.
fn split(run: &[ScanRow]) -> Vec<Range<usize>> {
    let steps_mm = run.windows(2).map(|two| heading(two[0].position, two[1].position).1);
    let step_mm = steps_mm.sum::<f32>() / run.len() as f32;
    let reach = ((TURN_MM / step_mm).ceil() as usize).clamp(1, run.len());
    let turns_back = |at: usize| {
        let (Some(first), Some(last)) = (at.checked_sub(2 * reach), run.get(at + 2 * reach)) else {
            return false;
        };
        let (before, _) = heading(run[first].position, run[at - reach].position);
        let (after, _) = heading(run[at + reach].position, last.position);
        before.x * after.x + before.y * after.y < -0.99
    };
    let (mut cuts, mut turning_since) = (vec![0, run.len()], None);
    for at in 1..run.len() {
        if (run[at].power_w / run[at - 1].power_w - 1.0).abs() > POWER_STEP {
            cuts.push(at);
        }
        if turns_back(at) {
            turning_since.get_or_insert(at);
        } else if let Some(since) = turning_since.take() {
            cuts.push(since.midpoint(at));
        }
    }
    cuts.sort_unstable();
    cuts.dedup();
    cuts.windows(2).map(|ends| ends[0]..ends[1]).collect()
}

/// The direction and the distance from one place to another.
fn heading(from: Position, to: Position) -> (Direction, f32) {
    let (x, y) = (to.x_mm - from.x_mm, to.y_mm - from.y_mm);
    match (x * x + y * y).sqrt() {
        0.0 => (Direction::default(), 0.0),
        mm => (Direction { x: x / mm, y: y / mm }, mm),
    }
}
