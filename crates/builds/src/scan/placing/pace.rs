//! How long the machine takes for a piece of its path: a linear model that is learned as it scans.
//!
//! Time is counted in ticks, which are periods of the camera.

use crate::{ScanVector, VectorKind};

/// The terms: milliseconds at a known speed; millimetres of hatch, contour and any other kind at an
/// unknown one; corners, and how sharp they are; tracks; jumps, their millimetres, and the first of those.
const TERMS: usize = 10;
const KNOWN_MS: usize = 0;
const CORNERS: [usize; 2] = [4, 5];
const TRACKS: usize = 6;
const JUMPS: [usize; 3] = [7, 8, 9];
/// What each takes on most machines, and its standard deviation, in ms.
const USUAL_MS: [(f64, f64); TERMS] = [
    (1.0, 0.04),
    (1.0, 1.5),
    (1.5, 2.0),
    (1.0, 1.5),
    (0.0, 0.07),
    (0.02, 0.1),
    (0.0, 0.2),
    (0.7, 1.5),
    (0.2, 0.15),
    (0.0, 0.7),
];
/// The camera's rate where it is not known, in kHz.
const USUAL_KHZ: (f64, f64) = (10.0, 15.0);

/// How much of each term a piece of the path has.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Terms(pub(super) [f32; TERMS]);

impl Terms {
    pub(super) fn of_vector(vector: &ScanVector) -> Self {
        let (mm, mut terms) = (vector.length_mm(), Self::default());
        match (vector.speed_mm_s, vector.kind) {
            (Some(speed), _) => terms.0[KNOWN_MS] = (1e3 * mm / speed).min(1e9),
            (None, VectorKind::Hatch) => terms.0[1] = mm,
            (None, VectorKind::Contour) => terms.0[2] = mm,
            (None, _) => terms.0[3] = mm,
        }
        terms
    }

    /// Of the wait between two vectors of a track. Some scanners wait longer the sharper they turn.
    pub(super) fn of_corner(before: &ScanVector, after: &ScanVector) -> Self {
        let way = |it: &ScanVector| [it.to.x_mm - it.from.x_mm, it.to.y_mm - it.from.y_mm];
        let ([a, b], lengths) = ([before, after].map(way), before.length_mm() * after.length_mm());
        let mut terms = Self::default();
        terms.0[CORNERS[0]] = 1.0;
        terms.0[CORNERS[1]] =
            if lengths > 1e-12 { 1.0 - (a[0] * b[0] + a[1] * b[1]) / lengths } else { 0.0 };
        terms
    }

    pub(super) fn of_track(track: &[ScanVector]) -> Self {
        let corners = track.windows(2).map(|pair| Self::of_corner(&pair[0], &pair[1]));
        let mut terms =
            track.iter().map(Self::of_vector).chain(corners).fold(Self::default(), Self::plus);
        terms.0[TRACKS] = 1.0;
        terms
    }

    /// Some scanners wait less after a short jump.
    pub(super) fn of_jump(mm: f32) -> Self {
        let mut terms = Self::default();
        terms.0[JUMPS[0]..].copy_from_slice(&[1.0, mm, mm.min(1.0)]);
        terms
    }

    pub(super) fn plus(self, other: Self) -> Self {
        Self(std::array::from_fn(|at| self.0[at] + other.0[at]))
    }

    fn dot(self, weights: &[f64; TERMS]) -> f64 {
        self.0.iter().zip(weights).map(|(&term, weight)| f64::from(term) * weight).sum()
    }
}

/// The ticks for each term, and how sure they are.
#[derive(Debug, Clone)]
pub(super) struct Pace {
    mean: [f64; TERMS],
    covariance: [[f64; TERMS]; TERMS],
    /// The camera's rate, if it is known.
    khz: Option<f64>,
}

impl Pace {
    /// That of a machine of which nothing is known but perhaps its camera's rate.
    pub(super) fn unknown(khz: Option<f64>) -> Self {
        let (rate, doubt) = khz.map_or(USUAL_KHZ, |khz| (khz, 0.0));
        let mut covariance = [[0.0; TERMS]; TERMS];
        for (at, (usual, deviation)) in USUAL_MS.into_iter().enumerate() {
            covariance[at][at] = (deviation * rate.hypot(doubt)).powi(2) + (usual * doubt).powi(2);
        }
        covariance[TRACKS][TRACKS] += 0.25;
        Self { mean: USUAL_MS.map(|(usual, _)| usual * rate), covariance, khz }
    }

    /// The same for the next layer, in which it may have changed a little.
    pub(super) fn loosened(&self) -> Self {
        let (mut pace, unknown) = (self.clone(), Self::unknown(self.khz));
        (0..TERMS).for_each(|at| pace.covariance[at][at] += 0.01 * unknown.covariance[at][at]);
        pace
    }

    /// Whether the two differ by less than they are unsure.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        let variance = |at: usize| self.covariance[at][at].min(other.covariance[at][at]);
        (0..TERMS).all(|at| (self.mean[at] - other.mean[at]).powi(2) <= variance(at))
    }

    pub(super) fn ticks(&self, terms: Terms) -> f64 {
        terms.dot(&self.mean).max(0.0)
    }

    /// The frames that tracks should give. If they pass faster than the file and the camera's rate say,
    /// frames were lost that no counter has told of.
    pub(super) fn frames(&self, terms: Terms) -> f64 {
        let lost = self.khz.map_or(0.0, |khz| (khz - self.mean[KNOWN_MS]).max(0.0));
        self.ticks(terms) + lost * f64::from(terms.0[KNOWN_MS])
    }

    /// The variance of the ticks that `terms` will be seen to take.
    pub(super) fn variance(&self, terms: Terms) -> f64 {
        let ticks = self.ticks(terms);
        let jumps: f64 = JUMPS.iter().map(|&at| self.mean[at] * f64::from(terms.0[at])).sum();
        // Each edge falls between two frames, frames are lost unseen, and no scanner is quite linear.
        let noise = 0.35 + 0.03 * ticks + (0.01 * ticks).powi(2) + (0.03 * jumps).powi(2);
        noise + terms.dot(&self.covariance.map(|row| terms.dot(&row))).max(0.0)
    }

    /// A step of a Kalman filter: `terms` were seen to take so many `ticks`.
    pub(super) fn learn(&mut self, terms: Terms, ticks: f64) {
        let (variance, surprise) = (self.variance(terms), ticks - terms.dot(&self.mean));
        let gains = self.covariance.map(|row| terms.dot(&row));
        for ((mean, row), gain) in self.mean.iter_mut().zip(&mut self.covariance).zip(gains) {
            *mean += gain * surprise / variance;
            row.iter_mut().zip(gains).for_each(|(it, other)| *it -= gain * other / variance);
        }
    }
}
