//! A trained model: all that scoring needs.

use std::io::Write;
use std::path::Path;

use meltwatch_frames::{FrameError, FrameFormat, Mounting, Preparation};
use meltwatch_kernel::Weights;
use serde::{Deserialize, Serialize};

use crate::baselines::Baselines;
use crate::calibration::Calibration;
use crate::reference::Reference;
use crate::{ExpectedRate, Limits, Look, model_file};

/// Why a model cannot be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its variant")]
pub enum ModelError {
    #[error("it is not a meltwatch model")]
    NotAModel,
    #[error(
        "it has format version {0}, but this meltwatch reads only up to version {newest}: upgrade it",
        newest = model_file::VERSION
    )]
    Newer(u32),
    #[error("it is damaged: {0}")]
    Damaged(String),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("cannot {action} the model {}: {cause}", path.display())]
    File { action: &'static str, path: std::path::PathBuf, cause: Box<ModelError> },
}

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
}

/// What a user may want to know about a model.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Description {
    /// The checksum of its file, in hexadecimal.
    pub id: String,
    /// The version of that file's format.
    pub format_version: u32,
    /// The preset that it was trained with.
    pub preset: String,
    /// The width of the frames that it takes.
    pub width: u32,
    /// Their height.
    pub height: u32,
    /// Their significant bits.
    pub bits: u8,
    /// Frames in a window.
    pub window: usize,
    /// Frames between the starts of two windows.
    pub hop: usize,
    /// The false-signal rate that was asked for.
    pub alpha: f64,
    /// The limits for a stream that says as much as the training builds did.
    pub limits: Limits,
    /// The false-signal rate to expect of such a stream.
    pub expected: ExpectedRate,
    /// The look of a normal pool.
    pub normal: Look,
    /// How it was made.
    pub provenance: Provenance,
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
}

/// Everything in a model.
#[derive(Debug, Clone, PartialEq)]
pub struct Parts {
    /// The small parts.
    pub settings: Settings,
    /// The network.
    pub weights: Weights,
    /// What is normal.
    pub reference: Reference,
    /// The detectors to compare with.
    pub baselines: Baselines,
}

impl Parts {
    /// Checks what scoring takes for granted.
    fn check(&self) -> Result<(), String> {
        let (settings, reference, architecture) =
            (&self.settings, &self.reference, self.weights.architecture());
        settings.preparation.optics.check().map_err(|error| error.to_string())?;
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

/// The result of phase I. It never changes, and one file of it serves every device.
#[derive(Debug, Clone, PartialEq)]
pub struct Model {
    description: Description,
    parts: Parts,
}

impl Model {
    /// Reads a model file.
    pub fn load(path: &Path) -> Result<Self, ModelError> {
        let read = || Self::from_bytes(&model_file::read(path)?);
        read().map_err(|cause| ModelError::File {
            action: "load",
            path: path.into(),
            cause: cause.into(),
        })
    }

    /// Writes a model file. A reader sees the old file or the whole new one, even after a crash.
    pub fn save(&self, path: &Path) -> Result<(), ModelError> {
        write_atomically(path, &self.to_bytes()).map_err(|cause| ModelError::File {
            action: "write",
            path: path.into(),
            cause: Box::new(cause.into()),
        })
    }

    /// Reads the contents of a model file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, ModelError> {
        let (parts, checksum) = model_file::decode(bytes)?;
        parts.check().map_err(ModelError::Damaged)?;
        let (settings, optics) = (&parts.settings, parts.settings.preparation.optics);
        let description = Description {
            id: format!("{checksum:08x}"),
            format_version: model_file::VERSION,
            preset: settings.preset.clone(),
            width: optics.width,
            height: optics.height,
            bits: optics.bits,
            window: parts.weights.architecture().window,
            hop: settings.hop,
            alpha: settings.alpha,
            limits: settings.calibrations[0].limits,
            expected: settings.expected,
            normal: settings.normal,
            provenance: settings.provenance.clone(),
        };
        Ok(Self { description, parts })
    }

    /// The contents of its file.
    pub fn to_bytes(&self) -> Vec<u8> {
        model_file::encode(&self.parts)
    }

    /// What a user may want to know about it.
    pub fn description(&self) -> &Description {
        &self.description
    }

    /// How it prepares frames.
    pub fn preparation(&self) -> &Preparation {
        &self.parts.settings.preparation
    }

    /// Values in a window's bottleneck vector.
    pub fn bottleneck_len(&self) -> usize {
        self.parts.weights.architecture().bottleneck_len()
    }

    /// Refuses frames of another size or depth than it was trained on.
    pub fn check_format(&self, format: FrameFormat) -> Result<(), FrameError> {
        self.preparation().optics.check_format(format)
    }

    /// Goes by way of the file format, so that no model exists that could not be loaded again.
    #[doc(hidden)]
    pub fn from_parts(parts: &Parts) -> Result<Self, ModelError> {
        Self::from_bytes(&model_file::encode(parts))
    }

    #[doc(hidden)]
    pub fn parts(&self) -> &Parts {
        &self.parts
    }
}

/// Replaces the file at `path` in one step, once `bytes` are on the disk.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Unlike a plain temporary file, this one gets the usual permissions: a service will read it.
    let mut file =
        tempfile::Builder::new().make_in(folder, |path| std::fs::File::create_new(path))?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}
