//! What lies between the version and the checksum in a model file of format 1 or 2.
//!
//! | Bytes | Content |
//! |---|---|
//! | 4 + n | the length of the header, and the header as JSON |
//! | 4 + 4n, fourteen times | the length of an array of `f32`, and the array |
//!
//! Format 1 lacks the last three arrays, and in the header the camera and process models and the
//! detector's durations. It gets neutral ones that change no verdict.

use meltwatch_kernel::{Architecture, PixelScale, Weights};
use meltwatch_spc::{Hotelling, IndividualsChart};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::error::{ModelError, damaged, finite_numbers};

use super::{Appearance, ExpectedBrightness, Legacy, Scaling};
use crate::intake::Backdrop;
use crate::statistics::{BaselineStatistics, Baselines, Reference};

/// All of such a file but its settings.
pub(crate) struct Contents {
    pub(crate) backdrop: Backdrop,
    pub(crate) weights: Weights,
    pub(crate) reference: Reference,
    pub(crate) baselines: Baselines,
    pub(crate) legacy: Legacy,
}

#[derive(Deserialize)]
struct Header<Settings> {
    settings: Settings,
    architecture: Architecture,
    envelope: Vec<u8>,
    baseline_area: Option<IndividualsChart>,
    baseline_limits: BaselineStatistics,
    #[serde(default)]
    area_px: Option<f32>,
    #[serde(default)]
    spark_frames: u8,
}

/// What later formats do not have, of the same JSON.
#[derive(Deserialize)]
struct LegacyHeader {
    settings: LegacySettings,
    brightness: ExpectedBrightness,
}

#[derive(Deserialize)]
struct LegacySettings {
    calibrations: Vec<Scaling>,
}

/// The settings, which read as those of later formats do, and the rest.
pub(crate) fn decode<Settings: DeserializeOwned>(
    body: &[u8],
    version: u32,
) -> Result<(Settings, Contents), ModelError> {
    let mut cursor = Cursor(body);
    let json = cursor.counted(1)?;
    let header: Header<Settings> = serde_json::from_slice(json).map_err(damaged)?;
    let LegacyHeader { settings, brightness } = serde_json::from_slice(json).map_err(damaged)?;
    let weights = Weights::new(header.architecture, cursor.array()?).map_err(damaged)?;
    let (residual, map) = (cursor.scale()?, cursor.scale()?);
    let (bottleneck, modes, pixels) = (cursor.chart()?, cursor.chart()?, cursor.chart()?);
    let (backdrop, appearance) = match version {
        1 => Default::default(),
        _ => (
            Backdrop(cursor.array()?),
            Appearance { ranges: cursor.array()?.as_chunks().0.to_vec(), slopes: cursor.array()? },
        ),
    };
    let contents = Contents {
        backdrop,
        weights,
        reference: Reference {
            bottleneck,
            residual,
            envelope: header.envelope,
            area_px: header.area_px,
            spark_frames: header.spark_frames.into(),
            odds: Default::default(),
        },
        baselines: Baselines { area: header.baseline_area, pixels, limits: header.baseline_limits },
        legacy: Legacy { appearance, map, modes, brightness, scalings: settings.calibrations },
    };
    Ok((header.settings, contents))
}

struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn take(&mut self, len: u64) -> Result<&'a [u8], ModelError> {
        let len = usize::try_from(len).unwrap_or(usize::MAX);
        self.0.split_off(..len).ok_or_else(|| damaged("it ends too early"))
    }

    /// A count, then that many items of `size` bytes.
    fn counted(&mut self, size: u64) -> Result<&'a [u8], ModelError> {
        let count = u32::from_le_bytes(self.take(4)?.as_chunks().0[0]);
        self.take(size * u64::from(count))
    }

    fn array(&mut self) -> Result<Vec<f32>, ModelError> {
        finite_numbers(self.counted(4)?)
    }

    fn scale(&mut self) -> Result<PixelScale, ModelError> {
        Ok(PixelScale { mean: self.array()?, weight: self.array()? })
    }

    fn chart(&mut self) -> Result<Hotelling, ModelError> {
        Hotelling::from_parts(self.array()?, self.array()?).map_err(damaged)
    }
}
