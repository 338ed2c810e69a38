//! One layer's residuals, summed in square cells.

use std::collections::{BTreeMap, HashMap};

use meltwatch_frames::{Position, quantile};

use crate::PoolFeatures;
use crate::intake::PreparedFrame;

/// The side of a cell: about one track's width.
pub const CELL_MM: f32 = 0.15;
/// The residuals that each frame has.
pub const CHANNELS: usize = 3;
/// Cells are stored in square tiles with this side.
pub(super) const TILE: i32 = 32;
/// A residual counts up to this many standard deviations, so that a spark cannot pass for a flaw.
const CLIP: f32 = 3.0;
/// A part may differ from the rest of its layer by this much. What is beyond that stays in the grid.
const PART_TOLERANCE: f32 = 0.12;
/// Frames count for less if their spread is more than this times that in training.
const NOISIER: f32 = 1.15;
/// The most frames that share one baseline, and the fewest that have one of their own.
const BASELINE_FRAMES: (usize, usize) = (1 << 18, 40);
/// Powers closer than about this share have one baseline.
const POWER_STEP: f32 = 0.2;
/// Those of a plate of 300 mm, melted all over.
const MOST_CELLS: usize = 4_000_000;

/// A frame's residuals, in their order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Channel {
    /// The logarithm of the pool's area over the expected one.
    Area,
    /// The same of its light.
    Brightness,
    /// The score of its window.
    Score,
}

impl Channel {
    /// All, in their order.
    pub const ALL: [Self; CHANNELS] = [Self::Area, Self::Brightness, Self::Score];
}

/// What one judged frame says about its place.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sample {
    /// Its part and position, if it has both.
    pub place: Option<(u32, Position)>,
    /// Its commanded power.
    pub power_w: Option<f32>,
    /// One for each [`Channel`]; `None` without a pool.
    pub residuals: Option<[f32; CHANNELS]>,
}

impl Sample {
    /// Of a `frame` with these `features`, in a window with this `score`.
    pub fn new(frame: &PreparedFrame, features: PoolFeatures, score: f32) -> Self {
        let residuals = [frame.size, features.brightness.max(1e-3).ln() - frame.expected, score];
        let is_usable = !frame.is_missing && residuals.iter().all(|it| it.is_finite());
        Self {
            place: frame.info.part.zip(frame.info.position),
            power_w: frame.info.power_w,
            residuals: is_usable.then_some(residuals),
        }
    }
}

/// The frames in one cell.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct GridCell {
    /// Its column and row, in cells from the plate's origin.
    pub at: [i32; 2],
    /// The part of its first frame.
    pub part: u32,
    /// The sum of each [`Channel`], and then the number of frames.
    pub sums: [f32; CHANNELS + 1],
}

impl GridCell {
    /// The cell that holds `position`.
    pub fn of(position: Position) -> [i32; 2] {
        [position.x_mm, position.y_mm].map(|mm| (mm.clamp(-1e6, 1e6) / CELL_MM).floor() as i32)
    }

    /// Its middle.
    pub fn position(&self) -> Position {
        let [x_mm, y_mm] = self.at.map(|at| (at as f32 + 0.5) * CELL_MM);
        Position { x_mm, y_mm }
    }

    pub(super) fn tile(&self) -> [i32; 2] {
        self.at.map(|at| at.div_euclid(TILE))
    }
}

/// The residuals of one layer, or of the piece of it between two restarts, on a grid.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct LayerGrid {
    layer: u32,
    /// The frames of the layer up to the end of this piece.
    frames: u64,
    /// Tile by tile.
    cells: Vec<GridCell>,
}

impl LayerGrid {
    /// The layer's number.
    pub fn layer(&self) -> u32 {
        self.layer
    }

    /// Whether no frame of it was judged at its place.
    pub fn is_empty(&self) -> bool {
        self.cells.is_empty()
    }

    #[doc(hidden)]
    pub fn frames_through(&self) -> u64 {
        self.frames
    }

    #[doc(hidden)]
    pub fn grid_cells(&self) -> &[GridCell] {
        &self.cells
    }

    /// For [`LayerGrid::from_bytes`].
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut words = vec![self.layer, self.frames as u32, (self.frames >> 32) as u32];
        for GridCell { at, part, sums } in &self.cells {
            words.extend(
                [at[0] as u32, at[1] as u32, *part].into_iter().chain(sums.map(f32::to_bits)),
            );
        }
        words.into_iter().flat_map(u32::to_le_bytes).collect()
    }

    /// `None` if the bytes are no grid.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (words, []) = bytes.as_chunks() else { return None };
        let words = Vec::from_iter(words.iter().copied().map(u32::from_le_bytes));
        let (&[layer, low, high], rest) = words.split_first_chunk()?;
        let (cells, []) = rest.as_chunks::<7>() else { return None };
        let cell = |&[x, y, part, ref sums @ ..]: &[u32; 7]| GridCell {
            at: [x as i32, y as i32],
            part,
            sums: sums.map(f32::from_bits),
        };
        let frames = u64::from(high) << 32 | u64::from(low);
        Some(Self { layer, frames, cells: cells.iter().map(cell).collect() })
    }

    pub(super) fn tile(&self, tile: [i32; 2]) -> &[GridCell] {
        let first = self.cells.partition_point(|cell| cell.tile() < tile);
        &self.cells[first..][..self.cells[first..].partition_point(|cell| cell.tile() == tile)]
    }
}

