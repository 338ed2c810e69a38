//! The model file. All numbers are little-endian.
//!
//! | Bytes | Content |
//! |---|---|
//! | 8 | `MELTWTCH` |
//! | 4 | the format version |
//! | n | a [safetensors](https://github.com/huggingface/safetensors) file of named `f32` arrays |
//! | 4 | the CRC-32 of all that comes before |
//!
//! The metadata's one entry, `meltwatch`, is JSON that holds all that is no array. Formats 1 and 2
//! have the same first and last rows, and the module `legacy` reads what lies between.

use std::collections::HashMap;
use std::io::Read;
use std::path::Path;

use meltwatch_kernel::{Architecture, PixelScale, Weights};
use meltwatch_spc::{Hotelling, IndividualsChart};
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};
use serde::{Deserialize, Serialize};

use super::{ModelContents, Settings};
use crate::error::{ModelError, VERSION, damaged, finite_numbers};
use crate::intake::Backdrop;
use crate::legacy;
use crate::statistics::{BaselineStatistics, Baselines, OddsRule, Reference};

const MAGIC: &[u8; 8] = b"MELTWTCH";
const METADATA_KEY: &str = "meltwatch";
/// Forty times the largest preset's file.
const MOST_BYTES: u64 = 256 << 20;

#[derive(Serialize, Deserialize)]
struct Header {
    settings: Settings,
    architecture: Architecture,
    baseline_area: Option<IndividualsChart>,
    baseline_limits: BaselineStatistics,
    area_px: Option<f32>,
    spark_frames: u8,
    odds: OddsRule,
}

/// Reads no more than a model can hold, in case `path` is a recording or a device.
pub(super) fn read(path: &Path) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?.take(MOST_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}

pub(super) fn encode(parts: &ModelContents) -> Result<Vec<u8>, ModelError> {
    let ModelContents { settings, backdrop, weights, reference, baselines, legacy: None } = parts
    else {
        return Err(damaged("a model of an earlier format cannot be written anew"));
    };
    let header = Header {
        settings: settings.clone(),
        architecture: weights.architecture().clone(),
        baseline_area: baselines.area,
        baseline_limits: baselines.limits,
        area_px: reference.area_px,
        spark_frames: reference.spark_frames.try_into().map_err(damaged)?,
        odds: reference.odds,
    };
    let envelope: Vec<f32> = reference.envelope.iter().map(|&level| level.into()).collect();
    let (t2, pixels) = (reference.bottleneck.parts(), baselines.pixels.parts());
    let rows = [
        ("t2.mean", t2.0),
        ("t2.whitening", t2.1),
        ("residual.mean", &reference.residual.mean),
        ("residual.weight", &reference.residual.weight),
        ("envelope", &envelope),
        ("backdrop", &backdrop.0),
        ("pixel_pca.mean", pixels.0),
        ("pixel_pca.whitening", pixels.1),
    ];
    let rows = rows.map(|(name, values)| (name.to_owned(), vec![values.len()], values));
    let network = weights.tensors().map(|(it, values)| (it.name, it.shape, values));
    let bytes_of = |values: &[f32]| Vec::from_iter(values.iter().flat_map(|it| it.to_le_bytes()));
    let arrays: Vec<_> =
        network.chain(rows).map(|(name, shape, values)| (name, shape, bytes_of(values))).collect();
    let views = arrays.iter().map(|(name, shape, bytes)| {
        Ok((name, TensorView::new(Dtype::F32, shape.clone(), bytes).map_err(damaged)?))
    });
    let header = serde_json::to_string(&header).map_err(damaged)?;
    let metadata = HashMap::from([(METADATA_KEY.to_owned(), header)]);
    let body =
        safetensors::serialize(views.collect::<Result<Vec<_>, ModelError>>()?, Some(metadata));
    let mut bytes = [MAGIC.as_slice(), &VERSION.to_le_bytes(), &body.map_err(damaged)?].concat();
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    Ok(bytes)
}

/// The parts, and the file's version and checksum.
pub(super) fn decode(bytes: &[u8]) -> Result<(ModelContents, u32, u32), ModelError> {
    let rest = bytes.strip_prefix(MAGIC).ok_or(ModelError::NotAModel)?;
    let (version, rest) = rest.split_first_chunk().ok_or_else(|| damaged("it ends too early"))?;
    let version = match u32::from_le_bytes(*version) {
        0 => return Err(ModelError::NotAModel),
        known @ ..=VERSION => known,
        newer => return Err(ModelError::Newer(newer)),
    };
    let checksum = crc32fast::hash(&bytes[..bytes.len() - 4]);
    let Some(body) = rest.strip_suffix(&checksum.to_le_bytes()) else {
        return Err(damaged("its checksum is wrong, so it was cut off or changed"));
    };
    let parts = match version {
        1 | 2 => {
            let (settings, legacy::Contents { backdrop, weights, reference, baselines, legacy }) =
                legacy::decode(body, version)?;
            ModelContents {
                settings,
                backdrop,
                weights,
                reference,
                baselines,
                legacy: Some(legacy),
            }
        }
        _ => decode_named(body)?,
    };
    Ok((parts, version, checksum))
}

fn decode_named(body: &[u8]) -> Result<ModelContents, ModelError> {
    let (_, metadata) = SafeTensors::read_metadata(body).map_err(damaged)?;
    let header = metadata.metadata().as_ref().and_then(|entries| entries.get(METADATA_KEY));
    let header = header.ok_or_else(|| damaged("it has no settings"))?;
    let header: Header = serde_json::from_str(header).map_err(damaged)?;
    let arrays = SafeTensors::deserialize(body).map_err(damaged)?;
    let array = |name: &str| match arrays.tensor(name) {
        Ok(array) if array.dtype() == Dtype::F32 => finite_numbers(array.data()),
        _ => Err(damaged(format_args!("it has no array `{name}` of f32"))),
    };
    let chart = |name: &str| {
        let [mean, whitening] = ["mean", "whitening"].map(|part| array(&format!("{name}.{part}")));
        Hotelling::from_parts(mean?, whitening?).map_err(damaged)
    };
    let mut values = Vec::new();
    for parameter in header.architecture.parameters().map_err(damaged)? {
        match array(&parameter.name)? {
            found if found.len() == parameter.size() => values.extend(found),
            _ => return Err(damaged(format_args!("`{}` has the wrong size", parameter.name))),
        }
    }
    Ok(ModelContents {
        settings: header.settings,
        backdrop: Backdrop(array("backdrop")?),
        weights: Weights::new(header.architecture, values).map_err(damaged)?,
        reference: Reference {
            bottleneck: chart("t2")?,
            residual: PixelScale {
                mean: array("residual.mean")?,
                weight: array("residual.weight")?,
            },
            envelope: array("envelope")?.into_iter().map(|level| level as u8).collect(),
            area_px: header.area_px,
            spark_frames: header.spark_frames.into(),
            odds: header.odds,
        },
        baselines: Baselines {
            area: header.baseline_area,
            pixels: chart("pixel_pca")?,
            limits: header.baseline_limits,
        },
        legacy: None,
    })
}
