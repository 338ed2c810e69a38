//! The autoencoders in burn, their training loop and the GPU engine.
