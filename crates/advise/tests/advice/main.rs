//! The advice on simulated data whose truth is known.

mod blocks;
mod dwell;
mod power;
mod speed;
mod support;
mod tables;
mod window;
