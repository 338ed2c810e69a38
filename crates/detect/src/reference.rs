//! What a sound process looks like, and the measuring of a window against that.

use meltwatch_kernel::PixelScale;
use meltwatch_spc::Hotelling;

use crate::Look;
use crate::brightness::ExpectedBrightness;
use crate::engine::Readout;
use crate::intake::Shot;
use crate::look::Ruler;
use crate::motion::{self, MODES};
use crate::trim::trimmed_mean;

/// Frames of a window that may be as unusual as they like: sparks are part of a sound process.
const SPARKS: usize = 2;
/// The residual's excess, the lasting residual's map, too bright, and too dim.
pub(crate) const LASTING_INDICATORS: usize = 4;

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
}

/// What is measured once for each picture, however many windows it is in.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Glance {
    /// In an engineer's terms.
    pub look: Look,
    modes: [f32; MODES],
}

/// A window's statistics before they are held to any limit.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Measurement {
    /// Hotelling's T².
    pub t2: f32,
    /// The residual's variance.
    pub s2: f32,
    /// The indicators of the lasting chart.
    pub lasting: [f32; LASTING_INDICATORS],
    /// The indicators of the motion chart.
    pub motion: [f32; motion::INDICATORS],
    /// How far the brightness is above what is expected.
    pub deviation: f32,
}

impl Reference {
    /// Measures each picture in `pictures`, which have the given `side`.
    pub fn glances(
        &self,
        ruler: &Ruler,
        pictures: &[u8],
        side: usize,
    ) -> impl Iterator<Item = Glance> {
        let mut halved = Vec::new();
        pictures.chunks_exact(side * side).map(move |picture| {
            halved.clear();
            motion::halve(picture, side, &mut halved);
            let mut modes = [0.0; MODES];
            modes
                .iter_mut()
                .zip(self.modes.whiten(&halved))
                .for_each(|(mode, value)| *mode = value);
            Glance { look: ruler.measure(picture, &self.envelope), modes }
        })
    }

    /// Measures one window. The commanded power counts only `with_power`.
    pub fn measure(
        &self,
        readout: Readout,
        shots: &[Shot],
        glances: &[Glance],
        with_power: bool,
    ) -> Measurement {
        let deviations = shots.iter().zip(glances).map(|(shot, glance)| {
            let power_w = shot.info.power_w.filter(|_| with_power);
            self.brightness.deviation(glance.look.brightness, shot.age, power_w)
        });
        let deviation = trimmed_mean(deviations, SPARKS, SPARKS);
        let pixels = readout.map.len() as f32;
        // Fourth powers, so that a few pixels far off outweigh many slightly off.
        let map = self.lasting_residual(readout).map(|z| (z * z) * (z * z)).sum::<f32>() / pixels;
        let excess = trimmed_mean(readout.excess.iter().copied(), 0, SPARKS) / pixels;
        Measurement {
            t2: self.bottleneck.t2(readout.bottleneck),
            s2: readout.squares.iter().sum::<f32>() / (shots.len() as f32 * pixels - 1.0),
            lasting: [excess.sqrt(), map.sqrt().sqrt(), deviation, -deviation],
            motion: motion::indicators(glances.len(), |frame| glances[frame].modes),
            deviation,
        }
    }

    /// Each pixel's residual over the window, in its own standard deviations.
    pub(crate) fn lasting_residual(&self, readout: Readout) -> impl Iterator<Item = f32> {
        let scales = self.map.mean.iter().zip(&self.map.weight);
        readout.map.iter().zip(scales).map(|(sum, (mean, weight))| (sum - mean) * weight)
    }
}
