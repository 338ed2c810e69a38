//! One straight line of a scan path that has no times.

use std::sync::Arc;

use meltwatch_frames::Position;
use serde::Serialize;

/// What a vector is for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum VectorKind {
    /// It fills the part.
    #[default]
    Hatch,
    /// It follows the outline.
    Contour,
    /// It builds a support.
    Support,
    /// It lies in a surface that faces up or down.
    Skin,
}

/// One straight line with the laser on.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ScanVector {
    /// Where it begins.
    pub from: Position,
    /// Where it ends.
    pub to: Position,
    /// The laser's power, if it is known.
    pub power_w: Option<f32>,
    /// Its speed, likewise.
    pub speed_mm_s: Option<f32>,
    /// Its part, if the file numbers them.
    pub part: Option<u32>,
    /// The name of its part, if the file gives one.
    pub part_name: Option<Arc<str>>,
    /// What it is for.
    pub kind: VectorKind,
    /// Its laser, counted from 1.
    pub laser: u32,
}

impl ScanVector {
    /// Its length.
    pub fn length_mm(&self) -> f32 {
        self.from.distance_to_line_mm([self.to; 2])
    }
}
