//! End-to-end tests of the real binary.

mod service;
mod simulate;
mod support;
