//! The rules that a scenario must keep.

use std::ops::RangeInclusive;

use meltwatch_frames::{FrameError, FrameFormat, PixelFormat};

use crate::{Camera, Extent, PlacedFault, RandomFaults, Scenario, path};

/// A layer's path is held in memory.
const MAX_LAYER_FRAMES: f32 = 1e7;

/// Why a scenario cannot be simulated.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its variant")]
pub enum ScenarioError {
    #[error(
        "there is no scenario named {name:?}; those built in are {}",
        Scenario::names().collect::<Vec<_>>().join(", ")
    )]
    Unknown { name: String },
    #[error("cannot read the scenario {name}: {cause}")]
    Unreadable { name: String, cause: String },
    #[error("the scenario's {field} must be {rule}")]
    Invalid { field: &'static str, rule: String },
    #[error(transparent)]
    Camera(#[from] FrameError),
}

type Checked<T = ()> = Result<T, ScenarioError>;

/// Checks every rule and gives the format of the camera's frames.
pub(crate) fn check(scenario: &Scenario) -> Checked<FrameFormat> {
    let Scenario { layers, scan, camera, random, placed } = scenario;
    let format = check_camera(camera)?;
    require("layers", *layers > 0, "at least 1")?;
    for side_mm in scan.part_mm {
        within("scan.part_mm", side_mm, 0.5..=1000.0)?;
    }
    let narrowest_mm = scan.part_mm[0].min(scan.part_mm[1]);
    within("scan.corner_mm", scan.corner_mm, 0.0..=narrowest_mm / 2.0)?;
    within("scan.bore_mm", scan.bore_mm, 0.0..=narrowest_mm * 0.9)?;
    within("scan.speed_mm_s", scan.speed_mm_s, 1.0..=20_000.0)?;
    within("scan.hatch_mm", scan.hatch_mm, 0.005..=narrowest_mm / 2.0)?;
    within("scan.rotation_deg", scan.rotation_deg, -360.0..=360.0)?;
    within("scan.power_w", scan.power_w, 1.0..=5000.0)?;
    within("scan.contour_power_w", scan.contour_power_w, 0.0..=2.0 * scan.power_w)?;
    require(
        "scan",
        path::most_frames(scenario) <= MAX_LAYER_FRAMES,
        "smaller, coarser or faster: a layer may have ten million frames at most",
    )?;
    check_random(random)?;
    placed.iter().try_for_each(check_placed)?;
    Ok(format)
}

fn check_camera(camera: &Camera) -> Checked<FrameFormat> {
    let pixels = match camera.bits {
        8 => PixelFormat::Mono8,
        10 => PixelFormat::Mono10,
        12 => PixelFormat::Mono12,
        16 => PixelFormat::Mono16,
        _ => return Err(invalid("camera.bits", "8, 10, 12 or 16")),
    };
    let format = FrameFormat::new(camera.width, camera.height, pixels)?;
    if let Some([column, row]) = camera.pool_px {
        within("camera.pool_px", column, 0.0..=camera.width as f32)?;
        within("camera.pool_px", row, 0.0..=camera.height as f32)?;
    }
    within("camera.magnification", camera.magnification, 0.1..=50.0)?;
    within("camera.rate_hz", camera.rate_hz, 100.0..=100_000.0)?;
    Ok(format)
}

fn check_random(random: &RandomFaults) -> Checked {
    let has_kinds = random.per_layer == 0 || !random.kinds.is_empty();
    require("random.kinds", has_kinds, "a list of at least one kind")?;
    let [least, most] = random.frames;
    require("random.frames", 0 < least && least <= most, "[least, most], both above 0")?;
    let [least, most] = random.strength;
    within("random.strength", least, 0.0..=1.0)?;
    within("random.strength", most, least..=1.0)
}

fn check_placed(fault: &PlacedFault) -> Checked {
    within("placed.strength", fault.strength, 0.0..=1.0)?;
    let has_size = match fault.extent {
        Extent::Run { frames, .. } => frames > 0,
        Extent::Through { layers: [first, last], frames, .. } => first <= last && frames > 0,
        Extent::Zone { layers: [first, last], radius_mm, .. } => first <= last && radius_mm > 0.0,
    };
    require("placed.extent", has_size, "above 0 in size, with its layers as [first, last]")
}

fn within(field: &'static str, value: f32, range: RangeInclusive<f32>) -> Checked {
    let rule = format!("from {} to {}, not {value}", range.start(), range.end());
    require(field, range.contains(&value), &rule)
}

fn require(field: &'static str, holds: bool, rule: &str) -> Checked {
    if holds { Ok(()) } else { Err(invalid(field, rule)) }
}

fn invalid(field: &'static str, rule: &str) -> ScenarioError {
    ScenarioError::Invalid { field, rule: rule.to_owned() }
}
