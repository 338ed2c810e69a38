//! The model file. All numbers are little-endian.
//!
//! | Bytes | Content |
//! |---|---|
//! | 8 | `MELTWTCH` |
//! | 4 | the format version |
//! | 4 + n | the length of the header, and the header as JSON |
//! | 4 + 4n, fourteen times | the length of an array of `f32`, and the array |
//! | 4 | the CRC-32 of all that comes before |
//!
//! A file of version 1 lacks the last three arrays, and in the header the camera and process models
//! and the detector's durations. It gets neutral ones that change no verdict.

use std::io::Read;
use std::path::Path;

use meltwatch_kernel::{Architecture, PixelScale, Weights};
use meltwatch_spc::{Hotelling, IndividualsChart};
use serde::{Deserialize, Serialize};

use crate::appearance::Appearance;
use crate::baselines::{BaselineStatistics, Baselines};
use crate::brightness::ExpectedBrightness;
use crate::model_parts::{Parts, Settings};
use crate::reference::Reference;

/// The version that is written. Every earlier one stays readable.
pub(crate) const VERSION: u32 = 2;
const MAGIC: &[u8; 8] = b"MELTWTCH";
/// Forty times the largest preset's file.
const MOST_BYTES: u64 = 256 << 20;

/// Why a model cannot be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its variant")]
pub enum ModelError {
    #[error("it is not a meltwatch model")]
    NotAModel,
    #[error(
        "it has format version {0}, but this meltwatch reads only up to version {newest}: upgrade it",
        newest = VERSION
    )]
    Newer(u32),
    #[error("it is damaged: {0}")]
    Damaged(String),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("cannot {action} the model {}: {cause}", path.display())]
    File { action: &'static str, path: std::path::PathBuf, cause: Box<ModelError> },
}

#[derive(Serialize, Deserialize)]
struct Header {
    settings: Settings,
    architecture: Architecture,
    envelope: Vec<u8>,
    brightness: ExpectedBrightness,
    baseline_area: Option<IndividualsChart>,
    baseline_limits: BaselineStatistics,
    #[serde(default)]
    area_px: Option<f32>,
    #[serde(default)]
    spark_frames: usize,
}

/// Reads no more than a model can hold, in case `path` is a recording or a device.
pub(crate) fn read(path: &Path) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(MOST_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}

pub(crate) fn encode(parts: &Parts) -> Vec<u8> {
    let Parts { settings, appearance, weights, reference, baselines } = parts;
    let header = Header {
        settings: settings.clone(),
        architecture: weights.architecture().clone(),
        envelope: reference.envelope.clone(),
        brightness: reference.brightness.clone(),
        baseline_area: baselines.area,
        baseline_limits: baselines.limits,
        area_px: reference.area_px,
        spark_frames: reference.spark_frames,
    };
    let header = serde_json::to_vec(&header).expect("the header has no map that JSON cannot hold");
    let mut bytes =
        [MAGIC.as_slice(), &VERSION.to_le_bytes(), &(header.len() as u32).to_le_bytes(), &header]
            .concat();

    let scales =
        [&reference.residual, &reference.map].map(|scale| (&scale.mean[..], &scale.weight[..]));
    let charts = [&reference.bottleneck, &reference.modes, &baselines.pixels].map(Hotelling::parts);
    let pairs = scales.into_iter().chain(charts).flat_map(<[_; 2]>::from);
    let appearance = [&appearance.backdrop, appearance.ranges.as_flattened(), &appearance.slopes];
    for array in std::iter::once(weights.values()).chain(pairs).chain(appearance) {
        bytes.extend((array.len() as u32).to_le_bytes());
        bytes.extend(array.iter().flat_map(|value| value.to_le_bytes()));
    }
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

/// The parts, and the file's version and checksum.
pub(crate) fn decode(bytes: &[u8]) -> Result<(Parts, u32, u32), ModelError> {
    let mut cursor = Cursor(bytes.strip_prefix(MAGIC).ok_or(ModelError::NotAModel)?);
    let version = match cursor.number()? {
        0 => return Err(ModelError::NotAModel),
        known @ ..=VERSION => known,
        newer => return Err(ModelError::Newer(newer)),
    };
    let checksum = match bytes.split_last_chunk() {
        Some((content, &checksum)) if crc32fast::hash(content) == u32::from_le_bytes(checksum) => {
            checksum
        }
        _ => return Err(damaged("its checksum is wrong, so it was cut off or changed")),
    };
    let len = cursor.number()?;
    let header: Header = serde_json::from_slice(cursor.take(len.into())?).map_err(damaged)?;
    let weights = Weights::new(header.architecture, cursor.array()?).map_err(damaged)?;
    let (residual, map) = (cursor.scale()?, cursor.scale()?);
    let (bottleneck, modes, pixels) = (cursor.chart()?, cursor.chart()?, cursor.chart()?);
    let appearance = match version {
        1 => Appearance::default(),
        _ => Appearance {
            backdrop: cursor.array()?,
            ranges: cursor.array()?.as_chunks().0.to_vec(),
            slopes: cursor.array()?,
        },
    };
    let Header {
        settings,
        envelope,
        brightness,
        baseline_area: area,
        baseline_limits: limits,
        area_px,
        spark_frames,
        ..
    } = header;
    let reference = Reference {
        bottleneck,
        residual,
        map,
        modes,
        envelope,
        brightness,
        area_px,
        spark_frames: spark_frames.min(32),
    };
    let baselines = Baselines { area, pixels, limits };
    let parts = Parts { settings, appearance, weights, reference, baselines };
    Ok((parts, version, u32::from_le_bytes(checksum)))
}

fn damaged(cause: impl ToString) -> ModelError {
    ModelError::Damaged(cause.to_string())
}

struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn take(&mut self, len: u64) -> Result<&'a [u8], ModelError> {
        let len = usize::try_from(len).unwrap_or(usize::MAX);
        self.0.split_off(..len).ok_or_else(|| damaged("it ends too early"))
    }

    fn number(&mut self) -> Result<u32, ModelError> {
        Ok(u32::from_le_bytes(self.take(4)?.as_chunks().0[0]))
    }

    fn array(&mut self) -> Result<Vec<f32>, ModelError> {
        let len = self.number()?;
        let (words, _) = self.take(4 * u64::from(len))?.as_chunks();
        let array: Vec<_> = words.iter().map(|&word| f32::from_le_bytes(word)).collect();
        match array.iter().all(|value| value.is_finite()) {
            true => Ok(array),
            false => Err(damaged("it holds a number that is not finite")),
        }
    }

    fn scale(&mut self) -> Result<PixelScale, ModelError> {
        Ok(PixelScale { mean: self.array()?, weight: self.array()? })
    }

    fn chart(&mut self) -> Result<Hotelling, ModelError> {
        Hotelling::from_parts(self.array()?, self.array()?).map_err(damaged)
    }
}
