//! What a process in control looks like.

use meltwatch_kernel::PixelScale;
use meltwatch_spc::Hotelling;
use rayon::prelude::*;

use crate::Look;
use crate::brightness::ExpectedBrightness;
use crate::engine::Readout;
use crate::intake::{LEAST_PICTURES, PreparedFrame};
use crate::look::LookMeter;
use crate::modes::{MODES, halve};

/// What phase I learned from the normal windows that it fitted.
#[derive(Debug, Clone, PartialEq)]
pub struct Reference {
    /// T² of the bottleneck.
    pub bottleneck: Hotelling,
    /// The residual of one frame.
    pub residual: PixelScale,
    /// The standardised residual, summed over a window.
    pub map: PixelScale,
    /// The modes of shape of halved pictures, scaled to their usual steps.
    pub modes: Hotelling,
    /// The brightest that each pixel is without spatter.
    pub envelope: Vec<u8>,
    /// The brightness to expect.
    pub brightness: ExpectedBrightness,
    /// The area of the core where the process model expects the usual pool, if there is one.
    pub area_px: Option<f32>,
    /// The frames of a window that S² leaves out, worst first.
    pub spark_frames: usize,
}

/// What is measured once for each picture, however many windows it is in.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct FrameFeatures {
    /// In an engineer's terms.
    pub look: Look,
    pub(crate) modes: [f32; MODES],
}

impl Reference {
    /// Measures each of `frames`, whose `pictures` have the given `side`.
    pub fn features(
        &self,
        meter: &LookMeter,
        frames: &[PreparedFrame],
        pictures: &[u8],
        side: usize,
    ) -> Vec<FrameFeatures> {
        let pairs = frames.par_iter().zip(pictures.par_chunks_exact(side * side));
        let measure = |halved: &mut Vec<f32>, (frame, picture): (&PreparedFrame, &[u8])| {
            halved.clear();
            halve(picture, side, halved);
            let mut modes = [0.0; MODES];
            modes.iter_mut().zip(self.modes.whiten(halved)).for_each(|(mode, value)| *mode = value);
            FrameFeatures { look: meter.measure(picture, &self.envelope, frame.zoom()), modes }
        };
        pairs.with_min_len(LEAST_PICTURES).map_init(Vec::new, measure).collect()
    }

    /// Each pixel's residual over the window, in its own standard deviations.
    pub(crate) fn lasting_residual(&self, readout: Readout) -> impl Iterator<Item = f32> {
        let scales = self.map.mean.iter().zip(&self.map.weight);
        readout.map.iter().zip(scales).map(|(sum, (mean, weight))| (sum - mean) * weight)
    }
}
