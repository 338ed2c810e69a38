//! The rules that a scenario must keep.

use std::ops::RangeInclusive;

use meltwatch_frames::{FrameFormat, PixelFormat};

use crate::path::COMMAND_S;
use crate::{
    Camera, Extent, Part, PlacedFault, ScanCommand, Scenario, ScenarioError, plate, toolpath,
};

/// A layer's path is held in memory.
const MAX_STEPS: f32 = 1e7;
/// No plate reaches further from its middle.
const PLATE_MM: RangeInclusive<f32> = -1000.0..=1000.0;
const SPEED_MM_S: RangeInclusive<f32> = 1.0..=20_000.0;

type Checked<T = ()> = Result<T, ScenarioError>;

/// Checks every rule and gives the format of the camera's frames.
pub(crate) fn check(scenario: &Scenario) -> Checked<FrameFormat> {
    let Scenario { layers, scan, camera, placed, parts, .. } = scenario;
    let format = check_camera(camera)?;
    require("layers", *layers > 0, "at least 1")?;
    require("layer_step", scenario.layer_step > 0, "at least 1")?;
    let span = (layers - 1).checked_mul(scenario.layer_step);
    let last = span.and_then(|span| span.checked_add(scenario.first_layer));
    require("layers", last.is_some(), "fewer: the last one's number is too large")?;
    for side_mm in scan.part_mm {
        within("scan.part_mm", side_mm, 0.5..=1000.0)?;
    }
    let narrowest_mm = scan.part_mm[0].min(scan.part_mm[1]);
    within("scan.corner_mm", scan.corner_mm, 0.0..=narrowest_mm / 2.0)?;
    within("scan.bore_mm", scan.bore_mm, 0.0..=narrowest_mm * 0.9)?;
    within("scan.speed_mm_s", scan.speed_mm_s, SPEED_MM_S)?;
    within("scan.hatch_mm", scan.hatch_mm, 0.005..=narrowest_mm / 2.0)?;
    within("scan.rotation_deg", scan.rotation_deg, -360.0..=360.0)?;
    within("scan.power_w", scan.power_w, 1.0..=5000.0)?;
    within("scan.contour_power_w", scan.contour_power_w, 0.0..=2.0 * scan.power_w)?;
    within("scan.contour_speed_mm_s", scan.contour_speed(), SPEED_MM_S)?;
    within("scan.turn_ms", scan.turn_ms.unwrap_or(0.0), 0.0..=1000.0)?;
    within("scan.jump_ms", scan.jump_ms, 0.01..=1000.0)?;
    parts.iter().try_for_each(|part| check_part(part, scenario))?;
    check_length(scenario)?;
    check_machine(scenario)?;
    check_defects(scenario)?;
    check_random(scenario)?;
    placed.iter().try_for_each(check_placed)?;
    Ok(format)
}

/// Commands that are given must be as plausible as those that are planned.
pub(crate) fn check_commands(commands: &[ScanCommand]) -> Checked {
    let fits = |&ScanCommand { position, power_w, .. }: &ScanCommand| {
        [position.x_mm, position.y_mm].iter().all(|mm| PLATE_MM.contains(mm))
            && (0.0..=10_000.0).contains(&power_w)
    };
    let cause = if commands.len() as f32 > MAX_STEPS {
        "a layer may have ten million at most".to_owned()
    } else if let Some(at) = commands.iter().position(|command| !fits(command)) {
        format!("number {} must lie within ±1000 mm and from 0 to 10000 W", at + 1)
    } else if !commands.iter().any(|command| command.trigger) {
        "none of them triggers the camera".to_owned()
    } else {
        return Ok(());
    };
    Err(ScenarioError::Commands { cause })
}

fn check_length(scenario: &Scenario) -> Checked {
    if scenario.parts.is_empty() {
        let rule = "smaller, coarser or faster: a layer may have ten million frames at most";
        require("scan", plate::most_frames(scenario) <= MAX_STEPS, rule)?;
    }
    // These are worked out command by command.
    let by_command = !scenario.parts.is_empty() || scenario.melt.heat > 0.0;
    let fits = !by_command || toolpath::longest_s(scenario) <= MAX_STEPS * COMMAND_S;
    require("scan", fits, "smaller, coarser or faster: with parts or heat, a layer may last 100 s")
}

