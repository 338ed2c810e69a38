//! The scan commands for a plate of parts.

use std::f64::consts::TAU;

use meltwatch_frames::Position;

use crate::path::{COMMAND_NS, COMMAND_S};
use crate::{Part, Scan, ScanCommand, Scenario, Shape};

/// A move longer than this is a jump, and a shorter one a turn.
const JUMP_MM: f64 = 1.0;
/// Shorter hatch lines are left to the contour.
const SHORTEST_MM: f64 = 0.15;
const CIRCLE_CORNERS: usize = 36;

type Point = [f64; 2];

/// A line through some points that is scanned without a break.
struct Track {
    points: Vec<Point>,
    power_w: f32,
    speed_mm_s: f32,
}

/// A stretch of a part's length that is hatched with one setting.
struct Region {
    x_mm: [f64; 2],
    power_w: f32,
    speed_mm_s: f32,
}

/// Part after part: its contours, then its hatch.
pub(crate) fn commands(scenario: &Scenario, layer: u32) -> Vec<ScanCommand> {
    let (mut commands, mut laser) = (Vec::new(), None);
    for (number, part) in (1..).zip(&scenario.parts) {
        let mut push = |[x, y]: Point, power_w| {
            let position = Position { x_mm: x as f32, y_mm: y as f32 };
            commands.push(ScanCommand { position, power_w, trigger: false, part: Some(number) });
        };
        for Track { points, power_w, speed_mm_s } in tracks(part, &scenario.scan, layer) {
            let points: Vec<_> = points.into_iter().map(|point| on_plate(part, point)).collect();
            let is_turn = laser.is_some_and(|from| distance(from, points[0]) <= JUMP_MM);
            let pause_ms = if is_turn { turn_ms(scenario) } else { scenario.scan.jump_ms };
            let rows = (pause_ms / 1000.0 / COMMAND_S).round();
            for row in 0..rows as u32 {
                let share = f64::from(row) / f64::from(rows);
                push(between(laser.unwrap_or(points[0]), points[0], share), scenario.laser.idle_w);
            }
            let (step_mm, mut mm) = (f64::from(speed_mm_s * COMMAND_S), 0.0);
            for side in points.windows(2) {
                let length_mm = distance(side[0], side[1]);
                while mm < length_mm {
                    push(between(side[0], side[1], mm / length_mm), power_w);
                    mm += step_mm;
                }
                mm -= length_mm;
            }
            laser = points.last().copied();
        }
    }
    for frame in 0.. {
        let row = (frame * scenario.camera.period_ns() + COMMAND_NS / 2) / COMMAND_NS;
        let Some(command) = commands.get_mut(row as usize) else { break };
        command.trigger = true;
    }
    commands
}

/// Longer than any layer lasts, whichever way its hatch runs.
pub(crate) fn longest_s(scenario: &Scenario) -> f32 {
    let scan = &scenario.scan;
    let pause_s = turn_ms(scenario).max(scan.jump_ms) / 1000.0;
    let part_s = |part: &Part| {
        let skins = [part.downskin, part.upskin].into_iter().flatten();
        let speed_mm_s = part.speed_mm_s.unwrap_or(scan.speed_mm_s).min(scan.contour_speed());
        let slowest_mm_s = skins.map(|skin| skin.speed_mm_s).fold(speed_mm_s, f32::min);
        let diagonal_mm = part.size_mm[0].hypot(part.size_mm[1]);
        // The contours are shorter than six diagonals; holes and skins cut a line in four at most.
        (diagonal_mm / scan.hatch_mm + 7.0) * (diagonal_mm / slowest_mm_s + 4.0 * pause_s)
    };
    scenario.parts.iter().map(part_s).sum()
}

fn turn_ms(scenario: &Scenario) -> f32 {
    let scan = &scenario.scan;
    scan.turn_ms.unwrap_or(1000.0 * scan.dark_frames as f32 / scenario.camera.rate_hz)
}

/// A part's tracks, about its middle and before it is turned.
fn tracks(part: &Part, scan: &Scan, layer: u32) -> Vec<Track> {
    let outlines = outlines(part);
    let contours = outlines.iter().filter(|_| scan.contour_power_w > 0.0).map(|outline| Track {
        points: outline.clone(),
        power_w: scan.contour_power_w,
        speed_mm_s: scan.contour_speed(),
    });
    let angle = scan.hatch_angle(layer) - f64::from(part.turned_deg).to_radians();
    let infill = regions(part, scan, layer).into_iter().flat_map(|region| {
        let Region { x_mm, power_w, speed_mm_s } = region;
        let lines = hatch(&outlines, x_mm, angle, scan.hatch_mm.into());
        lines.into_iter().map(move |ends| Track { points: ends.into(), power_w, speed_mm_s })
    });
    contours.chain(infill).collect()
}

