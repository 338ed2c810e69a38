//! A trained model: all that scoring needs.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use meltwatch_frames::{FrameError, FrameFormat, Preparation};
use meltwatch_kernel::Isa;
use meltwatch_temporary::Temporary;
use serde::{Deserialize, Serialize};

use super::{ExpectedRate, ModelContents, Provenance, TrainingGain, file};
use crate::{Coverage, CpuEngine, Limits, ModelError, PoolFeatures};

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
    pub normal: PoolFeatures,
    /// How it was made.
    pub provenance: Provenance,
    /// The camera's frames in a second, if training could tell.
    #[serde(default)]
    pub frame_rate_hz: Option<f32>,
    /// The places, powers and tracks that training saw.
    #[serde(default)]
    pub coverage: Coverage,
}

/// The result of phase I. It never changes, and one file of it serves every device.
#[derive(Debug, Clone, PartialEq)]
pub struct Model {
    description: Description,
    parts: ModelContents,
    /// Its file, which keeps the format version and the checksum that it came with.
    bytes: Arc<[u8]>,
}

impl Model {
    /// Reads a model file.
    pub fn load(path: &Path) -> Result<Self, ModelError> {
        let read = || Self::from_bytes(&file::read(path)?);
        read().map_err(|cause| ModelError::File {
            action: "load",
            path: path.into(),
            cause: cause.into(),
        })
    }

    /// Writes a model file. A reader sees the old file or the whole new one, even after a crash.
    pub fn save(&self, path: &Path) -> Result<(), ModelError> {
        write_atomically(path, &self.bytes).map_err(|cause| ModelError::File {
            action: "write",
            path: path.into(),
            cause: Box::new(cause.into()),
        })
    }

    /// Reads the contents of a model file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, ModelError> {
        let (parts, format_version, checksum) = file::decode(bytes)?;
        parts.check().map_err(ModelError::Damaged)?;
        let (settings, optics) = (&parts.settings, parts.settings.preparation.optics);
        let description = Description {
            id: format!("{checksum:08x}"),
            format_version,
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
            frame_rate_hz: settings.machine.timing.rate_hz,
            coverage: settings.machine.coverage,
        };
        Ok(Self { description, parts, bytes: bytes.into() })
    }

    /// The contents of its file.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.bytes.to_vec()
    }

    /// What a user may want to know about it.
    pub fn description(&self) -> &Description {
        &self.description
    }

    /// What training its network gained, if that has a classifier.
    pub fn training_gain(&self) -> Option<TrainingGain> {
        self.parts.settings.gain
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
    pub fn from_contents(parts: &ModelContents) -> Result<Self, ModelError> {
        Self::from_bytes(&file::encode(parts)?)
    }

    #[doc(hidden)]
    pub fn contents(&self) -> &ModelContents {
        &self.parts
    }
}

impl CpuEngine {
    /// Packs the model's weights for the fastest instruction set of this processor.
    pub fn new(Model { parts, .. }: &Model) -> Self {
        Self::from_parts(&parts.weights, parts.reference.residual.clone(), Isa::best())
    }
}

/// Replaces the file at `path` in one step, once `bytes` are on the disk.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> std::io::Result<()> {
    let (mut file, partial) = Temporary::file_beside(path)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    std::fs::rename(partial.path(), path)
}
