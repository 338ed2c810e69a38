//! The advice on simulated data whose truth is known.

mod dwell;
mod power;
mod speed;
mod support;
mod tables;
mod window;
