//! The light of a melt pool, as a sum of soft lobes.
//!
//! Lengths are in pixels of 8 µm and light is in 8-bit grey levels. The scan runs along +x. The
//! numbers were chosen so that profiles and areas match NIST's co-axial frames.

use std::f32::consts::TAU;

use rand::Rng;

use crate::process::Variation;

/// A bell of light that may reach further behind than ahead and widen backwards.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Lobe {
    pub(crate) centre: [f32; 2],
    /// Radians from the scan direction.
    pub(crate) angle: f32,
    /// The standard deviations ahead, behind and across.
    pub(crate) ahead: f32,
    pub(crate) behind: f32,
    pub(crate) across: f32,
    /// The share by which it has widened at its far end.
    pub(crate) flare: f32,
    /// Negative for a dimple.
    pub(crate) peak: f32,
}

impl Lobe {
    pub(crate) fn round(centre: [f32; 2], radius: f32, peak: f32) -> Self {
        Self { centre, angle: 0.0, ahead: radius, behind: radius, across: radius, flare: 0.0, peak }
    }

    /// A drop of metal in flight, a little smeared by its motion.
    pub(crate) fn spark(rng: &mut impl Rng, peak: f32) -> Self {
        let (angle, radius) = (rng.gen_range(0.0..TAU), rng.gen_range(1.2..2.0));
        let round = Self::round(polar(rng.gen_range(10.0..28.0), angle), radius, peak);
        Self { angle, behind: radius * rng.gen_range(1.0..2.0), ..round }
    }
}

pub(crate) fn polar(distance: f32, angle: f32) -> [f32; 2] {
    [distance * angle.cos(), distance * angle.sin()]
}

/// One frame's pool, before it is drawn.
#[derive(Debug, Clone)]
pub(crate) struct Pool {
    pub(crate) variation: Variation,
    /// As a share of the infill's steady area.
    pub(crate) area: f32,
    /// As a share of its light in control.
    pub(crate) light: f32,
    /// Sparks, plumes and the like.
    pub(crate) extras: Vec<Lobe>,
}

impl Pool {
    /// All its light, in grey levels times pixels up to a constant factor.
    pub(crate) fn emission(&self) -> f32 {
        self.lobes().map(|lobe| lobe.peak * (lobe.ahead + lobe.behind) * lobe.across).sum()
    }

    pub(crate) fn lobes(&self) -> impl Iterator<Item = Lobe> {
        let v = &self.variation;
        let area = self.area * (0.11 * v.size + 0.04 * v.heat).exp();
        // A hotter pool is brighter as well as wider; together these scale the area above a level.
        let (scale, light) = (area.powf(0.38), self.light * area.powf(0.3));
        let stretch = (0.09 * v.elongation).exp();
        let at =
            |x: f32, y: f32| [0.7 * v.shift_along + scale * x, 0.6 * v.shift_across + scale * y];

        let core = Lobe {
            centre: at(0.0, 0.0),
            angle: 0.25 * v.tilt,
            ahead: 5.9 * scale * stretch,
            behind: 4.9 * scale * stretch,
            across: 4.35 * scale / stretch,
            flare: 0.0,
            peak: 335.0 * light,
        };
        let bulge_at = at(1.0 + 2.5 * v.bulge_along, 2.0 * v.bulge_across);
        let bulge = Lobe::round(bulge_at, 2.6 * scale, 60.0 * light);
        let halo = Lobe::round(at(-1.0, 0.0), 8.0 * scale, 36.0 * light * (0.25 * v.halo).exp());

        let length = scale * (0.2 * v.tail_length).exp();
        let glow = light * (0.28 * v.tail_light).exp();
        let near_tail = Lobe {
            centre: at(-6.0, 0.0),
            angle: 0.07 * v.tail_swing,
            ahead: 4.0 * scale,
            behind: 8.0 * length,
            across: 4.1 * scale,
            flare: 0.3,
            peak: 44.0 * glow,
        };
        let far_tail = Lobe {
            angle: 0.14 * v.tail_swing,
            behind: 22.0 * length,
            flare: 1.6,
            peak: 27.0 * glow,
            ..near_tail
        };
        [core, bulge, halo, near_tail, far_tail].into_iter().chain(self.extras.iter().copied())
    }
}
