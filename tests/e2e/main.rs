//! End-to-end tests of the real binary.

mod camera;
#[cfg(feature = "gpu")]
mod gpu;
mod next_job;
mod service;
mod simulate;
mod support;
mod training;
mod workspace;
