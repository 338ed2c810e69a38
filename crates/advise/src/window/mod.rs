//! A process window: response surfaces from a designed experiment, and settings by composite
//! desirability (Vijay et al.).

mod advice;
mod anova;
mod blocks;
mod charts;
mod experiment;
mod goal;
mod held_out;
mod recommendation;
mod region;
mod regression;
mod response;
mod scored;
mod surface;
mod term;
mod variable;

pub use advice::{ProcessWindow, Question};
pub use anova::AnovaRow;
pub use experiment::{Experiment, Factor};
pub use goal::{Aim, Goal};
pub use held_out::HeldOut;
pub use recommendation::Recommendation;
pub use response::Response;
pub use surface::Prediction;
pub use variable::{Scale, Variable};
