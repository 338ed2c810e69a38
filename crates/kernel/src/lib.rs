//! The fused SIMD forward pass of the autoencoders.
