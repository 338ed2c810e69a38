//! What can be chosen about a training run.

use std::path::PathBuf;

use meltwatch_builds::Label;
use meltwatch_detect::internal::RATES_HZ;
use meltwatch_detect::{Model, Preset};
use meltwatch_frames::Overrides;
use meltwatch_spc::Linkage;

use crate::TrainError;

/// The settings of a training run. The defaults need no knowledge of the data.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// The network and the method around it.
    pub preset: Preset,
    /// The false-signal rate of all charts together.
    pub alpha: f64,
    /// Makes a run on the CPU repeatable.
    pub seed: u64,
    /// Optimiser steps, if not the preset's. With 0 the network keeps its random weights.
    pub steps: Option<usize>,
    /// Camera properties to take instead of those found from the frames.
    pub camera: Overrides,
    /// The camera's frames in a second, for builds whose frames have no times.
    pub frame_rate_hz: Option<f32>,
    /// The linkage of the clustering.
    pub linkage: Linkage,
    /// The height at which to cut the dendrogram. With it, the clusters alone decide what is an
    /// anomaly.
    pub cut: Option<f32>,
    /// The windows that a cluster needs to be normal.
    pub least_cluster: Option<usize>,
    /// Whether to choose the cut and `alpha` by the source's search.
    pub search: bool,
    /// For each build, its anomalies. With these, nothing is annotated.
    pub labels: Option<Vec<Vec<Label>>>,
    /// A model whose network, preset and preparation are kept.
    pub network: Option<Model>,
    /// Where the network's training is saved as it goes, and resumed from.
    pub checkpoint: Option<PathBuf>,
    /// Parts of the method to do without, to measure what they add.
    pub(crate) without: Vec<Omitted>,
}

/// A part of the method that a measurement can do without. These change with the method.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Omitted {
    /// Taking the backdrop out of the pictures.
    Backdrop,
    /// Lending windows the detail of others.
    Detail,
    /// Taking the modes out of the pictures.
    Whitening,
    /// Telling the network each frame's context.
    Context,
    /// Exchanging modes between the windows that it learns from.
    Exchange,
    /// Leaving some of the backdrop in those.
    LeftBackdrop,
    /// Adapting the strengths of the alterations.
    Adaptation,
    /// Carrying suspicion from one window to the next.
    Carry,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            preset: Preset::default(),
            alpha: 0.01,
            seed: 0,
            steps: None,
            camera: Overrides::default(),
            frame_rate_hz: None,
            linkage: Linkage::default(),
            cut: None,
            least_cluster: None,
            search: false,
            labels: None,
            network: None,
            checkpoint: None,
            without: Vec::new(),
        }
    }
}

impl Options {
    /// Trains without the part of the method that has this `name`, to measure what it adds. The
    /// names change with the method, and the error lists them.
    pub fn leave_out(&mut self, name: &str) -> Result<(), TrainError> {
        let part = serde_json::from_value(name.into());
        self.without.push(part.map_err(|error| TrainError::Options(error.to_string()))?);
        Ok(())
    }

    pub(crate) fn check(&self, builds: usize) -> Result<(), TrainError> {
        let labels = self.labels.as_ref().map_or(builds, Vec::len);
        let problem = if builds == 0 {
            "there is no build to train on".to_owned()
        } else if !(1e-6..=0.5).contains(&self.alpha) {
            format!("alpha must be between 0.000001 and 0.5, not {}", self.alpha)
        } else if let Some(cut) = self.cut.filter(|cut| !(cut.is_finite() && *cut >= 0.0)) {
            format!("the cut must be a distance of 0 or more, not {cut}")
        } else if let Some(rate) = self.frame_rate_hz.filter(|rate| !RATES_HZ.contains(rate)) {
            format!("the frame rate must be between 1 and 10,000,000 frames/s, not {rate}")
        } else if labels != builds {
            format!("{builds} builds need as many labels files, in the same order, not {labels}")
        } else {
            return Ok(());
        };
        Err(TrainError::Options(problem))
    }
}

/// The stage that a training run is in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Reading and preparing frames.
    Reading,
    /// Fitting the network.
    Network,
    /// Annotating, fitting the charts and setting their limits.
    Charts,
}

/// How far a training run is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Progress {
    /// The stage.
    pub stage: Stage,
    /// Units of its work that are done.
    pub done: usize,
    /// All of them.
    pub total: usize,
}
