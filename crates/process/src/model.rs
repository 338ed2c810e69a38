//! The regression of a pool's area on its conditions.

use meltwatch_frames::Position;
use meltwatch_spc::{Prior, Regression, Rows, SpcError, quantile};
use serde::{Deserialize, Serialize};

use crate::terms::{LIGHT_TERMS, Terms};
use crate::{Conditions, HEAT_TERMS};

/// Consecutive frames that are worth one independent sample.
const FRAMES_PER_SAMPLE: f64 = 10.0;
/// The most that any training set is worth. Beyond it the error is the model's and not the noise's.
const MOST_SAMPLES: f64 = 5000.0;
/// The quantiles of the heat at which its effect may bend, as it does near the melting point.
const BENDS: [f64; 2] = [0.7, 0.95];
/// How far beyond the greatest heat in training the model still follows it.
const MOST_HEAT: f32 = 1.2;

/// The pool to expect under given [`Conditions`].
///
/// `ln(area in the camera) = log_area + log_light`. The first is the process. The second is the
/// optics, and is fitted with it because both change from one part to the next.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ProcessModel {
    terms: Terms,
    intercept: f32,
    /// One for each term.
    coefficients: Vec<f32>,
    /// Where the effect of the summed heat bends, and the change of slope there.
    bends: [[f32; 2]; BENDS.len()],
    most_heat: f32,
    spread: f32,
}

impl ProcessModel {
    /// Fits to the conditions of lit frames, each with its pool's area. Faults among them are
    /// outliers, and are left out.
    pub fn fit(samples: &[(Conditions, f32)]) -> Result<Self, SpcError> {
        let targets: Vec<_> = samples.iter().map(|(_, area)| area.max(1e-3).ln()).collect();
        Rows::new(&targets, 1)?;
        let terms = Terms::of(samples);
        let (mut values, mut priors) = (Vec::new(), Vec::new());
        terms.each(&samples[0].0, |_, prior| priors.push(prior));
        for (conditions, _) in samples {
            terms.each(conditions, |value, _| values.push(value));
        }
        let width = priors.len();
        let worth = (samples.len() as f64 / FRAMES_PER_SAMPLE).min(MOST_SAMPLES);
        let straight = Regression::fit(Rows::new(&values, width)?, &targets, &priors, worth)?;

        // With the heat terms' weights known, their sum takes their place and is let bend.
        let heat_terms = LIGHT_TERMS..LIGHT_TERMS + HEAT_TERMS;
        let weights = &straight.coefficients[heat_terms.clone()];
        let heat_of = |row: &[f32]| dot(&row[heat_terms.clone()], weights);
        let heats: Vec<_> = values.chunks_exact(width).map(heat_of).collect();
        let knots = BENDS.map(|share| quantile(&heats, share) as f32);
        for (row, heat) in values.chunks_exact_mut(width).zip(&heats) {
            row[heat_terms.clone()].fill(0.0);
            row[LIGHT_TERMS] = *heat;
            for (term, knot) in row[LIGHT_TERMS + 1..].iter_mut().zip(knots) {
                *term = (heat - knot).max(0.0);
            }
        }
        priors[heat_terms.clone()].fill(Prior::normal(0.0, 0.3));
        priors[LIGHT_TERMS] = Prior::normal(1.0, 0.3);
        let bent = Regression::fit(Rows::new(&values, width)?, &targets, &priors, worth)?;

        let slope = bent.coefficients[LIGHT_TERMS].max(1e-3);
        let bends = std::array::from_fn(|at| {
            [slope * knots[at], bent.coefficients[LIGHT_TERMS + 1 + at] / slope]
        });
        let mut coefficients = bent.coefficients;
        coefficients.splice(heat_terms.clone(), weights.iter().map(|weight| slope * weight));
        let most_heat = MOST_HEAT * slope * quantile(&heats, 0.999) as f32;
        Ok(Self { terms, intercept: bent.intercept, coefficients, bends, most_heat, spread: bent.spread })
    }

    /// The logarithm of the area to expect, as the camera would see it at the machine's origin.
    pub fn log_area(&self, conditions: &Conditions) -> f32 {
        let (mut coefficients, mut heat, mut rest) = (self.coefficients.iter().enumerate(), 0.0, 0.0);
        self.terms.each(conditions, |value, _| match coefficients.next() {
            Some((..LIGHT_TERMS, _)) | None => {}
            Some((at, weight)) if at < LIGHT_TERMS + HEAT_TERMS => heat += weight * value,
            Some((_, weight)) => rest += weight * value,
        });
        let heat = f32::min(heat, self.most_heat);
        let bent: f32 = self.bends.iter().map(|[knot, slope]| slope * (heat - knot).max(0.0)).sum();
        self.intercept + rest + heat + bent
    }

    /// The logarithm of the factor by which the optics change the area seen at `position`.
    pub fn log_light(&self, position: Option<Position>) -> f32 {
        dot(&self.terms.light(position), &self.coefficients)
    }

    /// The usual power in training, if that had one.
    pub fn usual_power_w(&self) -> Option<f32> {
        self.terms.power_w
    }

    /// The standard deviation of one frame's logarithm of area about the model.
    pub fn spread(&self) -> f32 {
        self.spread
    }
}

fn dot(a: &[f32], b: &[f32]) -> f32 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