fn check_part(part: &Part, scenario: &Scenario) -> Checked {
    let scan = &scenario.scan;
    let powers_w = 0.1 * scan.power_w..=3.0 * scan.power_w;
    for axis in 0..2 {
        within("parts.size_mm", part.size_mm[axis], (2.0 * scan.hatch_mm).max(0.5)..=1000.0)?;
        within("parts.at_mm", part.at_mm[axis], PLATE_MM)?;
    }
    within("parts.turned_deg", part.turned_deg, -360.0..=360.0)?;
    within("parts.power_w", part.power_w.unwrap_or(scan.power_w), powers_w.clone())?;
    within("parts.speed_mm_s", part.speed_mm_s.unwrap_or(scan.speed_mm_s), SPEED_MM_S)?;
    let mut share_left = 1.0;
    for skin in [part.downskin, part.upskin].into_iter().flatten() {
        require("skin's layers", skin.layers[0] <= skin.layers[1], "[first, last]")?;
        within("skin's share", skin.share, 0.0..=share_left)?;
        within("skin's power_w", skin.power_w, powers_w.clone())?;
        within("skin's speed_mm_s", skin.speed_mm_s, SPEED_MM_S)?;
        share_left -= skin.share;
    }
    Ok(())
}

fn check_machine(scenario: &Scenario) -> Checked {
    let Scenario { scan, laser, melt, gas, optics, daq, .. } = scenario;
    let rules = [
        ("laser.delivered", laser.delivered, 0.1..=2.0),
        ("laser.idle_w", laser.idle_w, 0.0..=0.05 * scan.power_w),
        ("laser.pulse_hz", laser.pulse_hz, 0.0..=1e6),
        ("laser.pulse_depth", laser.pulse_depth, 0.0..=1.0),
        ("melt.power_exponent", melt.power_exponent, 0.1..=3.0),
        ("melt.speed_exponent", melt.speed_exponent, 0.0..=2.0),
        ("melt.lag_ms", melt.lag_ms, 0.0..=10.0),
        ("melt.heat", melt.heat, 0.0..=10.0),
        ("melt.diffusivity_mm2_s", melt.diffusivity_mm2_s, 0.1..=200.0),
        ("melt.cooling_ms", melt.cooling_ms, 0.5..=50.0),
        ("melt.warming", melt.warming, 0.0..=2.0),
        ("gas.towards_deg", gas.towards_deg, -360.0..=360.0),
        ("gas.plume_level", gas.plume_level, 0.0..=255.0),
        ("gas.shading", gas.shading, 0.0..=0.9),
        ("optics.falloff", optics.falloff, 0.0..=0.9),
        ("optics.tilt", optics.tilt[0], -1.0..=1.0),
        ("optics.tilt", optics.tilt[1], -1.0..=1.0),
        ("optics.shift_px", optics.shift_px, 0.0..=1000.0),
        ("optics.shift_deg", optics.shift_deg, -360.0..=360.0),
        ("optics.soiling", optics.soiling, 0.0..=0.9),
        ("daq.offset_ms", daq.offset_ms, 0.0..=1000.0),
        ("daq.power_gain", daq.power_gain, 0.1..=10.0),
        ("daq.noise_w", daq.noise_w, 0.0..=1000.0),
    ];
    rules.into_iter().try_for_each(|(field, value, range)| within(field, value, range))?;
    let has_pulses = laser.pulse_depth == 0.0 || laser.pulse_hz > 0.0;
    require("laser.pulse_hz", has_pulses, "above 0 where there is a pulse_depth")
}

fn check_defects(Scenario { defects, camera, .. }: &Scenario) -> Checked {
    let inside = |&[column, row]: &[u32; 2]| column < camera.width && row < camera.height;
    let rule = "a list of [column, row] within the frame";
    require("defects.hot_px", defects.hot_px.iter().all(inside), rule)?;
    require("defects.dead_px", defects.dead_px.iter().all(inside), rule)?;
    require("defects.lost_every", defects.lost_every != 1, "0 for none, or at least 2")?;
    within("defects.lost_share", defects.lost_share, 0.0..=0.9)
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
    within("camera.black_level", camera.black_level, 0.0..=128.0)?;
    within("camera.gain", camera.gain, 0.05..=20.0)?;
    Ok(format)
}

fn check_random(Scenario { random, parts, .. }: &Scenario) -> Checked {
    let has_kinds = random.per_layer == 0 || !random.kinds.is_empty();
    require("random.kinds", has_kinds, "a list of at least one kind")?;
    let [least, most] = random.frames;
    require("random.frames", 0 < least && least <= most, "[least, most], both above 0")?;
    if let Some([least, most]) = random.duration_ms {
        within("random.duration_ms", least, 0.01..=1e5)?;
        within("random.duration_ms", most, least..=1e5)?;
    }
    let exists = |&part: &u32| (1..=parts.len().max(1)).contains(&(part as usize));
    require("random.parts", random.parts.iter().all(exists), "numbers of parts, from 1")?;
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