/// A frame's cell and residuals.
type Waiting = ([i32; 2], [f32; CHANNELS]);

/// Gathers a layer's samples in bounded memory.
///
/// Parts differ by a few per cent, a contour differs from the infill, and first layers run hot. None
/// of that is a flaw, so each residual is taken from what is usual for its part, power and layer.
#[derive(Debug, Default)]
pub struct GridBuilder {
    /// By part and class of power.
    waiting: BTreeMap<(u32, i32), Vec<Waiting>>,
    count: usize,
    spreads: [f32; CHANNELS],
    cells: HashMap<[i32; 2], GridCell>,
}

impl GridBuilder {
    /// Adds a sample whose residuals usually have these `spreads`. Says whether there was room.
    pub fn push(&mut self, sample: &Sample, spreads: [f32; CHANNELS]) -> bool {
        if self.cells.len() >= MOST_CELLS {
            return false;
        }
        if let Some(((part, position), residuals)) = sample.place.zip(sample.residuals) {
            let power = (sample.power_w.unwrap_or(0.0).max(0.0).ln_1p() / POWER_STEP) as i32;
            self.waiting
                .entry((part, power))
                .or_default()
                .push((GridCell::of(position), residuals));
            (self.count, self.spreads) = (self.count + 1, spreads);
        }
        if self.count == BASELINE_FRAMES.0 {
            self.flush();
        }
        true
    }

    /// The grid of `layer`, which has had so many `frames`. The builder is empty again.
    pub fn finish(&mut self, layer: u32, frames: u64) -> LayerGrid {
        self.flush();
        let mut cells = Vec::from_iter(std::mem::take(&mut self.cells).into_values());
        cells.sort_unstable_by_key(|cell| (cell.tile(), cell.at));
        LayerGrid { layer, frames, cells }
    }

    fn flush(&mut self) {
        let groups = std::mem::take(&mut self.waiting);
        let baseline = |is_wanted: &dyn Fn(&(u32, i32)) -> bool| -> [Baseline; CHANNELS] {
            let samples = groups.iter().filter(|(key, _)| is_wanted(key)).flat_map(|(_, it)| it);
            std::array::from_fn(|at| {
                Baseline::of(samples.clone().map(|it| it.1[at]).collect(), self.spreads[at])
            })
        };
        let (of_layer, mut of_part) = (baseline(&|_| true), None);
        for (&key, samples) in &groups {
            let mut own = match of_part {
                _ if samples.len() >= BASELINE_FRAMES.1 => baseline(&|other| *other == key),
                Some((part, known)) if part == key.0 => known,
                _ => of_part.insert((key.0, baseline(&|other| other.0 == key.0))).1,
            };
            for channel in [Channel::Area, Channel::Brightness].map(|it| it as usize) {
                let (own, all) = (&mut own[channel].level, of_layer[channel].level);
                *own = own.clamp(all - PART_TOLERANCE, all + PART_TOLERANCE);
            }
            for &(at, residuals) in samples {
                let cell =
                    self.cells.entry(at).or_insert(GridCell { at, part: key.0, sums: [0.0; 4] });
                (0..CHANNELS).for_each(|at| cell.sums[at] += own[at].residual(residuals[at]));
                cell.sums[CHANNELS] += 1.0;
            }
        }
        self.count = 0;
    }
}

/// What is usual in one channel of some frames.
#[derive(Debug, Clone, Copy)]
struct Baseline {
    level: f32,
    most: f32,
    /// Below 1 if the frames are noisier than those of training, whose noise the search goes by.
    weight: f32,
}

impl Baseline {
    /// Of `values` that had this `spread` in training.
    fn of(mut values: Vec<f32>, spread: f32) -> Self {
        let (median, most) = (quantile(&mut values, 0.5), CLIP * spread);
        values.iter_mut().for_each(|value| *value -= median);
        // The residuals are skewed, and must add up to nothing.
        let mean = values.iter().map(|value| value.min(most).max(-most)).sum::<f32>()
            / values.len().max(1) as f32;
        Self {
            level: median + mean,
            most,
            weight: (NOISIER * spread / robust_spread(values)).min(1.0),
        }
    }

    fn residual(self, value: f32) -> f32 {
        (self.weight * (value - self.level)).min(self.most).max(-self.most)
    }
}

/// The standard deviation of normal `values`, from a quantile that faults hardly move.
pub fn robust_spread(mut values: Vec<f32>) -> f32 {
    let median = quantile(&mut values, 0.5);
    values.iter_mut().for_each(|value| *value = (*value - median).abs());
    quantile(values, 0.8) / 1.2816
}
