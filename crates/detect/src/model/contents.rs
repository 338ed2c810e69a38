//! What a model is made of.

use meltwatch_frames::{Mounting, Preparation};
use meltwatch_kernel::Weights;
use serde::{Deserialize, Serialize};

use super::{ExpectedRate, TrainingGain};
use crate::PoolFeatures;
use crate::charts::{Calibration, DriftRules};
use crate::intake::{Backdrop, Machine};
use crate::legacy::Legacy;
use crate::statistics::{Baselines, Reference};

/// How a model was made.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Provenance {
    /// The version of meltwatch that trained it.
    pub meltwatch_version: String,
    /// The names of the training builds.
    pub builds: Vec<String>,
    /// The seed.
    pub seed: u64,
    /// The device that the network was trained on.
    pub device: String,
    /// Optimiser steps.
    pub steps: usize,
    /// Frames read.
    pub frames: u64,
    /// Windows annotated.
    pub windows: usize,
    /// Those of them that were left out as anomalies.
    pub anomalous_windows: usize,
    /// What training had to warn of.
    pub warnings: Vec<String>,
    /// Whether any of the frames were compressed with loss; `None` in format version 1.
    #[serde(default)]
    pub lossy: Option<bool>,
}

/// The small parts of a model, which its file holds as JSON.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    /// The preset's name.
    pub preset: String,
    /// How frames are prepared.
    pub preparation: Preparation,
    /// How the camera is mounted, if the training builds showed that.
    pub mounting: Option<Mounting>,
    /// Frames between the starts of two windows.
    pub hop: usize,
    /// The false-signal rate that was asked for.
    pub alpha: f64,
    /// The first whose commands a stream has applies. The last needs none.
    pub calibrations: Vec<Calibration>,
    /// The rate to expect with the first.
    pub expected: ExpectedRate,
    /// What training the network gained.
    #[serde(default)]
    pub gain: Option<TrainingGain>,
    /// The look of a normal pool.
    pub normal: PoolFeatures,
    /// How the model was made.
    pub provenance: Provenance,
    /// The camera, the process and their pace.
    #[serde(default)]
    pub machine: Machine,
    /// What happens once drift signals.
    #[serde(default)]
    pub drift: DriftRules,
}

/// Everything in a model.
#[derive(Debug, Clone, PartialEq)]
pub struct ModelContents {
    /// The small parts.
    pub settings: Settings,
    /// The light that keeps its place in the camera.
    pub backdrop: Backdrop,
    /// The network.
    pub weights: Weights,
    /// What is normal.
    pub reference: Reference,
    /// The detectors to compare with.
    pub baselines: Baselines,
    /// What a model of format 1 or 2 has besides.
    pub(crate) legacy: Option<Legacy>,
}

impl ModelContents {
    /// A model of today's format.
    pub fn new(
        settings: Settings,
        backdrop: Backdrop,
        weights: Weights,
        reference: Reference,
        baselines: Baselines,
    ) -> Self {
        Self { settings, backdrop, weights, reference, baselines, legacy: None }
    }

    /// Checks what scoring takes for granted.
    pub(crate) fn check(&self) -> Result<(), String> {
        let (settings, reference, architecture) =
            (&self.settings, &self.reference, self.weights.architecture());
        settings.preparation.optics.check().map_err(|error| error.to_string())?;
        settings.machine.check()?;
        let pictures = [&reference.residual.mean, &reference.residual.weight];
        let rules = [
            (settings.preparation.side == architecture.side && architecture.side >= 2, "the crop"),
            ((1..=architecture.window).contains(&settings.hop), "the hop"),
            (reference.bottleneck.parts().0.len() == architecture.bottleneck_len(), "the T² chart"),
            (self.legacy.as_ref().is_none_or(|legacy| legacy.fits(architecture.side)), "a chart"),
            (
                settings.calibrations.iter().flat_map(|it| it.grid).all(|it| it.is_sound()),
                "the grid's noise",
            ),
            (reference.odds.is_sound(), "the rule for the odds"),
            (
                pictures.iter().all(|picture| picture.len() == architecture.pixels()),
                "the residual's scale",
            ),
            (self.backdrop.fits(architecture.pixels()), "the backdrop"),
            (reference.envelope.len() == architecture.pixels(), "the envelope"),
            (self.baselines.pixels.parts().0.len() == architecture.pixels(), "the pixel PCA"),
            (
                settings
                    .calibrations
                    .last()
                    .is_some_and(|last| last.commands == Default::default()),
                "the calibration",
            ),
        ];
        match rules.iter().find(|(holds, _)| !holds) {
            Some((_, part)) => Err(format!("{part} does not fit the network")),
            None => Ok(()),
        }
    }
}
