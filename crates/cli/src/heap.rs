//! Keeps the allocator from giving a stream's buffers back to the system after each batch.

/// Larger than a batch, and below the 32 MiB beyond which glibc learns nothing from a block.
const BLOCK_BYTES: usize = 16 << 20;

/// glibc keeps free memory up to twice the largest block that it has seen freed (see
/// `M_MMAP_THRESHOLD` in mallopt(3)). Left at a batch's size, that has the same pages faulted in
/// again and again. The block is never touched, so it takes no memory itself.
pub(crate) fn keep_freed_memory() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(BLOCK_BYTES)));
}
