//! The choice of instruction set, made at run time.

use std::fmt;
use std::hint::black_box;

use pulp::{Arch, Simd, WithSimd};

/// An instruction set that this processor has.
#[derive(Debug, Clone, Copy)]
pub struct Isa(Arch);

impl Isa {
    /// The fastest one.
    pub fn best() -> Self {
        Self(Arch::new())
    }

    /// All of them, from the portable one to the fastest.
    pub fn available() -> Vec<Self> {
        let sets = [
            Some(Arch::Scalar),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Arch::V3),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Arch::V4),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(Arch::Neon),
        ];
        sets.into_iter().flatten().map(Self).collect()
    }

    /// Does `rounds` of multiply-adds in registers and nothing else, and returns how many that
    /// was. Timing it gives the processor's peak.
    pub fn multiply_add(self, rounds: usize) -> usize {
        struct Spin(usize);
        impl WithSimd for Spin {
            type Output = usize;
            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) -> usize {
                let factor = simd.splat_f32s(black_box(0.5));
                let mut sums = black_box([factor; 12]);
                for _ in 0..self.0 {
                    for sum in &mut sums {
                        *sum = simd.mul_add_e_f32s(*sum, factor, factor);
                    }
                }
                self.0 * black_box(sums).len() * S::F32_LANES
            }
        }
        self.run(Spin(rounds))
    }

    /// Runs `work`, which is compiled once for each instruction set.
    pub(crate) fn run<W: WithSimd>(self, work: W) -> W::Output {
        self.0.dispatch(work)
    }

    /// Values in one vector.
    pub(crate) fn lanes(self) -> usize {
        struct Query;
        impl WithSimd for Query {
            type Output = usize;
            fn with_simd<S: Simd>(self, _: S) -> Self::Output {
                S::F32_LANES
            }
        }
        self.run(Query)
    }
}

impl fmt::Display for Isa {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            #[cfg(target_arch = "x86_64")]
            Arch::V3(_) => "AVX2",
            #[cfg(target_arch = "x86_64")]
            Arch::V4(_) => "AVX-512",
            #[cfg(target_arch = "aarch64")]
            Arch::Neon(_) => "NEON",
            _ => "portable",
        })
    }
}
