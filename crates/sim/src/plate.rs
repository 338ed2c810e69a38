//! The path over the single plate of a scenario without parts, with one step for each frame.

use std::f32::consts::{FRAC_PI_2, PI, TAU};

use meltwatch_frames::Position;

use crate::path::{InTrack, Path, Step};
use crate::{Scan, ScanCommand, Scenario};

/// The position and heading at each frame of a track.
type Track = Vec<(Position, f32)>;

pub(crate) fn path(scenario: &Scenario, layer: u32) -> Path {
    let (scan, rate_hz) = (&scenario.scan, scenario.camera.rate_hz);
    let contour_step_mm = scan.contour_speed() / rate_hz;
    let contours = [outline(scan, contour_step_mm), bore(scan, contour_step_mm)];
    let infill = infill(scan, scan.speed_mm_s / rate_hz, scan.hatch_angle(layer) as f32);
    let tracks = (contours.iter().map(|track| (track, scan.contour_power_w, scan.contour_speed())))
        .chain(infill.iter().map(|track| (track, scan.power_w, scan.speed_mm_s)))
        .filter(|&(track, power_w, _)| power_w > 0.0 && !track.is_empty());
    let command =
        |position, power_w| ScanCommand { position, power_w, trigger: true, part: Some(1) };

    let mut steps = Vec::new();
    for (number, (track, power_w, speed_mm_s)) in (0..).zip(tracks) {
        let dark = Step::dark(command(track[0].0, scenario.laser.idle_w));
        steps.extend((0..dark_frames(scenario)).map(|_| dark));
        steps.extend((0..).zip(track).map(|(step, &(position, heading))| {
            let track = Some(InTrack { number, step });
            Step { command: command(position, power_w), heading, speed_mm_s, track }
        }));
    }
    Path { steps, step_ns: scenario.camera.period_ns() }
}

/// More frames than any layer has, whichever way its hatch runs.
pub(crate) fn most_frames(scenario: &Scenario) -> f32 {
    let scan = &scenario.scan;
    let diagonal_mm = scan.part_mm[0].hypot(scan.part_mm[1]);
    let step_mm = scan.speed_mm_s.min(scan.contour_speed()) / scenario.camera.rate_hz;
    let line = diagonal_mm / step_mm + 2.0 * (dark_frames(scenario) as f32 + 1.0);
    // Both contours together are shorter than six diagonals.
    (diagonal_mm / scan.hatch_mm + 7.0) * line
}

fn dark_frames(scenario: &Scenario) -> u32 {
    let scan = &scenario.scan;
    scan.turn_ms.map_or(scan.dark_frames, |turn_ms| scenario.camera.frames_in(turn_ms))
}

/// Distances from 0 up to `length_mm`.
fn paces(length_mm: f32, step_mm: f32) -> impl Iterator<Item = f32> {
    (0..(length_mm / step_mm).ceil() as usize).map(move |pace| pace as f32 * step_mm)
}

/// The point at `angle` on a circle, on the way round it anticlockwise.
fn on_circle([x_mm, y_mm]: [f32; 2], radius_mm: f32, angle: f32) -> (Position, f32) {
    let (sin, cos) = angle.sin_cos();
    (Position { x_mm: x_mm + radius_mm * cos, y_mm: y_mm + radius_mm * sin }, angle + FRAC_PI_2)
}

fn bore(scan: &Scan, step_mm: f32) -> Track {
    let radius_mm = scan.bore_mm / 2.0;
    let round = paces(TAU * radius_mm, step_mm);
    round.map(|mm| on_circle([0.0; 2], radius_mm, mm / radius_mm)).collect()
}

