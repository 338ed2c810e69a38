//! What the laser is told to do in a layer, whichever file that comes from.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use meltwatch_frames::{FrameInfo, Position};

use crate::ScanVector;
use crate::error::Cause;
use crate::table::SpoiltRows;
use meltwatch_frames::quantile;

/// The bit of an XYPT trigger that fires the melt-pool camera.
const CAMERA_BIT: u64 = 2;
/// The time from one row of an XYPT file to the next.
pub const XYPT_ROW_NS: u64 = 10_000;
pub(crate) const ROW_NS: f64 = XYPT_ROW_NS as f64;

/// A machine's highest power, and the way from one frame or row to the next, lie within these. A
/// value in another unit, which is a thousand times as large or as small, does not.
pub(crate) const POWERS_W: RangeInclusive<f32> = 5.0..=10_000.0;
const STEPS_MM: RangeInclusive<f32> = 3e-4..=5.0;
/// No build plate reaches so far from its origin.
const FARTHEST_MM: f32 = 3000.0;
/// Fewer rows than this say too little of the machine.
const LEAST_QUESTIONED: usize = 50;

pub(crate) fn fires(trigger: f64) -> bool {
    trigger as u64 & CAMERA_BIT != 0
}

/// One row of scan commands.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ScanRow {
    /// Where the laser points.
    pub position: Position,
    /// Its power.
    pub power_w: f32,
    /// Whether the camera takes a frame. In a table without triggers it always does.
    pub trigger: bool,
    /// The part, where a header names that column.
    pub part: Option<u32>,
}

/// What the machine was told to do when it took a frame.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Command {
    /// `None` where the row is spoilt.
    pub(crate) position: Option<Position>,
    pub(crate) power_w: Option<f32>,
    pub(crate) part: Option<u32>,
    /// Its table's number among those of its recording, and its row's number in that table.
    pub(crate) origin: Option<(u32, u64)>,
    /// The rows since the previous frame's, which is the time between the two.
    pub(crate) rows_since: u32,
    /// Since the first row. A table with one row for each frame has no clock.
    pub(crate) time_ns: Option<u64>,
}

impl Command {
    /// What it says of the frame with this `index` in this `layer`.
    pub(crate) fn of_frame(self, layer: u32, index: u64) -> FrameInfo {
        let Self { position, power_w, part, time_ns, .. } = self;
        FrameInfo { layer, index, time_ns, part, position, power_w }
    }
}

/// The scan commands of a file or a layer.
#[derive(Debug, Default, PartialEq)]
pub struct ScanPath {
    /// One for each frame that was asked for.
    pub(crate) frames: Vec<Command>,
    /// Empty if only the frames were wanted, which is several times as fast.
    pub(crate) rows: Vec<ScanRow>,
    pub(crate) row_count: u64,
    /// What a slicer's file has in place of rows.
    pub(crate) vectors: Vec<ScanVector>,
    /// Where each file's rows begin, if it joins those of a layer.
    pub(crate) files: Vec<(PathBuf, usize)>,
    /// The time that all rows take, or 0 if they have no clock.
    pub(crate) duration_ns: u64,
    /// Whether it had to be guessed what the fourth column is.
    pub(crate) guessed: bool,
    /// What is wrong with the first spoilt row, and how many more there are.
    pub(crate) flaw: Option<String>,
    /// Signs that its columns are not what they are taken for.
    pub(crate) doubts: Vec<String>,
    /// Of the powers as a table writes them.
    pub(crate) watts_per_unit: Option<f64>,
}

impl ScanPath {
    /// Its rows, in order.
    pub fn rows(&self) -> &[ScanRow] {
        &self.rows
    }

    /// Its vectors, in the order of exposure, if it comes from a slicer's file. It then has no rows.
    pub fn vectors(&self) -> &[ScanVector] {
        &self.vectors
    }

