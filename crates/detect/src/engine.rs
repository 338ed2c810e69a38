//! Whatever runs the network: the CPU kernel here, or a GPU.

use std::sync::{Mutex, PoisonError};

use meltwatch_kernel::{Architecture, BATCH, Isa, Network, PixelScale, Scratch, Sink, Weights};
use rayon::prelude::*;

use crate::Model;

/// Multiply-adds from which other threads are woken: about two milliseconds' work. For a live
/// camera's small batches that would cost more than it saves.
const WORTH_SHARING: usize = 120_000_000;

/// Why an engine could not run the network.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("the network could not be run: {0}")]
pub struct EngineError(pub String);

/// Runs one model's network. All cameras share one engine.
pub trait Engine: Send + Sync {
    /// The device, as shown to the user.
    fn device(&self) -> String;

    /// Fills `readouts` for the windows that start at `starts` in `pictures`.
    #[doc(hidden)]
    fn run(
        &self,
        pictures: &[u8],
        starts: &[usize],
        readouts: &mut Readouts,
    ) -> Result<(), EngineError>;
}

/// All that the charts need from the network, one row for each window, laid out as [`Readout`].
#[derive(Debug, Clone)]
pub struct Readouts {
    bottleneck: usize,
    window: usize,
    pixels: usize,
    values: Vec<f32>,
}

/// What the network says about one window.
#[derive(Debug, Clone, Copy)]
pub struct Readout<'a> {
    /// The bottleneck.
    pub bottleneck: &'a [f32],
    /// For each frame, the sum of its squared residual.
    pub squares: &'a [f32],
    /// For each frame, the sum of its residual's excess.
    pub excess: &'a [f32],
    /// For each pixel, the sum over the frames of its standardised, clipped residual.
    pub map: &'a [f32],
}

impl Readouts {
    /// No rows yet.
    pub fn new(architecture: &Architecture) -> Self {
        let (bottleneck, pixels) = (architecture.bottleneck_len(), architecture.pixels());
        Self { bottleneck, window: architecture.window, pixels, values: Vec::new() }
    }

    /// Values in a row.
    pub fn row_len(&self) -> usize {
        self.bottleneck + 2 * self.window + self.pixels
    }

    /// Replaces the rows with `windows` rows of zeros, for an engine to fill.
    pub fn reset(&mut self, windows: usize) -> &mut [f32] {
        self.values.clear();
        self.values.resize(windows * self.row_len(), 0.0);
        &mut self.values
    }

    /// Refuses an answer that is not one row of numbers for each of so many `windows`. A NaN passes
    /// no limit, and would read as a process in control.
    pub fn check(&self, windows: usize) -> Result<(), EngineError> {
        if self.values.len() != windows * self.row_len() {
            return Err(EngineError("a window was left out".into()));
        }
        match self.values.iter().fold(true, |all, value| all & value.is_finite()) {
            true => Ok(()),
            false => Err(EngineError("it gave a value that is not a number".into())),
        }
    }

    /// The rows.
    pub fn iter(&self) -> impl Iterator<Item = Readout<'_>> {
        (0..self.values.len() / self.row_len()).map(|window| self.get(window))
    }

    /// The row of one window.
    pub fn get(&self, window: usize) -> Readout<'_> {
        let row = &self.values[window * self.row_len()..][..self.row_len()];
        let (bottleneck, rest) = row.split_at(self.bottleneck);
        let (sums, map) = rest.split_at(2 * self.window);
        let (squares, excess) = sums.split_at(self.window);
        Readout { bottleneck, squares, excess, map }
    }
}

/// The fused SIMD kernel, spread over all cores.
#[derive(Debug)]
pub struct CpuEngine {
    isa: Isa,
    network: Network,
    residual: PixelScale,
    /// The most windows that the caller's own thread runs.
    most_alone: usize,
    /// Working memory that no thread is using now.
    idle: Mutex<Vec<Scratch>>,
}

impl CpuEngine {
    /// Packs the model's weights for the fastest instruction set of this processor.
    pub fn new(model: &Model) -> Self {
        let parts = model.parts();
        Self::from_parts(&parts.weights, parts.reference.residual.clone(), Isa::best())
    }

    #[doc(hidden)]
    pub fn from_parts(weights: &Weights, residual: PixelScale, isa: Isa) -> Self {
        let most_alone = BATCH.max(WORTH_SHARING / weights.architecture().multiply_adds(1));
        Self {
            isa,
            network: Network::new(weights, isa),
            residual,
            most_alone,
            idle: Mutex::default(),
        }
    }
}

impl Engine for CpuEngine {
    fn device(&self) -> String {
        format!("cpu ({}, {} threads)", self.isa, rayon::current_num_threads())
    }

    fn run(
        &self,
        pictures: &[u8],
        starts: &[usize],
        readouts: &mut Readouts,
    ) -> Result<(), EngineError> {
        let (bottleneck, window, row_len) =
            (readouts.bottleneck, readouts.window, readouts.row_len());
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let run = |(starts, rows): (&[usize], &mut [f32])| {
            let spare = idle().pop();
            let mut scratch = spare.unwrap_or_else(|| self.network.scratch());
            let mut sink = Rows { engine: self, bottleneck, window, row_len, rows };
            self.network.run(&mut scratch, pictures, starts, &mut sink);
            idle().push(scratch);
        };
        let rows = readouts.reset(starts.len());
        if starts.len() <= self.most_alone {
            run((starts, rows));
        } else {
            let batches = starts.par_chunks(BATCH).zip(rows.par_chunks_mut(BATCH * row_len));
            // One at a time, so that a thread that starts late leaves no other waiting.
            batches.with_max_len(1).for_each(run);
        }
        Ok(())
    }
}

struct Rows<'a> {
    engine: &'a CpuEngine,
    bottleneck: usize,
    window: usize,
    row_len: usize,
    rows: &'a mut [f32],
}

impl Sink for Rows<'_> {
    fn bottleneck(&mut self, window: usize, values: impl Iterator<Item = f32>) {
        let row = &mut self.rows[window * self.row_len..];
        values.enumerate().for_each(|(at, value)| row[at] = value);
    }

    fn frame(&mut self, window: usize, step: usize, frame: &[f32], reconstruction: &[f32]) {
        let row = &mut self.rows[window * self.row_len..][self.bottleneck..self.row_len];
        let (sums, map) = row.split_at_mut(2 * self.window);
        let residual = self.engine.residual.sum(self.engine.isa, frame, reconstruction, map);
        (sums[step], sums[self.window + step]) = (residual.squares, residual.excess);
    }
}
