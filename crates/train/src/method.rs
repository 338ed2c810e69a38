//! The choices that make up each preset's method.

use meltwatch_detect::Preset;
use meltwatch_detect::internal::{Chart, Machine, Sensors};
use meltwatch_kernel::Architecture;
use meltwatch_spc::Covariance;

/// All that training does differently from one preset to another.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Method {
    /// The optimiser's steps, the windows in each, and the highest learning rate.
    pub(crate) schedule: (usize, usize, f32),
    /// Frames between the starts of two windows of the detector.
    pub(crate) hop: usize,
    /// The most windows that are annotated and charted.
    pub(crate) most_windows: usize,
    /// The most principal components in T², and how their covariance is estimated.
    pub(crate) components: usize,
    pub(crate) covariance: Covariance,
    /// The frames of a window that may be as unusual as they like: a process in control has sparks.
    pub(crate) spark_frames: usize,
    /// Whether the camera and the process are modelled, and drift from them is charted.
    pub(crate) models_machine: bool,
    pub(crate) limits: LimitRule,
    pub(crate) clustering: Clustering,
}

/// Where the control limits come from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum LimitRule {
    /// The source's: upper limits only, from the fitted windows, with α shared equally.
    Fitted,
    /// From held-out windows, whole layers and parts among them, with each chart's own share of α.
    HeldOut,
}

/// How windows are clustered for the annotation.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Clustering {
    /// The source's: by the bottleneck's principal components, and the clusters alone decide.
    Plain,
    /// In standard deviations of a process in control, together with the charts' lasting runs.
    Whitened,
}

impl Method {
    pub(crate) fn of(preset: Preset) -> Self {
        let realtime = Self {
            schedule: (3000, 72, 1e-2),
            hop: preset.hop(),
            most_windows: 60_000,
            components: 48,
            // Overlapping windows differ too little for successive differences to show their spread.
            covariance: Covariance::Sample,
            spark_frames: 2,
            models_machine: true,
            limits: LimitRule::HeldOut,
            clustering: Clustering::Whitened,
        };
        match preset {
            Preset::Paper => Self {
                schedule: (500, 8, 2e-3),
                hop: preset.hop(),
                most_windows: 12_000,
                components: 400,
                covariance: Covariance::SuccessiveDifferences,
                spark_frames: 0,
                models_machine: false,
                limits: LimitRule::Fitted,
                clustering: Clustering::Plain,
            },
            Preset::Frame => Self { schedule: (800, 38, 5e-3), ..realtime },
            _ => realtime,
        }
    }
}

/// The charts that a network of this `architecture` has on `machine`.
pub(crate) fn charts_of(architecture: &Architecture, machine: &Machine) -> Vec<Chart> {
    let is_used = |chart: &Chart| match chart {
        Chart::T2 | Chart::S2 => true,
        Chart::Lasting => architecture.classifier.is_some(),
        Chart::Motion => architecture.classifier.is_some() && architecture.window > 1,
        Chart::Measured => machine.sensors != Sensors::default(),
    };
    Chart::ALL.into_iter().filter(is_used).collect()
}
