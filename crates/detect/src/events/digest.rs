//! A layer's verdicts in bounded space, with no peak lost.
//!
//! Only the journal and reports use it. It is here because its path and its methods are stable.

use meltwatch_frames::Position;
use serde::{Deserialize, Serialize};

use crate::Verdict;

const MAX_SPANS: usize = 512;
const MAX_SPOTS: usize = 4096;
/// Finer than a laser spot. A power of two, so that each coarser grid nests exactly.
const FINEST_CELL_MM: f32 = 1.0 / 16.0;
/// No plate is a kilometre wide; a position beyond this is a sender's mistake and is not mapped.
const REACH_MM: f32 = 1_048_576.0;

/// A statistic beside the limit that it was held to.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    /// The statistic.
    pub value: f32,
    /// Its control limit; 0 where there is none.
    pub limit: f32,
}

impl Reading {
    fn new(value: f32, limit: f32) -> Self {
        Self { value: finite(value), limit: finite(limit) }
    }

    /// Limits change with the model, so readings are ranked by their share of the limit.
    fn rank(self) -> f32 {
        if self.limit > 0.0 { self.value / self.limit } else { self.value }
    }

    fn higher(self, other: Self) -> Self {
        if other.rank() > self.rank() { other } else { self }
    }

    fn lower(self, other: Self) -> Self {
        if other.rank() < self.rank() { other } else { self }
    }
}

/// The extremes of some consecutive windows.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Span {
    /// The first frame of the first window.
    pub first_frame: u64,
    /// The last frame of the last window.
    pub last_frame: u64,
    /// The highest T².
    pub t2: Reading,
    /// The highest S², with the upper limit.
    pub s2_high: Reading,
    /// The lowest S², with the lower limit.
    pub s2_low: Reading,
    /// The highest score.
    pub score: f32,
}

impl Span {
    fn of(verdict: &Verdict) -> Self {
        let Verdict { statistics, limits, .. } = verdict;
        Self {
            first_frame: verdict.first_frame,
            last_frame: verdict.last_frame,
            t2: Reading::new(statistics.t2, limits.t2),
            s2_high: Reading::new(statistics.s2, limits.s2_upper),
            s2_low: Reading::new(statistics.s2, limits.s2_lower.unwrap_or(0.0)),
            score: finite(verdict.score),
        }
    }

    /// The extremes of this span and a later one.
    #[must_use]
    pub fn join(self, later: Self) -> Self {
        Self {
            first_frame: self.first_frame,
            last_frame: later.last_frame,
            t2: self.t2.higher(later.t2),
            s2_high: self.s2_high.higher(later.s2_high),
            s2_low: self.s2_low.lower(later.s2_low),
            score: self.score.max(later.score),
        }
    }
}

/// The window with the highest score in one cell of a layer's map.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Spot {
    /// Where the window lies.
    #[serde(flatten)]
    pub position: Position,
    /// Its score.
    pub score: f32,
}

impl Spot {
    fn cell(&self, cell_mm: f32) -> [i64; 2] {
        // Counted from a corner: about the origin, four cells would never merge.
        [self.position.y_mm, self.position.x_mm]
            .map(|mm| ((f64::from(mm) + f64::from(REACH_MM)) / f64::from(cell_mm)) as i64)
    }
}

/// One layer's charts and map, in bounded space however long the layer is.
///
/// When either outgrows its room, neighbours are merged and the more extreme is kept.
///
/// ```
/// use meltwatch_detect::{LayerDigest, Verdict};
///
/// let mut digest = LayerDigest::default();
/// for first_frame in 0..100_000 {
///     let score = if first_frame == 77_777 { 9.0 } else { 0.1 };
///     digest.push(&Verdict { first_frame, score, ..Verdict::default() });
/// }
/// assert!(digest.spans().len() <= 512);
/// assert!(digest.spans().iter().any(|span| span.score == 9.0));
/// ```
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LayerDigest {
    windows: u64,
    total_area_px: f64,
    windows_per_span: u64,
    spans: Vec<Span>,
    cell_mm: f32,
    /// In the order of their cells.
    spots: Vec<Spot>,
    /// For each spot, its cell's windows and the sum of their areas over the expected ones. Digests
    /// that were stored before there were any have none.
    #[serde(default)]
    areas: Vec<(u32, f32)>,
}

impl Default for LayerDigest {
    fn default() -> Self {
        Self {
            windows: 0,
            total_area_px: 0.0,
            windows_per_span: 1,
            spans: Vec::new(),
            cell_mm: FINEST_CELL_MM,
            spots: Vec::new(),
            areas: Vec::new(),
        }
    }
}

impl LayerDigest {
    /// Adds the layer's next window.
    pub fn push(&mut self, verdict: &Verdict) {
        let span = Span::of(verdict);
        match self.spans.last_mut() {
            Some(last) if !self.windows.is_multiple_of(self.windows_per_span) => {
                *last = last.join(span);
            }
            _ => self.spans.push(span),
        }
        self.windows += 1;
        self.total_area_px += f64::from(finite(verdict.look.area_px));
        if let Some(position) = verdict.position.filter(|at| at.x_mm.hypot(at.y_mm) < REACH_MM) {
            let ratio = verdict.look.area_px / verdict.expected_area_px;
            let area = if ratio.is_finite() { (1, ratio.min(1e3)) } else { (0, 0.0) };
            self.mark(Spot { position, score: span.score }, area);
        }
        self.shrink_to(MAX_SPANS, MAX_SPOTS);
    }

