//! Surfaces that cool by Newton's law, and tables on disk.

use meltwatch_advise::Limits;
use meltwatch_advise::cooling::Reading;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use tempfile::NamedTempFile;

pub(crate) const AMBIENT_C: f64 = 24.0;

pub(crate) fn limits() -> Limits {
    Limits::new(120.0, 150.0, 135.0)
}

pub(crate) fn seeded(seed: u64) -> impl Rng {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

pub(crate) fn normal(rng: &mut impl Rng) -> f64 {
    rng.sample(StandardNormal)
}

/// One position in one layer, printed at 260 °C.
#[derive(Clone, Copy)]
pub(crate) struct Surface {
    pub(crate) rate: f64,
    pub(crate) settled_c: f64,
}

impl Surface {
    pub(crate) fn temperature_c(self, time_s: f64) -> f64 {
        self.settled_c + (260.0 - self.settled_c) * (-self.rate * time_s).exp()
    }

    /// One every ten seconds, for 200 s.
    pub(crate) fn readings(
        self,
        layer: u32,
        position: &str,
        noise_c: f64,
        rng: &mut impl Rng,
    ) -> Vec<Reading> {
        let times_s = (0..=20).map(|step| 10.0 * f64::from(step));
        times_s
            .map(|t| {
                Reading::new(layer, position, t, self.temperature_c(t) + noise_c * normal(rng))
            })
            .collect()
    }

    /// The same in layers 1 to 4.
    pub(crate) fn steady(self, position: &str, noise_c: f64, rng: &mut impl Rng) -> Vec<Reading> {
        (1..=4).flat_map(|layer| self.readings(layer, position, noise_c, rng)).collect()
    }
}

pub(crate) fn file(text: &str) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    file
}

#[track_caller]
pub(crate) fn assert_near(found: impl Into<Option<f64>>, expected: f64, tolerance: f64) {
    let found = found.into();
    assert!(
        found.is_some_and(|found| (found - expected).abs() <= tolerance),
        "{found:?} against {expected}"
    );
}

#[track_caller]
pub(crate) fn assert_says(texts: impl IntoIterator<Item = impl ToString>, part: &str) {
    let texts: Vec<_> = texts.into_iter().map(|text| text.to_string()).collect();
    assert!(texts.iter().any(|text| text.contains(part)), "{part:?} is not in {texts:?}");
}
