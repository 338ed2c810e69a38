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

/// Rounds a value from 0 to 2²³. Adding 2²³ leaves the whole number in the low bits, and unlike
/// `as`, that vectorises.
#[inline(always)]
pub fn round(value: f32) -> u32 {
    (value + 8_388_608.0).to_bits() & 0x7f_ffff
}

/// The starts of blocks that cover `len` values, which are at least one block. The last overlaps
/// the one before it.
#[inline(always)]
pub fn block_starts(len: usize) -> impl Iterator<Item = usize> {
    (0..len).step_by(LANES).map(move |at| at.min(len - LANES))
}

/// Fills `target`, which has at least one block, with the blocks that `values` gives. Each is
/// made whole before it is stored, which lets it be a vector.
#[inline(always)]
pub fn fill_blocks(target: &mut [f32], values: impl Fn(usize) -> [f32; LANES]) {
    for at in block_starts(target.len()) {
        let block = values(at);
        target[at..][..LANES].copy_from_slice(&block);
    }
}

/// Holds `value` from 0 to `most`, and makes 0 of a NaN. `clamp` takes more instructions.
#[inline(always)]
pub fn hold(value: f32, most: f32) -> f32 {
    let value = if value > 0.0 { value } else { 0.0 };
    if value < most { value } else { most }
}

/// Sets each of `found` to what `fetch` gives for its index. No vector does this faster, but
/// several at a time spare the loop's own cost.
#[inline(always)]
pub fn gather<T>(indices: &[u32], found: &mut [T], fetch: impl Fn(usize) -> T) {
    let ((blocks, rest), (indices, last)) =
        (found[..indices.len()].as_chunks_mut::<8>(), indices.as_chunks::<8>());
    for (block, indices) in blocks.iter_mut().zip(indices) {
        for (value, &index) in block.iter_mut().zip(indices) {
            *value = fetch(index as usize);
        }
    }
    rest.iter_mut().zip(last).for_each(|(value, &index)| *value = fetch(index as usize));
}
