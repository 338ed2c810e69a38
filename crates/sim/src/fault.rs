//! What can go wrong, and how each fault changes the pool.

use std::f32::consts::{PI, TAU};
use std::fmt;

use rand::Rng;
use serde::Deserialize;

use crate::pool::{Lobe, Pool, polar};
use crate::process::{Variation, normal};

/// A kind of fault. Displays as its name in scenarios and in `labels.csv`.
///
/// From [`Flicker`](Self::Flicker) to [`Still`](Self::Still) they exist only in time: each frame
/// is one that a process in control gives, and only the order or the rhythm is wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FaultKind {
    /// Sparks in every frame.
    Spatter,
    /// A glowing cloud of vapour behind the pool.
    Plume,
    /// A second bright spot beside the pool.
    Twin,
    /// A small pool.
    LowPower,
    /// A large pool with a long tail.
    Overheating,
    /// A dim pool with a dark middle.
    Collapse,
    /// No pool, although the laser is commanded on.
    LostPool,
    /// The pool shrinks and dims evenly over the fault's whole length, as behind a fogging window.
    Drift,
    /// The camera repeats one image.
    Frozen,
    /// Large and small pools take turns.
    Flicker,
    /// The pool and its tail stretch and shorten with a period of 0.3 to 0.5 ms.
    Oscillation,
    /// The pool jumps from side to side.
    Jumping,
    /// No pool follows from the one before.
    Erratic,
    /// The pool stands still under fresh sensor noise.
    Still,
    /// The laser delivers too little: 10 % at strength 0.2, and half at 1. Unlike
    /// [`LowPower`](Self::LowPower), it shows in the measured power.
    WeakLaser,
    /// Beads of metal that leave the pool along its tail, one after another.
    Balling,
    /// A thin ring of light around the pool, as a reflection in the optics makes.
    Ring,
    /// A thin jet of vapour, which slowly turns.
    Jet,
    /// A thin shadow across the pool, as of a fibre on the window.
    Shadow,
    /// The tail sweeps slowly to one side and snaps back.
    Sweep,
}

impl fmt::Display for FaultKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Spatter => "spatter",
            Self::Plume => "plume",
            Self::Twin => "twin",
            Self::LowPower => "low_power",
            Self::Overheating => "overheating",
            Self::Collapse => "collapse",
            Self::LostPool => "lost_pool",
            Self::Drift => "drift",
            Self::Frozen => "frozen",
            Self::Flicker => "flicker",
            Self::Oscillation => "oscillation",
            Self::Jumping => "jumping",
            Self::Erratic => "erratic",
            Self::Still => "still",
            Self::WeakLaser => "weak_laser",
            Self::Balling => "balling",
            Self::Ring => "ring",
            Self::Jet => "jet",
            Self::Shadow => "shadow",
            Self::Sweep => "sweep",
        })
    }
}

/// One occurrence of a fault.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Fault {
    pub(crate) kind: FaultKind,
    /// From 0 to 1; makes occurrences differ in direction or period.
    character: f32,
    /// The pool that a [`FaultKind::Still`] stays at.
    pose: Variation,
}

