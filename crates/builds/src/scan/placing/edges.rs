//! Finds when the light comes and goes.

use meltwatch_frames::quantile;

/// A gap of up to so many ticks may be no more than lost frames, or a flicker of the pool.
const FAINT_GAP: f64 = 2.5;
/// Beyond so many frames that are known to be lost, it is not known when the light changed.
const MOST_LOST: u64 = 2;
/// The frames from which the camera's period is taken.
pub(super) const TIMED_FRAMES: usize = 64;

/// What placing needs to know of a frame.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sighting {
    pub(super) index: u64,
    pub(super) time_ns: Option<u64>,
    pub(super) is_lit: bool,
}

/// A change of the light.
#[derive(Debug, Clone, Copy)]
pub(super) struct Edge {
    pub(super) tick: f64,
    pub(super) is_rise: bool,
    /// Whether its gap is so short that it may be none between tracks.
    pub(super) is_faint: bool,
    /// Whether that gap has dark frames, and is not only one in time.
    pub(super) was_dark: bool,
    /// Whether frames are known to be lost since the edge before.
    pub(super) follows_loss: bool,
}

/// The time from frame to frame, if the first of these have times.
pub(super) fn period_ns(frames: &[Sighting]) -> Option<f64> {
    let steps = frames.windows(2).take(TIMED_FRAMES - 1).filter_map(|pair| {
        let ns = pair[1].time_ns?.checked_sub(pair[0].time_ns?).filter(|&ns| ns > 0)?;
        Some(ns / pair[1].index.saturating_sub(pair[0].index).max(1))
    });
    let median = quantile(Vec::from_iter(steps.clone()), 0.5);
    let usual = steps.filter(|ns| ns.abs_diff(median) < median / 2);
    let (sum, count) = usual.fold((0.0, 0.0), |(sum, count), ns| (sum + ns as f64, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

/// Follows the frames of one layer.
#[derive(Debug, Default)]
pub(super) struct EdgeFinder {
    period_ns: Option<f64>,
    /// The latest frame, and its tick.
    latest: Option<(Sighting, f64)>,
    /// When the light went, until it is known whether its gap is faint.
    fall: Option<f64>,
    has_lost: bool,
}

impl EdgeFinder {
    pub(super) fn new(period_ns: Option<f64>) -> Self {
        Self { period_ns, ..Self::default() }
    }

    /// Gives the next frame's tick, and the edges that it has shown.
    pub(super) fn see(&mut self, frame: Sighting) -> (f64, impl Iterator<Item = Edge> + use<>) {
        let unlit = (Sighting { index: 0, is_lit: false, ..frame }, -1.0);
        let (before, then) = self.latest.unwrap_or(unlit);
        let frames = frame.index.saturating_sub(before.index).max(1);
        let clock_ns =
            frame.time_ns.zip(before.time_ns).and_then(|(now, then)| now.checked_sub(then));
        let ticks =
            clock_ns.zip(self.period_ns).map_or(frames as f64, |(ns, period)| ns as f64 / period);
        let (tick, is_known) = (then + ticks, frames <= MOST_LOST + 1);
        self.latest = Some((frame, tick));

        let has_paused = ticks > frames as f64 + 0.5;
        if before.is_lit && is_known && (!frame.is_lit || has_paused) {
            self.fall = Some(then + 0.5);
        }
        let is_faint = self.fall.is_some_and(|fall| tick - 0.5 - fall <= FAINT_GAP);
        let fall = self.fall.take_if(|_| frame.is_lit || !is_faint);
        let rise =
            (frame.is_lit && is_known && (!before.is_lit || has_paused)).then_some(tick - 0.5);
        let (was_dark, follows_loss) = (!before.is_lit, self.has_lost || !is_known);
        self.has_lost = follows_loss && fall.or(rise).is_none();
        let edges = [(fall, false), (rise, true)];
        (
            tick,
            edges.into_iter().filter_map(move |(tick, is_rise)| {
                Some(Edge { tick: tick?, is_rise, is_faint, was_dark, follows_loss })
            }),
        )
    }

    /// The end of the last track, if it has not been given.
    pub(super) fn finish(&mut self) -> Option<Edge> {
        let at_end =
            self.latest.take().filter(|(frame, _)| frame.is_lit).map(|(_, tick)| tick + 0.5);
        self.fall.take().or(at_end).map(|tick| Edge {
            tick,
            is_rise: false,
            is_faint: false,
            was_dark: false,
            follows_loss: self.has_lost,
        })
    }
}
