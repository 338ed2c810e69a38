//! A scanner with delays of its own prints random plates, and a camera films it badly.

use std::sync::Arc;

use meltwatch_frames::Position;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::edges::Sighting;
use super::recorded::{Placed, Sightings};
use crate::{ScanVector, VectorKind};

/// Four turned rectangles, each with a contour and a serpentine hatch.
fn plate(seed: u64) -> Vec<ScanVector> {
    let (mut rng, mut vectors) = (Xoshiro256PlusPlus::seed_from_u64(seed), Vec::new());
    for part in 1..=4 {
        let [x, y] = [(); 2].map(|()| rng.gen_range(-80.0..80.0));
        let [width, height] = [rng.gen_range(2.0..6.0), rng.gen_range(2.0..4.0_f32)];
        let mut add = |from: [f32; 2], to: [f32; 2], speed, kind| {
            let [from, to] = [from, to].map(|at| Position { x_mm: x + at[0], y_mm: y + at[1] });
            let (power_w, speed_mm_s, part) = (Some(200.0), Some(speed), Some(part));
            vectors.push(ScanVector {
                from,
                to,
                power_w,
                speed_mm_s,
                part,
                part_name: None,
                kind,
                laser: 1,
            });
        };
        let corners = [[0.0, 0.0], [width, 0.0], [width, height], [0.0, height], [0.0, 0.0]];
        corners.windows(2).for_each(|side| add(side[0], side[1], 500.0, VectorKind::Contour));
        for line in 0..(7.0 * (width + height)) as u32 {
            let sum = 0.02 + line as f32 / 7.0;
            let ends = [(sum - height).max(0.0), sum.min(width)].map(|x| [x, sum - x]);
            let way = line as usize % 2;
            add(ends[way], ends[1 - way], 900.0, VectorKind::Hatch);
        }
    }
    vectors
}

#[derive(Debug, Clone, Copy)]
struct Machine {
    khz: f64,
    jump_ms: f64,
    corner_ms: f64,
    is_gated: bool,
    has_clock: bool,
    lost: f64,
}

const PLAIN: Machine = Machine {
    khz: 10.0,
    jump_ms: 0.5,
    corner_ms: 0.0,
    is_gated: false,
    has_clock: true,
    lost: 0.0,
};

/// Each frame that arrives, and where it was taken if the laser was on. A free camera's clock is only
/// its rate, so lost frames leave no trace.
fn film(vectors: &[ScanVector], machine: Machine, seed: u64) -> (Sightings, Vec<Option<Position>>) {
    let (mut rng, mut now_ms, mut shots) =
        (Xoshiro256PlusPlus::seed_from_u64(seed), 3.0, Vec::new());
    for (before, vector) in [&vectors[0]].into_iter().chain(vectors).zip(vectors) {
        let jump_mm = f64::from(before.to.distance_to_line_mm([vector.from; 2]));
        let wait_ms =
            if jump_mm == 0.0 { machine.corner_ms } else { machine.jump_ms + jump_mm / 6.0 };
        let mark_ms = f64::from(1e3 * vector.length_mm() / vector.speed_mm_s.unwrap());
        now_ms += wait_ms + mark_ms;
        while let left_ms @ 0.0.. = now_ms - shots.len() as f64 / machine.khz {
            let back = (left_ms / mark_ms).min(1.0) as f32;
            let at = Position {
                x_mm: vector.to.x_mm + back * (vector.from.x_mm - vector.to.x_mm),
                y_mm: vector.to.y_mm + back * (vector.from.y_mm - vector.to.y_mm),
            };
            shots.push((left_ms <= mark_ms || jump_mm == 0.0).then_some(at));
        }
    }
    let kept = (0..)
        .zip(shots)
        .filter(|(_, at)| (at.is_some() || !machine.is_gated) && !rng.gen_bool(machine.lost));
    let frames = kept.zip(0..).map(|((shot, at), index)| {
        let ticks: u64 = if machine.is_gated { shot } else { index };
        let time_ns = machine.has_clock.then(|| (1e6 * ticks as f64 / machine.khz) as u64);
        (Sighting { index, time_ns, is_lit: at.is_some() }, at)
    });
    let (frames, truth): (Vec<_>, Vec<_>) = frames.unzip();
    (Sightings(frames, truth.len() as u64), truth)
}

fn place(frames: &Sightings, vectors: Vec<ScanVector>) -> Result<Placed, String> {
    frames.place(&Arc::from(vectors), None)
}

/// The shares of the lit frames that lie within 0.2 mm of the truth, and beyond 0.5 mm.
fn grade((commands, ..): &Placed, truth: &[Option<Position>]) -> [f64; 2] {
    let errors = commands
        .iter()
        .zip(truth)
        .filter_map(|(it, at)| Some(it.position?.distance_to_line_mm([(*at)?; 2])));
    let share = |count: usize| count as f64 / truth.iter().flatten().count() as f64;
    [errors.clone().filter(|&mm| mm <= 0.2).count(), errors.filter(|&mm| mm > 0.5).count()]
        .map(share)
}