impl Fault {
    pub(crate) fn new(kind: FaultKind, rng: &mut impl Rng) -> Self {
        Self { kind, character: rng.r#gen(), pose: Variation::fresh(rng) }
    }

    /// The share of its power that the laser still delivers.
    pub(crate) fn delivered(&self, strength: f32) -> f32 {
        if self.kind == FaultKind::WeakLaser { 1.0 - 0.5 * strength } else { 1.0 }
    }

    /// Changes a frame's pool. Faults with a rhythm take it from the time in `ticks`.
    pub(crate) fn disturb(&self, pool: &mut Pool, ticks: f64, strength: f32, rng: &mut impl Rng) {
        let by_strength = |faint: f32, plain: f32| faint + strength * (plain - faint);
        let side = if (ticks as u64).is_multiple_of(2) { 1.0 } else { -1.0 };
        // Under two standard deviations, so that a single frame gives nothing away.
        let swing = by_strength(0.9, 1.8);
        let v = &mut pool.variation;
        match self.kind {
            FaultKind::Spatter => {
                for _ in 0..rng.gen_range(1..=2) + (3.0 * strength) as usize {
                    let peak = by_strength(70.0, 240.0) * rng.gen_range(0.5..1.2);
                    pool.extras.push(Lobe::spark(rng, peak));
                }
            }
            FaultKind::Plume => {
                let angle = 1.6 * (self.character - 0.5) + 0.25 * v.tail_swing;
                let peak = by_strength(10.0, 55.0) * (0.2 * v.halo).exp();
                let cloud = Lobe::round(polar(-7.0, angle), by_strength(9.0, 12.0), peak);
                pool.extras.push(Lobe { angle, behind: 1.5 * cloud.ahead, flare: 0.5, ..cloud });
            }
            FaultKind::Twin => {
                let centre = polar(15.0 + v.bulge_along, TAU * self.character + 0.08 * v.tilt);
                let (radius, peak) = (by_strength(1.8, 2.8), by_strength(50.0, 290.0));
                pool.extras.push(Lobe::round(centre, radius, peak));
            }
            FaultKind::LowPower => pool.area *= by_strength(0.72, 0.33),
            FaultKind::Overheating => {
                pool.area *= by_strength(1.35, 2.3);
                v.tail_light += strength;
            }
            FaultKind::Collapse => {
                pool.light *= by_strength(0.7, 0.45);
                let centre = [v.bulge_along - 1.0, 0.7 * v.bulge_across];
                pool.extras.push(Lobe::round(centre, 2.2, -110.0));
            }
            FaultKind::LostPool => {
                pool.light = 0.0;
                pool.extras.clear();
            }
            FaultKind::Drift => {
                pool.area *= by_strength(1.0, 0.85);
                pool.light *= by_strength(1.0, 0.85);
            }
            // The pool goes on as ever; it is the camera that fails.
            FaultKind::Frozen => {}
            // The pool follows the delivered power.
            FaultKind::WeakLaser => {}
            FaultKind::Balling => {
                let place =
                    |bead: u8| -10.0 - 7.0 * (f32::from(bead) + (ticks / 6.0).fract() as f32);
                let peak = by_strength(15.0, 90.0);
                pool.extras.extend((0..3).map(|bead| Lobe::round([place(bead), 0.0], 2.0, peak)));
            }
            FaultKind::Ring => {
                let (radius, peak) = (16.0 + 8.0 * self.character, by_strength(2.0, 14.0));
                let places = (0..40_u8).map(|at| polar(radius, TAU * f32::from(at) / 40.0));
                pool.extras.extend(places.map(|centre| Lobe::round(centre, 1.8, peak)));
            }
            FaultKind::Jet => {
                let angle = TAU * (self.character + (ticks / 200.0).fract() as f32);
                let spot = Lobe::round(polar(10.0, angle), 1.2, by_strength(12.0, 70.0));
                pool.extras.push(Lobe { angle, ahead: 12.0, ..spot });
            }
            FaultKind::Shadow => {
                let angle = PI * self.character;
                let spot =
                    Lobe::round(polar(5.0, angle + PI / 2.0), 1.0, -by_strength(50.0, 220.0));
                pool.extras.push(Lobe { angle, ahead: 5.0, behind: 5.0, ..spot });
            }
            FaultKind::Sweep => {
                v.tail_swing +=
                    by_strength(2.0, 5.0) * (2.0 * ((ticks + 0.5) / 12.0).fract() as f32 - 1.0);
            }
            FaultKind::Flicker => v.size = side * swing + 0.2 * v.size,
            FaultKind::Oscillation => {
                let period = f64::from(3.0 + 2.0 * self.character);
                let wave = swing * (TAU * (ticks / period).fract() as f32).sin();
                (v.tail_length, v.tail_light, v.elongation) = (wave, wave, wave);
            }
            FaultKind::Jumping => {
                let angle = PI * self.character + 0.5 * normal(rng);
                [v.shift_along, v.shift_across] = polar(side * swing, angle);
            }
            FaultKind::Erratic => {
                if rng.r#gen::<f32>() < by_strength(0.5, 1.0) {
                    *v = Variation::fresh(rng);
                }
            }
            FaultKind::Still => {
                *v = self.pose;
                pool.extras.clear();
            }
        }
    }
}
