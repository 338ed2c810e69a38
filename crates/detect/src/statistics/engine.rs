//! Whatever runs the network, the CPU kernel or a GPU, and what it answers.

use meltwatch_kernel::{Architecture, CLASSES, Input};

/// Why an engine could not run the network.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("the network could not be run: {0}")]
pub struct EngineError(pub String);

/// What an [`Engine`] runs on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeviceKind {
    /// The CPU kernel.
    Cpu,
    /// A GPU adapter, which may be software.
    Gpu,
}

/// Runs one model's network. All cameras share one engine.
pub trait Engine: Send + Sync {
    /// The device, as shown to the user.
    fn device(&self) -> String;

    /// The kind of that device.
    fn kind(&self) -> DeviceKind {
        DeviceKind::Cpu
    }

    /// Fills `readouts` for the windows that start at `starts` in `input`.
    #[doc(hidden)]
    fn run(
        &self,
        input: Input,
        starts: &[usize],
        readouts: &mut Readouts,
    ) -> Result<(), EngineError>;
}

/// All that the charts need from the network, one row for each window, laid out as [`Readout`].
#[derive(Debug, Clone)]
pub struct Readouts {
    pub(crate) bottleneck: usize,
    pub(crate) evidence: usize,
    pub(crate) rebuilt: usize,
    pixels: usize,
    values: Vec<f32>,
}

/// The classes of the network's evidence, in their order.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Class {
    /// An alteration that stays.
    Lasting,
    /// One that changes from frame to frame.
    Motion,
}

/// What the network says about one window.
#[derive(Debug, Clone, Copy)]
pub struct Readout<'a> {
    /// The bottleneck.
    pub bottleneck: &'a [f32],
    /// For each [`Class`] and each pixel of the bottleneck, the logarithm of the odds that the window
    /// was altered there. It is empty without a classifier.
    pub evidence: &'a [f32],
    /// For each rebuilt frame, the sum of its squared residual.
    pub squares: &'a [f32],
    /// For each rebuilt frame, the sum of its residual's excess.
    pub excess: &'a [f32],
    /// For each pixel, the sum over those frames of its standardised, clipped residual.
    pub map: &'a [f32],
}

impl<'a> Readout<'a> {
    pub(crate) fn evidence_of(&self, class: Class) -> &'a [f32] {
        let len = self.evidence.len() / CLASSES;
        &self.evidence[class as usize * len..][..len]
    }
}

impl Readouts {
    /// No rows yet.
    pub fn new(architecture: &Architecture) -> Self {
        let (bottleneck, pixels) = (architecture.bottleneck_len(), architecture.pixels());
        let evidence = architecture.evidence_len();
        Self { bottleneck, evidence, rebuilt: architecture.rebuilt(), pixels, values: Vec::new() }
    }

    /// Values in a row.
    pub fn row_len(&self) -> usize {
        self.bottleneck + self.evidence + 2 * self.rebuilt + self.pixels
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
        let (evidence, rest) = rest.split_at(self.evidence);
        let (sums, map) = rest.split_at(2 * self.rebuilt);
        let (squares, excess) = sums.split_at(self.rebuilt);
        Readout { bottleneck, evidence, squares, excess, map }
    }
}