fn outline(scan: &Scan, step_mm: f32) -> Track {
    let radius_mm = scan.corner_mm;
    let [x, y] = corner_centre_mm(scan);
    let centres = [[x, -y], [x, y], [-x, y], [-x, -y], [x, -y]];
    let mut track = Track::new();
    for (side, ends) in centres.windows(2).enumerate() {
        let ([x0, y0], [x1, y1]) = (ends[0], ends[1]);
        let (straight_mm, outward) = ((x1 - x0).hypot(y1 - y0), side as f32 * FRAC_PI_2);
        track.extend(paces(straight_mm + FRAC_PI_2 * radius_mm, step_mm).map(|mm| {
            if mm < straight_mm {
                let share = mm / straight_mm;
                on_circle([x0 + share * (x1 - x0), y0 + share * (y1 - y0)], radius_mm, outward)
            } else {
                on_circle([x1, y1], radius_mm, outward + (mm - straight_mm) / radius_mm.max(1e-6))
            }
        }));
    }
    track
}

/// Serpentine lines, each cut into tracks where it leaves the part.
fn infill(scan: &Scan, step_mm: f32, angle: f32) -> Vec<Track> {
    let reach_mm = scan.part_mm[0].hypot(scan.part_mm[1]) / 2.0;
    let (sin, cos) = angle.sin_cos();
    let mut tracks = Vec::new();
    for (line, across) in paces(2.0 * reach_mm, scan.hatch_mm).enumerate() {
        let (sense, heading) = if line % 2 == 0 { (1.0, angle) } else { (-1.0, angle + PI) };
        let points: Track = paces(2.0 * reach_mm, step_mm)
            .map(|along| (sense * (along - reach_mm), across - reach_mm))
            .map(|(u, v)| (Position { x_mm: u * cos - v * sin, y_mm: u * sin + v * cos }, heading))
            .collect();
        let inside = points.split(|&(position, _)| !is_infill(scan, position));
        tracks.extend(inside.filter(|track| !track.is_empty()).map(<[_]>::to_vec));
    }
    tracks
}

fn corner_centre_mm(scan: &Scan) -> [f32; 2] {
    scan.part_mm.map(|side_mm| side_mm / 2.0 - scan.corner_mm)
}

fn is_infill(scan: &Scan, Position { x_mm, y_mm }: Position) -> bool {
    let [x, y] = corner_centre_mm(scan);
    let beyond_mm = (x_mm.abs() - x).max(0.0).hypot((y_mm.abs() - y).max(0.0));
    beyond_mm <= scan.corner_mm && x_mm.hypot(y_mm) >= scan.bore_mm / 2.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_laser_moves_along_its_heading_at_its_speed() {
        let scenario = Scenario::default();
        for layer in 1..=8 {
            let steps = path(&scenario, layer).steps;
            assert!((steps.len() as f32) < most_frames(&scenario));
            for pair in steps.windows(2).filter(|pair| pair.iter().all(Step::is_lit)) {
                let (Position { x_mm, y_mm }, heading) =
                    (pair[0].command.position, pair[0].heading);
                let ahead = [x_mm + 0.08 * heading.cos(), y_mm + 0.08 * heading.sin()];
                // A contour's sides are not whole numbers of steps.
                let slack_mm =
                    if pair[0].command.power_w < scenario.scan.power_w { 0.08 } else { 1e-4 };
                assert!(pair[1].distance_mm(ahead) < slack_mm, "{pair:?}");
            }
        }
    }

    #[test]
    fn the_infill_covers_the_part_and_turns_with_each_layer() {
        let scenario = Scenario::default();
        let area_mm2 = 7.0 * 4.0 - (4.0 - PI) * 0.8 * 0.8 - PI * 0.75 * 0.75;
        for (layer, hatch_deg) in [(1, 0.0), (2, 67.0), (4, 21.0)] {
            let mut steps = path(&scenario, layer).steps;
            steps.retain(|step| step.command.power_w == 195.0);
            assert!((steps.len() as f32 * 0.08 * 0.1 / area_mm2 - 1.0).abs() < 0.02);
            assert!((steps[0].heading.to_degrees() - hatch_deg).to_radians().sin().abs() < 1e-4);
        }
    }
}
