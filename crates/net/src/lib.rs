//! The autoencoders in burn, their training loop and the GPU engine.
//!
//! This is the only crate that uses burn. It trains on burn's CPU backend or, with the feature
//! `gpu`, through wgpu; it scores on a GPU; and its tests hold the fused CPU kernel to it.
//!
//! ```
//! use meltwatch_detect::Preset;
//! use meltwatch_kernel::Weights;
//! use meltwatch_net::{Processor, Schedule, Trainer};
//!
//! let architecture = Preset::Realtime.architecture();
//! let frames = vec![100; architecture.window * architecture.pixels()];
//! let schedule = Schedule { steps: 10, batch: 2, peak_rate: 0.01, seed: 1 };
//!
//! let mut trainer = Trainer::new(Weights::random(architecture, 1)?);
//! let mut errors = Vec::new();
//! while trainer.steps() < schedule.steps {
//!     errors.push(trainer.step(&schedule, &frames, &[0], &Processor::cpu())?);
//! }
//! assert!(errors[9] < errors[0]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod autoencoder;
mod batches;
mod choice;
mod classifier;
mod conv_lstm;
mod engine;
mod error;
mod objective;
mod optimiser;
mod processor;
mod spatial;
mod speed;
#[cfg(test)]
mod tests;
mod trainer;
mod whitening;

pub use error::NetError;
#[doc(hidden)]
pub use objective::{Batch, Losses};
pub use processor::Processor;
pub use speed::NetworkSpeed;
pub use trainer::{Schedule, Trainer};
