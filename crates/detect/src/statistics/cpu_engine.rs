//! Runs the network on the CPU.

use std::sync::{Mutex, PoisonError};

use meltwatch_kernel::{BATCH, Input, Isa, Network, PixelScale, Scratch, Sink, Weights};
use rayon::prelude::*;

use crate::statistics::Readouts;
use crate::{Engine, EngineError};

/// Multiply-adds from which other threads are woken: a millisecond or two of work. For a live
/// camera's small batches that would cost more than it saves.
const WORTH_SHARING: usize = 30_000_000;

/// The parts into which a call is cut, for each thread.
const TURNS: usize = 4;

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
        input: Input,
        starts: &[usize],
        readouts: &mut Readouts,
    ) -> Result<(), EngineError> {
        let (encoded, rebuilt, row_len) =
            (readouts.bottleneck + readouts.evidence, readouts.rebuilt, readouts.row_len());
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let run = |(starts, rows): (&[usize], &mut [f32])| {
            let spare = idle().pop();
            let mut scratch = spare.unwrap_or_else(|| self.network.scratch());
            let mut sink = Rows { engine: self, encoded, rebuilt, row_len, rows };
            self.network.run(&mut scratch, input, starts, &mut sink);
            idle().push(scratch);
        };
        let rows = readouts.reset(starts.len());
        if starts.len() <= self.most_alone {
            run((starts, rows));
        } else {
            // Batches in a row share their frames, but each thread is to get several turns.
            let turns = TURNS * rayon::current_num_threads();
            let windows = BATCH * (starts.len() / BATCH / turns).max(1);
            let batches = starts.par_chunks(windows).zip(rows.par_chunks_mut(windows * row_len));
            // One at a time, so that a thread that starts late leaves no other waiting.
            batches.with_max_len(1).for_each(run);
        }
        Ok(())
    }
}

struct Rows<'a> {
    engine: &'a CpuEngine,
    /// Values in the bottleneck and the evidence.
    encoded: usize,
    rebuilt: usize,
    row_len: usize,
    rows: &'a mut [f32],
}

impl Sink for Rows<'_> {
    fn window(&mut self, window: usize, bottleneck: &[f32], evidence: &[f32]) {
        let (first, second) =
            self.rows[window * self.row_len..][..self.encoded].split_at_mut(bottleneck.len());
        first.copy_from_slice(bottleneck);
        second.copy_from_slice(evidence);
    }

    fn frame(&mut self, window: usize, step: usize, frame: &[f32], reconstruction: &[f32]) {
        let row = &mut self.rows[window * self.row_len..][self.encoded..self.row_len];
        let (sums, map) = row.split_at_mut(2 * self.rebuilt);
        let residual = self.engine.residual.sum(self.engine.isa, frame, reconstruction, map);
        (sums[step], sums[self.rebuilt + step]) = (residual.squares, residual.excess);
    }
}