/// The closed lines round a part and its hole.
fn outlines(part: &Part) -> Vec<Vec<Point>> {
    let circle = |radius: f64| {
        let angles = (0..CIRCLE_CORNERS).map(|corner| TAU * corner as f64 / CIRCLE_CORNERS as f64);
        angles.map(|angle| turned([radius, 0.0], angle)).collect()
    };
    let mut outlines: Vec<Vec<Point>> = match part.shape {
        Shape::Block => vec![vec![[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]]],
        Shape::Disc => vec![circle(1.0)],
        Shape::Ring => vec![circle(1.0), circle(0.4)],
        Shape::Wedge => vec![vec![[-1.0, -1.0], [1.0, -0.125], [1.0, 0.125], [-1.0, 1.0]]],
        Shape::Bracket => {
            vec![vec![[-1.0, -1.0], [1.0, -1.0], [1.0, 0.0], [0.0, 0.0], [0.0, 1.0], [-1.0, 1.0]]]
        }
    };
    let [half_x, half_y] = part.size_mm.map(|mm| f64::from(mm) / 2.0);
    for outline in &mut outlines {
        outline.push(outline[0]);
        outline.iter_mut().for_each(|[x, y]| (*x, *y) = (*x * half_x, *y * half_y));
    }
    outlines
}

fn regions(part: &Part, scan: &Scan, layer: u32) -> Vec<Region> {
    let length_mm = f64::from(part.size_mm[0]);
    let mut regions = vec![Region {
        x_mm: [f64::NEG_INFINITY, f64::INFINITY],
        power_w: part.power_w.unwrap_or(scan.power_w),
        speed_mm_s: part.speed_mm_s.unwrap_or(scan.speed_mm_s),
    }];
    for (end, sign, skin) in [(0, -1.0, part.downskin), (1, 1.0, part.upskin)] {
        if let Some(skin) = skin.filter(|skin| (skin.layers[0]..=skin.layers[1]).contains(&layer)) {
            let border_mm = sign * length_mm * (0.5 - f64::from(skin.share));
            let mut x_mm = [f64::NEG_INFINITY, f64::INFINITY];
            (regions[0].x_mm[end], x_mm[1 - end]) = (border_mm, border_mm);
            regions.push(Region { x_mm, power_w: skin.power_w, speed_mm_s: skin.speed_mm_s });
        }
    }
    regions
}

/// Serpentine lines at `angle`, as far as they lie inside the outlines and within `x_mm`.
fn hatch(outlines: &[Vec<Point>], x_mm: [f64; 2], angle: f64, hatch_mm: f64) -> Vec<[Point; 2]> {
    // Turned so that the lines are level.
    let sides = outlines.iter().flat_map(|outline| outline.windows(2));
    let sides: Vec<_> = sides.map(|side| [side[0], side[1]].map(|at| turned(at, -angle))).collect();
    let reach_mm = sides.iter().map(|[from, _]| from[1].abs()).fold(0.0, f64::max);
    let count = (reach_mm / hatch_mm).ceil() as i32;
    let mut lines = Vec::new();
    for line in -count..count {
        let y = (f64::from(line) + 0.5) * hatch_mm;
        let crossed = sides.iter().filter(|[from, to]| (from[1] < y) != (to[1] < y));
        let mut crossings: Vec<_> = crossed
            .map(|&[from, to]| between(from, to, (y - from[1]) / (to[1] - from[1]))[0])
            .collect();
        crossings.sort_by(f64::total_cmp);
        if line % 2 != 0 {
            crossings.reverse();
        }
        let inside = crossings.as_chunks().0.iter().map(|ends| ends.map(|x| turned([x, y], angle)));
        let within = inside.filter_map(|ends| clip(ends, x_mm));
        lines.extend(within.filter(|&[from, to]| distance(from, to) >= SHORTEST_MM));
    }
    lines
}

/// What of a line lies between two values of x.
fn clip([from, to]: [Point; 2], [least, most]: [f64; 2]) -> Option<[Point; 2]> {
    let dx = to[0] - from[0];
    if dx.abs() < 1e-9 {
        return (least..most).contains(&from[0]).then_some([from, to]);
    }
    let [a, b] = [least, most].map(|x| ((x - from[0]) / dx).clamp(0.0, 1.0));
    Some([a.min(b), a.max(b)].map(|share| between(from, to, share)))
}

fn on_plate(part: &Part, point: Point) -> Point {
    let [x, y] = turned(point, f64::from(part.turned_deg).to_radians());
    [x + f64::from(part.at_mm[0]), y + f64::from(part.at_mm[1])]
}

fn turned([x, y]: Point, angle: f64) -> Point {
    let (sin, cos) = angle.sin_cos();
    [x * cos - y * sin, x * sin + y * cos]
}

fn between(from: Point, to: Point, share: f64) -> Point {
    [0, 1].map(|axis| from[axis] + share * (to[axis] - from[axis]))
}

fn distance(from: Point, to: Point) -> f64 {
    (to[0] - from[0]).hypot(to[1] - from[1])
}
