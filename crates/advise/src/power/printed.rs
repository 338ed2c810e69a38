//! What the printed layers show: each frame's pool, with the commands that made it.

use std::collections::HashSet;

use meltwatch_builds::{Build, Layer, XYPT_ROW_NS};
use meltwatch_frames::{Optics, Overrides};
use meltwatch_process::Conditions;

use super::area::AreaGauge;
use super::scan::{Scan, blend};
use crate::AdviseError;

/// Frames from which the camera's black level and the pool's place are found.
const SURVEYED_FRAMES: usize = 400;
/// The latest layers are read until there are this many of them, or this many frames.
const MOST_LAYERS: usize = 12;
const MOST_FRAMES: usize = 60_000;
/// The frames that are read of the first layer, where it is not among the latest.
const FIRST_LAYER_FRAMES: usize = 20_000;
/// The time between rows in a table with one row for each frame.
const FRAME_ROW_NS: u64 = 100_000;

/// One printed layer.
#[derive(Debug)]
pub(super) struct PrintedLayer {
    pub(super) scan: Scan,
    /// At each knot.
    conditions: Vec<Conditions>,
    /// Each frame that shows a pool: its row, and the pool's area in pixels.
    pub(super) pools: Vec<(usize, f32)>,
}

/// Reads the layers that are learned from.
pub(super) struct Reader<'a> {
    gauge: AreaGauge,
    /// Settled by the first layer that is read, unless it was given.
    pub(super) row_ns: Option<u64>,
    warnings: &'a mut Vec<String>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(
        build: &Build,
        row_ns: Option<u64>,
        warnings: &'a mut Vec<String>,
    ) -> Result<Self, AdviseError> {
        let optics = Optics::survey(&build.sample(SURVEYED_FRAMES)?, &Overrides::default())
            .map_err(|error| AdviseError::Data(format!("{}: {error}", build.name())))?;
        Ok(Self { gauge: AreaGauge::new(optics), row_ns, warnings })
    }

    /// The latest layers and the first, by rising number.
    ///
    /// In advised layers the power mirrors the heat, so they alone cannot tell the effect of one
    /// from that of the other. The first layer was printed without advice.
    pub(super) fn read(&mut self, build: &Build) -> Result<Vec<PrintedLayer>, AdviseError> {
        let (mut printed, mut frames) = (Vec::new(), 0);
        let mut layers = with_frames(build).into_iter();
        for layer in layers.by_ref().rev().take(MOST_LAYERS) {
            printed.extend(self.read_layer(layer, usize::MAX)?.inspect(|layer| {
                frames += layer.pools.len();
            }));
            if frames >= MOST_FRAMES {
                break;
            }
        }
        if let Some(first) = layers.next() {
            printed.extend(self.read_layer(first, FIRST_LAYER_FRAMES)?);
        }
        printed.reverse();
        Ok(printed)
    }

    fn read_layer(
        &mut self,
        layer: &Layer,
        most: usize,
    ) -> Result<Option<PrintedLayer>, AdviseError> {
        let (number, path, mut frames) = (layer.number(), layer.scan_path()?, layer.frames()?);
        let (rows, mut pools, mut count, mut placed) = (path.rows(), Vec::new(), 0, 0);
        while count < most
            && !rows.is_empty()
            && let Some(frame) = frames.next().transpose()?
        {
            count += 1;
            if let Some(row) = frames.row_in(&path).filter(|_| frame.info.position.is_some()) {
                placed += 1;
                pools.extend(self.gauge.area_px(&frame).map(|area_px| (row, area_px)));
            }
        }
        if placed == 0 {
            self.warnings.push(format!("Layer {number} has no scan commands that fit its frames."));
            return Ok(None);
        }
        let row_ns = *self.row_ns.get_or_insert_with(|| {
            if rows.len() > count + count / 10 {
                return XYPT_ROW_NS;
            }
            self.warnings.push(
                "The commands have one row for each frame, and are taken to be 100 µs apart. \
                 Give --row-us if they are not."
                    .into(),
            );
            FRAME_ROW_NS
        });
        let end = pools.iter().map(|&(row, _)| row + 1).max().unwrap_or(0);
        let scan = Scan::new(number, &rows[..end.min(rows.len())], row_ns);
        pools.retain(|&(row, _)| scan.around(row).is_some());
        let conditions = scan.conditions(&vec![1.0; scan.knots.len()]);
        Ok(Some(PrintedLayer { scan, conditions, pools }))
    }
}

/// A build's folder may also hold the commands of layers that are yet to come.
pub(super) fn with_frames(build: &Build) -> Vec<&Layer> {
    let missing = HashSet::<_>::from_iter(build.missing_layers().iter().map(|gap| gap.layer));
    build.layers().iter().filter(|layer| !missing.contains(&layer.number())).collect()
}

impl PrintedLayer {
    /// The conditions that each pool felt, with its area.
    pub(super) fn samples(&self, lag_ms: f32) -> Vec<(Conditions, f32)> {
        let felt = self.scan.felt(self.conditions.clone(), lag_ms);
        let samples = self.pools.iter().filter_map(|&(row, area_px)| {
            let ([before, after], share) = self.scan.around(row)?;
            let mut conditions = blend(&felt[before], &felt[after], share);
            conditions.track_age_ms += share * self.scan.knot_ms();
            Some((conditions, area_px))
        });
        samples.collect()
    }
}
