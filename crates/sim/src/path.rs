//! Where the laser is at each frame of a layer.

use std::f32::consts::{FRAC_PI_2, PI, TAU};

use meltwatch_frames::Position;

use crate::{Scan, Scenario};

/// The pool's area in a track's first frames, as a share of its steady area.
const RAMP: [f32; 4] = [0.54, 0.74, 0.83, 0.90];

/// What the machine does during one frame.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Step {
    pub(crate) position: Position,
    /// The scan direction in radians, anticlockwise from x.
    pub(crate) heading: f32,
    pub(crate) power_w: f32,
    /// A sound pool's area here, as a share of the infill's steady area.
    pub(crate) area: f32,
}

impl Step {
    pub(crate) fn is_lit(&self) -> bool {
        self.power_w > 0.0
    }

    pub(crate) fn distance_mm(&self, [x_mm, y_mm]: [f32; 2]) -> f32 {
        (self.position.x_mm - x_mm).hypot(self.position.y_mm - y_mm)
    }
}

/// The position and heading at each frame of a track.
type Track = Vec<(Position, f32)>;

/// One step for each frame of a layer.
pub(crate) fn steps(scenario: &Scenario, layer: u32) -> Vec<Step> {
    let (scan, step_mm) = (&scenario.scan, step_mm(scenario));
    let contours = [outline(scan, step_mm), bore(scan, step_mm)];
    let hatch_deg = (f64::from(layer) - 1.0) * f64::from(scan.rotation_deg) % 360.0;
    let infill = infill(scan, step_mm, hatch_deg.to_radians() as f32);
    let tracks = (contours.iter().map(|track| (track, scan.contour_power_w)))
        .chain(infill.iter().map(|track| (track, scan.power_w)))
        .filter(|&(track, power_w)| power_w > 0.0 && !track.is_empty());

    let mut steps = Vec::new();
    for (number, (track, power_w)) in tracks.enumerate() {
        let (position, heading) = track[0];
        let dark = Step { position, heading, power_w: 0.0, area: 0.0 };
        steps.extend((0..scan.dark_frames).map(|_| dark));
        steps.extend(track.iter().enumerate().map(|(frame, &(position, heading))| {
            let area = power_w / scan.power_w * start_up(frame, number);
            Step { position, heading, power_w, area }
        }));
    }
    steps
}

/// More frames than any layer has, whichever way its hatch runs.
pub(crate) fn most_frames(scenario: &Scenario) -> f32 {
    let scan = &scenario.scan;
    let diagonal_mm = scan.part_mm[0].hypot(scan.part_mm[1]);
    let line = diagonal_mm / step_mm(scenario) + 2.0 * (scan.dark_frames as f32 + 1.0);
    // Both contours together are shorter than six diagonals.
    (diagonal_mm / scan.hatch_mm + 7.0) * line
}

fn step_mm(scenario: &Scenario) -> f32 {
    scenario.scan.speed_mm_s / scenario.camera.rate_hz
}

/// A track starts small, and every second one overshoots by 30 % around its tenth frame.
fn start_up(frame: usize, track: usize) -> f32 {
    match RAMP.get(frame) {
        Some(&share) => share,
        None if track.is_multiple_of(2) => 1.0,
        None => 1.0 + 0.3 * (-((frame as f32 - 10.0) / 6.0).powi(2)).exp(),
    }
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
            let steps = steps(&scenario, layer);
            assert!((steps.len() as f32) < most_frames(&scenario));
            for pair in steps.windows(2).filter(|pair| pair.iter().all(Step::is_lit)) {
                let (Position { x_mm, y_mm }, heading) = (pair[0].position, pair[0].heading);
                let ahead = [x_mm + 0.08 * heading.cos(), y_mm + 0.08 * heading.sin()];
                // A contour's sides are not whole numbers of steps.
                let slack_mm = if pair[0].power_w < scenario.scan.power_w { 0.08 } else { 1e-4 };
                assert!(pair[1].distance_mm(ahead) < slack_mm, "{pair:?}");
            }
        }
    }

    #[test]
    fn the_infill_covers_the_part_and_turns_with_each_layer() {
        let scenario = Scenario::default();
        let area_mm2 = 7.0 * 4.0 - (4.0 - PI) * 0.8 * 0.8 - PI * 0.75 * 0.75;
        for (layer, hatch_deg) in [(1, 0.0), (2, 67.0), (4, 21.0)] {
            let mut steps = steps(&scenario, layer);
            steps.retain(|step| step.power_w == 195.0);
            assert!((steps.len() as f32 * 0.08 * 0.1 / area_mm2 - 1.0).abs() < 0.02);
            assert!((steps[0].heading.to_degrees() - hatch_deg).to_radians().sin().abs() < 1e-4);
        }
    }
}
