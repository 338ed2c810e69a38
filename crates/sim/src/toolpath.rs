//! The path that a scenario plans: over its parts, or over a single plate if it has none.

use crate::path::Path;
use crate::{Scenario, hatch, plate};

/// The scenario's own path for a layer.
pub(crate) fn planned(scenario: &Scenario, layer: u32) -> Path {
    let mut path = match scenario.parts[..] {
        [] => plate::path(scenario, layer),
        _ => Path::following(scenario, &hatch::commands(scenario, layer)),
    };
    if scenario.camera.pauses {
        path.steps.iter_mut().for_each(|step| step.command.trigger &= step.is_lit());
    }
    path
}

/// Longer than any planned layer lasts, whichever way its hatch runs.
pub(crate) fn longest_s(scenario: &Scenario) -> f32 {
    match scenario.parts[..] {
        [] => plate::most_frames(scenario) / scenario.camera.rate_hz,
        _ => hatch::longest_s(scenario),
    }
}
