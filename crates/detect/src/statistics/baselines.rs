//! Two simpler detectors, fitted beside the model so that it can be compared with them.

use meltwatch_spc::{Hotelling, IndividualsChart};
use serde::{Deserialize, Serialize};

use crate::PoolFeatures;

/// The I-MR chart of pool area, and a PCA of each frame's pixels.
#[derive(Debug, Clone, PartialEq)]
pub struct Baselines {
    /// The chart of the core's area; `None` if that never changed.
    pub area: Option<IndividualsChart>,
    /// The principal components of prepared pictures.
    pub pixels: Hotelling,
    /// Their limits.
    pub limits: BaselineStatistics,
}

/// The baselines' statistics for one window.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct BaselineStatistics {
    /// The greatest deviation of an area or of a step between two.
    pub area: f32,
    /// The frames' mean T² within the components.
    pub pixel_t2: f32,
    /// The frames' mean squared distance from the components.
    pub pixel_q: f32,
}

impl Baselines {
    /// Measures the window that has these `pictures` and `looks`.
    pub fn measure(&self, pictures: &[u8], looks: &[PoolFeatures]) -> BaselineStatistics {
        let area = |frame: usize| f64::from(looks[frame].area_px);
        let deviations = (0..looks.len()).filter_map(|frame| {
            Some(self.area?.deviation(area(frame.saturating_sub(1)), area(frame)))
        });
        let mut statistics = BaselineStatistics {
            area: deviations.fold(0.0, f64::max) as f32,
            ..Default::default()
        };
        for picture in pictures.chunks_exact(pictures.len() / looks.len()) {
            let levels: Vec<f32> = picture.iter().map(|&level| level.into()).collect();
            statistics.pixel_t2 += self.pixels.t2(&levels) / looks.len() as f32;
            statistics.pixel_q += self.pixels.q(&levels) / looks.len() as f32;
        }
        statistics
    }

    pub(crate) fn scores(&self, pictures: &[u8], looks: &[PoolFeatures]) -> BaselineScores {
        let (value, limit) = (self.measure(pictures, looks), self.limits);
        let share = |value: f32, limit: f32| if limit > 0.0 { value / limit } else { 0.0 };
        BaselineScores {
            area_imr: share(value.area, limit.area),
            pixel_pca: share(value.pixel_t2, limit.pixel_t2)
                .max(share(value.pixel_q, limit.pixel_q)),
        }
    }
}

/// What the baselines make of a window. Above 1 is a signal.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct BaselineScores {
    /// The I-MR chart of pool area.
    pub area_imr: f32,
    /// The PCA of each frame's pixels.
    pub pixel_pca: f32,
}
