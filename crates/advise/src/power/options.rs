//! What the power advice may do.

use serde::Serialize;

use crate::AdviseError;
use crate::error::require;

/// How often the power may change.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Per {
    /// With every row of the commands.
    Row,
    /// From one track to the next.
    Track,
}

/// What the advice may do.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PowerOptions {
    /// The greatest change, as a share of the planned power.
    pub limit: f32,
    /// How often the power may change.
    pub per: Per,
    /// The infill's pool area in pixels. Unless given, it is the mean that the plan would give.
    pub target_px: Option<f32>,
    /// The time between rows. Unless given it is 10, or 100 where each row is a frame.
    pub row_us: Option<f32>,
}

impl Default for PowerOptions {
    fn default() -> Self {
        Self { limit: 0.3, per: Per::Row, target_px: None, row_us: None }
    }
}

impl PowerOptions {
    pub(super) fn check(&self) -> Result<(), AdviseError> {
        let Self { limit, target_px, row_us, .. } = *self;
        require(
            (0.0..=0.9).contains(&limit),
            "the limit must be a share from 0 to 0.9, such as 0.3",
        )?;
        let is_area = target_px.is_none_or(|area| area > 0.0 && area.is_finite());
        require(is_area, "the target must be an area in pixels, above 0")?;
        let is_time = row_us.is_none_or(|us| (0.1..=10_000.0).contains(&us));
        require(is_time, "rows must be from 0.1 to 10000 µs apart")
    }
}
