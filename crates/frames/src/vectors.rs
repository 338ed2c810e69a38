//! Lets loops use the processor's widest vectors.

use pulp::Simd;

/// The values in the widest vector. Loops over whole blocks of them need no scalar remainder.
pub const LANES: usize = 16;

/// Runs `work`, which is compiled once for each instruction set. That holds only for what is
/// inlined into it, so the closure and the functions that it calls need `#[inline(always)]`.
///
/// The bound matters: given straight to `pulp`, a closure is called through a shim that is
/// compiled without the vectors.
#[inline(always)]
pub fn vectorised<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}

/// The vector of `values` that starts `at` any place.
#[inline(always)]
pub fn load<S: Simd>(values: &[f32], at: usize) -> S::f32s {
    S::as_simd_f32s(&values[at..at + S::F32_LANES]).0[0]
}