    /// Merges neighbours until at most `spans` spans and `spots` spots are left, but at least one.
    pub fn shrink_to(&mut self, spans: usize, spots: usize) {
        while self.spans.len() > spans.max(1) {
            let pairs = self.spans.chunks(2);
            self.spans = pairs.filter_map(|pair| pair.iter().copied().reduce(Span::join)).collect();
            self.windows_per_span = self.windows_per_span.saturating_mul(2);
        }
        while self.spots.len() > spots.max(1) {
            self.cell_mm = (2.0 * self.cell_mm).max(FINEST_CELL_MM);
            let areas =
                std::mem::take(&mut self.areas).into_iter().chain(std::iter::repeat((0, 0.0)));
            for (spot, area) in std::mem::take(&mut self.spots).into_iter().zip(areas) {
                self.mark(spot, area);
            }
        }
    }

    /// The charts, in the order of the frames.
    pub fn spans(&self) -> &[Span] {
        &self.spans
    }

    /// The map; empty when the frames had no positions.
    pub fn spots(&self) -> &[Spot] {
        &self.spots
    }

    /// For each spot, the mean of the pool's area over the expected one, if that is known.
    pub fn area_ratios(&self) -> impl Iterator<Item = Option<f32>> {
        let area = |at: usize| self.areas.get(at).filter(|(windows, _)| *windows > 0);
        (0..self.spots.len()).map(move |at| area(at).map(|&(windows, sum)| sum / windows as f32))
    }

    /// The side of the square that each spot stands for.
    pub fn cell_mm(&self) -> f32 {
        self.cell_mm
    }

    /// The pool's mean area over the layer's windows.
    pub fn mean_area_px(&self) -> Option<f32> {
        (self.windows > 0).then(|| (self.total_area_px / self.windows as f64) as f32)
    }

    fn mark(&mut self, spot: Spot, (windows, sum): (u32, f32)) {
        self.areas.resize(self.spots.len(), (0, 0.0));
        let cell = spot.cell(self.cell_mm);
        match self.spots.binary_search_by_key(&cell, |kept| kept.cell(self.cell_mm)) {
            Ok(at) => {
                if spot.score > self.spots[at].score {
                    self.spots[at] = spot;
                }
                self.areas[at] = (self.areas[at].0.saturating_add(windows), self.areas[at].1 + sum);
            }
            Err(at) => {
                self.spots.insert(at, spot);
                self.areas.insert(at, (windows, sum));
            }
        }
    }
}

/// JSON has no infinity and no NaN.
fn finite(value: f32) -> f32 {
    if value.is_nan() { 0.0 } else { value.clamp(-1e30, 1e30) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Limits, Statistics};

    fn typical(window: u64) -> Verdict {
        let (column, row) = ((window % 300) as f32, (window / 300) as f32);
        Verdict {
            first_frame: 5 * window,
            last_frame: 5 * window + 9,
            position: Some(Position { x_mm: 0.4 * column - 60.0, y_mm: 0.1 * row - 5.0 }),
            statistics: Statistics { t2: 10.0, s2: 1.0, ..Statistics::default() },
            limits: Limits { t2: 40.0, s2_lower: Some(0.5), s2_upper: 2.0, ..Limits::default() },
            ..Verdict::default()
        }
    }

    #[test]
    fn a_long_layer_keeps_each_extreme_in_its_place() {
        let mut digest = LayerDigest::default();
        for window in 0..30_001 {
            let mut verdict = typical(window);
            match window {
                7 => verdict.statistics.t2 = 900.0,
                12_345 => verdict.statistics.s2 = 0.01,
                20_000 => verdict.score = 30.0,
                30_000 => verdict.statistics.s2 = 8.0,
                _ => {}
            }
            digest.push(&verdict);
        }
        assert!(digest.spans().len() <= MAX_SPANS && digest.spots().len() <= MAX_SPOTS);
        let span_of = |window: u64| {
            digest.spans().iter().rfind(|span| span.first_frame <= 5 * window).unwrap()
        };
        assert_eq!(span_of(7).t2, Reading { value: 900.0, limit: 40.0 });
        assert_eq!(span_of(12_345).s2_low, Reading { value: 0.01, limit: 0.5 });
        assert_eq!(span_of(30_000).s2_high.value, 8.0);

        digest.shrink_to(1, 1);
        let position = typical(20_000).position.unwrap();
        assert_eq!(digest.spots(), [Spot { position, score: 30.0 }]);
        assert_eq!(digest.spans()[0].last_frame, 150_009);
    }

    #[test]
    fn absurd_numbers_survive_json() {
        let mut digest = LayerDigest::default();
        for (window, value) in (0..).zip([f32::NAN, f32::INFINITY, f32::MAX, -1e20, -1e6, 1e6]) {
            let position = Some(Position { x_mm: value, y_mm: 0.0 });
            digest.push(&Verdict { score: value, position, ..typical(window) });
        }
        digest.shrink_to(2, 1);
        let json = serde_json::to_string(&digest).unwrap();
        assert_eq!(serde_json::from_str::<LayerDigest>(&json).unwrap(), digest);
    }
}