#[test]
fn frames_are_placed_whatever_the_delays_the_camera_and_the_file_leave_open() {
    let machines = [
        PLAIN,
        Machine { lost: 0.02, ..PLAIN },
        Machine { is_gated: true, lost: 0.02, ..PLAIN },
        Machine { khz: 20.0, jump_ms: 2.0, corner_ms: 0.28, ..PLAIN },
        Machine { jump_ms: 0.07, ..PLAIN },
        Machine { khz: 6.0, has_clock: false, ..PLAIN },
    ];
    for (machine, seed) in machines.into_iter().flat_map(|it| (0..4).map(move |seed| (it, seed))) {
        let ((frames, truth), mut vectors) = (film(&plate(seed), machine, seed), plate(seed));
        vectors.iter_mut().filter(|_| seed % 2 == 1).for_each(|it| it.speed_mm_s = None);
        let placed =
            place(&frames, vectors).unwrap_or_else(|cause| panic!("{machine:?}, {seed}: {cause}"));
        let [near, far] = grade(&placed, &truth);
        assert!(near > 0.96 && far < 0.002, "{machine:?}, {seed}: {near}, {far}");
    }
}

#[test]
fn another_jobs_file_places_nothing() {
    for seed in 0..8 {
        let machine = Machine {
            khz: [5.0, 10.0, 20.0][seed as usize % 3],
            is_gated: seed % 2 == 0,
            lost: 0.01,
            ..PLAIN
        };
        let (frames, _) = film(&plate(seed), machine, seed);
        // Another plate, and the same one with another last part.
        let mut half = plate(seed);
        half.retain(|it| it.part < Some(3));
        half.extend(plate(seed + 100).into_iter().filter(|it| it.part >= Some(3)));
        for other in [plate(seed + 100), half] {
            let cause = place(&frames, other).map(|it| it.2).unwrap_err();
            assert!(cause.contains("another job"), "{seed}: {cause}");
        }
    }
}

#[test]
fn a_lost_pool_keeps_its_commands_and_frames_lost_in_a_row_shift_nothing() {
    let mut refused = 0;
    for seed in 0..6 {
        let (mut frames, mut truth) = film(&plate(seed), PLAIN, seed);
        frames.0[900..1050].iter_mut().for_each(|frame| frame.is_lit = false);
        let burst = 3000..3000 + 77 + 31 * seed as usize;
        frames.0.drain(burst.clone());
        truth.drain(burst.clone());
        for (frame, index) in frames.0.iter_mut().zip(0..) {
            (frame.index, frame.time_ns) = (index, Some(100_000 * index));
        }
        let Ok(placed) = place(&frames, plate(seed)).inspect_err(|_| refused += 1) else {
            continue;
        };
        let ([near, far], unseen) =
            (grade(&placed, &truth), placed.1.iter().map(|it| it.unseen_frames));
        assert!(near > 0.85 && far < 0.04, "{seed}: {near}, {far}");
        assert!(unseen.sum::<f64>() > 0.6 * burst.len() as f64, "{seed}");
        let is_commanded =
            |at: &usize| placed.0[*at].power_w == Some(200.0) && truth[*at].is_some();
        assert!(
            (900..1050).filter(is_commanded).count() + 15
                > truth[900..1050].iter().flatten().count(),
            "{seed}"
        );
    }
    assert!(refused < 2);
}

#[test]
fn frames_that_are_lost_without_a_trace_count_as_unseen() {
    for (lost, is_gated) in [(0.0, false), (0.0, true), (0.04, false), (0.04, true)] {
        let (frames, truth) = film(&plate(1), Machine { lost, is_gated, ..PLAIN }, 1);
        let unseen: f64 =
            place(&frames, plate(1)).unwrap().1.iter().map(|it| it.unseen_frames).sum();
        let share = unseen / (unseen + truth.iter().flatten().count() as f64);
        assert!((share - lost).abs() < 0.005 + 0.3 * lost, "{lost}, {is_gated}: {share}");
    }
}

#[test]
fn a_camera_finds_its_own_laser_and_the_rest_is_owed_by_the_others() {
    let mut vectors = plate(2);
    vectors.iter_mut().filter(|it| it.part > Some(2)).for_each(|it| it.laser = 2);
    let own = Vec::from_iter(vectors.iter().filter(|it| it.laser == 2).cloned());
    let (frames, truth) = film(&own, PLAIN, 1);
    let placed = place(&frames, vectors).unwrap();
    assert!(grade(&placed, &truth)[0] > 0.99);
    assert!(
        placed.1.iter().map(|it| it.other_lasers_frames > 500.0).eq([true, true, false, false])
    );

    let twins =
        own.iter().cloned().chain(own.iter().map(|it| ScanVector { laser: 1, ..it.clone() }));
    assert!(place(&frames, twins.collect()).unwrap_err().contains("--laser"));
}
