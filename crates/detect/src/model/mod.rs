//! The result of training: what a model holds, its file, and the presets that it is made from.

mod diagnostics;

mod file;
mod held_out;

mod contents;
mod preset;
mod trained;

pub use self::diagnostics::{
    ClusterSample, Diagnostics, Distribution, Join, LossPoint, Reconstruction,
};

pub use self::contents::{ModelContents, Provenance, Settings};
pub use self::held_out::{ExpectedRate, TrainingGain};
pub use self::preset::Preset;
pub use self::trained::{Description, Model, write_atomically};