    /// Notes the positions and powers among `values` that no machine has.
    pub(crate) fn question(
        &mut self,
        values: impl Iterator<Item = (Option<Position>, Option<f32>)>,
    ) {
        let (mut steps, mut before) = (Vec::new(), None::<Position>);
        let (mut count, mut farthest, mut highest) = (0, 0_f32, 0_f32);
        for (position, power_w) in values {
            (count, highest) = (count + 1, highest.max(power_w.unwrap_or(0.0)));
            let Some(at) = position else { continue };
            farthest = farthest.max(at.x_mm.abs()).max(at.y_mm.abs());
            let step = before.replace(at).map(|it| (at.x_mm - it.x_mm).hypot(at.y_mm - it.y_mm));
            steps.extend(step.filter(|&step| step > 0.0));
        }
        let step = (steps.len() >= LEAST_QUESTIONED).then(|| quantile(steps, 0.5));
        let mut doubt = |what: String, example: &str| {
            let advice = format!("if that is another unit, give it in a header, as in {example}");
            self.doubts.push(format!("{what}, as on no machine; {advice}"));
        };
        if count >= LEAST_QUESTIONED && highest > 0.0 && !POWERS_W.contains(&highest) {
            doubt(format!("its highest power is {highest} W"), "power (kW)");
        }
        if let Some(step) = step.filter(|step| !STEPS_MM.contains(step)) {
            doubt(format!("its positions lie {step} mm apart"), "x (µm) or x (m)");
        } else if farthest > FARTHEST_MM {
            doubt(format!("its positions reach {farthest} mm"), "x (µm)");
        }
    }

    pub(crate) fn tell_doubts(&self, file: &Path) {
        self.doubts.iter().for_each(|doubt| tracing::warn!("{}: {doubt}", file.display()));
    }
}

impl From<Vec<ScanVector>> for ScanPath {
    fn from(vectors: Vec<ScanVector>) -> Self {
        Self { vectors, ..Self::default() }
    }
}

/// Gathers commands row by row.
#[derive(Default)]
pub(crate) struct Triggers {
    fired: Vec<(u64, Command)>,
    /// The rows of which it cannot be read whether they take a frame.
    unknown: Vec<u64>,
    spoilt: SpoiltRows,
}

impl Triggers {
    pub(crate) fn push(&mut self, row: u64, command: Command, flaw: Option<Cause>) {
        self.fired.push((row, command));
        self.spoilt.push(flaw);
    }

    pub(crate) fn push_unknown(&mut self, row: u64, flaw: Cause) {
        self.unknown.push(row);
        self.spoilt.push(Some(flaw));
    }

    /// `frames` is how many the camera took, where that is known.
    pub(crate) fn finish(
        mut self,
        rows: u64,
        row_ns: Option<f64>,
        frames: Option<u64>,
    ) -> Result<ScanPath, Cause> {
        let (read, spoilt) = (self.fired.len() + self.unknown.len(), self.spoilt.count);
        let too_many = spoilt == read || (spoilt > 1 && 10 * spoilt > read);
        let flaw = std::mem::take(&mut self.spoilt).finish(too_many)?;
        self.settle_unknown(frames.unwrap_or(u64::MAX));

        let row_ns = row_ns.filter(|_| (self.fired.len() as u64) < rows);
        let mut after_previous = 0;
        let timed = self.fired.into_iter().map(|(row, command)| {
            let rows_since = row + 1 - std::mem::replace(&mut after_previous, row + 1);
            let time_ns = row_ns.map(|row_ns| (row as f64 * row_ns).round() as u64);
            let rows_since = rows_since.try_into().unwrap_or(u32::MAX);
            Command { origin: Some((0, row)), rows_since, time_ns, ..command }
        });
        let duration_ns = (rows as f64 * row_ns.unwrap_or(0.0)).round() as u64;
        let frames = Vec::from_iter(timed);
        let mut path = ScanPath { row_count: rows, duration_ns, flaw, ..ScanPath::default() };
        path.question(frames.iter().map(|command| (command.position, command.power_w)));
        Ok(ScanPath { frames, ..path })
    }

    /// A row whose trigger is spoilt took a frame if the camera's rhythm has room for one there,
    /// and the other rows take fewer than `frames`.
    fn settle_unknown(&mut self, frames: u64) {
        let steps = self.fired.windows(2).map(|pair| pair[1].0 - pair[0].0);
        let shortest =
            if self.unknown.is_empty() { 0 } else { quantile(steps.collect::<Vec<_>>(), 0.1) };
        let mut rooms: Vec<_> = (self.unknown.iter())
            .map(|&row| {
                let next = self.fired.partition_point(|&(fired, _)| fired < row);
                let around = self.fired[next.saturating_sub(1)..].iter().take(2);
                (around.map(|(fired, _)| fired.abs_diff(row)).min().unwrap_or(0), row)
            })
            .filter(|&(room, _)| room >= shortest)
            .collect();
        // The closer to the rhythm, the likelier.
        rooms.sort_unstable();
        let lacking = frames.saturating_sub(self.fired.len() as u64) as usize;
        self.fired
            .extend(rooms.into_iter().take(lacking).map(|(_, row)| (row, Command::default())));
        self.fired.sort_by_key(|&(row, _)| row);
    }
}
