//! The statistics of a window, as formats 1 and 2 have them.

use std::collections::BTreeMap;

use meltwatch_kernel::PixelScale;
use meltwatch_spc::Hotelling;
use serde::Deserialize;

use super::modes::modes_of;
use super::{Appearance, ExpectedBrightness, lasting, motion};
use crate::charts::Scale;
use crate::statistics::{Measurement, Readout, Window};
use crate::{PoolFeatures, Statistics};

/// Grey levels for each standard deviation in an event's residual picture.
const RESIDUAL_CONTRAST: f32 = 16.0;

/// What such a model holds beyond a newer one.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Legacy {
    pub(crate) appearance: Appearance,
    /// The standardised residual, summed over a window.
    pub(crate) map: PixelScale,
    /// The modes of shape of halved pictures, scaled to their usual steps.
    pub(crate) modes: Hotelling,
    pub(crate) brightness: ExpectedBrightness,
    /// One for each calibration.
    pub(crate) scalings: Vec<Scaling>,
}

/// How a calibration makes one statistic of a chart's indicators. Charts go by their names.
#[derive(Debug, Clone, PartialEq, Deserialize)]
pub(crate) struct Scaling {
    /// How the logarithm of each indicator grows with the zoom below and above 1.
    #[serde(default)]
    trends: BTreeMap<String, Vec<[f32; 2]>>,
    #[serde(default)]
    lasting: Vec<Scale>,
    #[serde(default)]
    motion: Vec<Scale>,
}

impl Legacy {
    /// Measures a `window`, whose frames have these `pictures` and `looks`, for a `calibration`.
    pub(crate) fn measure(
        &self,
        window: &Window,
        (pictures, looks): (&[u8], &[PoolFeatures]),
        calibration: usize,
        with_power: bool,
    ) -> Measurement {
        let (scaling, frames) = (&self.scalings[calibration], window.frames);
        let zooms = frames.iter().map(|frame| frame.zoom().ln());
        let zoom = zooms.fold([0.0; 2], |[low, high], z| [low + z.min(0.0), high + z.max(0.0)]);
        let zoom = zoom.map(|sum| sum / frames.len() as f32);
        let at_usual_size = |chart: &str, at: usize, value: f32| match scaling
            .trends
            .get(chart)
            .and_then(|trends| trends.get(at))
        {
            Some([below, above]) => {
                value / (below * zoom[0] + above * zoom[1]).clamp(-2.0, 2.0).exp()
            }
            None => value,
        };
        let most_unusual = |chart: &str, scales: &[Scale], indicators: &[f32]| {
            let each = scales.iter().zip(indicators).enumerate();
            let places = each.map(|(at, (scale, &it))| scale.place(at_usual_size(chart, at, it)));
            places.reduce(f32::max).unwrap_or(0.0)
        };
        let deviation = self.brightness.deviation(frames, looks, with_power);
        let lasting = lasting::indicators(window, self.residual(window.readout), deviation);
        let motion = motion::indicators(frames, &modes_of(&self.modes, pictures, frames.len()));
        let Statistics { t2, s2, measured, .. } = window.measure().statistics;
        let statistics = Statistics {
            t2: at_usual_size("t2", 0, t2),
            s2: at_usual_size("s2", 0, s2),
            lasting: most_unusual("lasting", &scaling.lasting, &lasting),
            motion: most_unusual("motion", &scaling.motion, &motion),
            drift: 0.0,
            measured: at_usual_size("measured", 0, measured),
        };
        Measurement { statistics, deviation }
    }

    /// An event's picture of where its frames differ from normal.
    pub(crate) fn residual_picture(&self, readout: Readout) -> Vec<u8> {
        self.residual(readout).map(|z| (128.0 + RESIDUAL_CONTRAST * z) as u8).collect()
    }

    /// Whether it is for pictures of this `side`.
    pub(crate) fn fits(&self, side: usize) -> bool {
        [self.map.mean.len(), self.map.weight.len()] == [side * side; 2]
            && self.modes.parts().0.len() == (side / 2).pow(2)
            && self.appearance.fits(side * side)
    }

    /// Each pixel's residual over the window, in its own standard deviations.
    fn residual(&self, readout: Readout) -> impl Iterator<Item = f32> {
        let scales = self.map.mean.iter().zip(&self.map.weight);
        readout.map.iter().zip(scales).map(|(sum, (mean, weight))| (sum - mean) * weight)
    }
}
