//! What a model is made of.

use meltwatch_frames::{Mounting, Preparation};
use meltwatch_kernel::Weights;
use serde::{Deserialize, Serialize};

use crate::appearance::Appearance;
use crate::baselines::Baselines;
use crate::calibration::Calibration;
use crate::drift::DriftRules;
use crate::machine::Machine;
use crate::reference::Reference;
use crate::{ExpectedRate, Look};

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
    /// The look of a normal pool.
    pub normal: Look,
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
pub struct Parts {
    /// The small parts.
    pub settings: Settings,
    /// What the scan explains of a picture.
    pub appearance: Appearance,
    /// The network.
    pub weights: Weights,
    /// What is normal.
    pub reference: Reference,
    /// The detectors to compare with.
    pub baselines: Baselines,
}

impl Parts {
    /// Checks what scoring takes for granted.
    pub(crate) fn check(&self) -> Result<(), String> {
        let (settings, reference, architecture) =
            (&self.settings, &self.reference, self.weights.architecture());
        settings.preparation.optics.check().map_err(|error| error.to_string())?;
        settings.machine.check()?;
        let pictures = [
            &reference.residual.mean,
            &reference.residual.weight,
            &reference.map.mean,
            &reference.map.weight,
        ];
        let rules = [
            (settings.preparation.side == architecture.side && architecture.side >= 2, "the crop"),
            ((1..=architecture.window).contains(&settings.hop), "the hop"),
            (reference.bottleneck.parts().0.len() == architecture.bottleneck_len(), "the T² chart"),
            (reference.modes.parts().0.len() == (architecture.side / 2).pow(2), "the motion chart"),
            (
                pictures.iter().all(|picture| picture.len() == architecture.pixels()),
                "the residual's scale",
            ),
            (self.appearance.fits(architecture.pixels()), "the appearance"),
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
