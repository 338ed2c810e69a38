//! Lets plain loops use the processor's widest vectors.

/// Values that are worked on at once. Loops over whole blocks of them become vector instructions
/// with no scalar remainder.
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

/// The block whose values `value` gives. Unlike `std::array::from_fn`, it is always inlined.
#[inline(always)]
pub fn block<T: Copy + Default>(value: impl Fn(usize) -> T) -> [T; LANES] {
    let mut block = [T::default(); LANES];
    for (lane, slot) in block.iter_mut().enumerate() {
        *slot = value(lane);
    }
    block
}
