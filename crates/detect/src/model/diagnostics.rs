//! What training saw: the evidence for trusting a model.
//!
//! Only `train` and `report` use these types. They are here because their paths are stable.

use serde::{Deserialize, Serialize};

/// One point of the learning curves.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct LossPoint {
    /// Optimiser steps taken.
    pub step: usize,
    /// The mean loss of the batches since the previous point.
    pub training: f32,
    /// The loss on held-out windows.
    pub held_out: f32,
}

/// A window beside the network's reconstruction of it: square 8-bit frames, one after another.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Reconstruction {
    /// What the window is an example of.
    pub caption: String,
    /// The prepared frames.
    pub frames: Vec<u8>,
    /// The network's output.
    pub reconstructed: Vec<u8>,
}

/// One join of a dendrogram. With `n` leaves, join `i` makes node `n + i`.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Join {
    /// The two nodes that are joined.
    pub children: [usize; 2],
    /// The distance between them.
    pub height: f32,
}

/// A cluster below the cut.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ClusterSample {
    /// Windows in it.
    pub size: usize,
    /// Whether it was annotated as an anomaly.
    pub anomalous: bool,
    /// The frames of one of its windows.
    pub frames: Vec<u8>,
}

/// The held-out distribution of one statistic.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Distribution {
    /// The statistic's name, as an axis shows it.
    pub name: String,
    /// Its values on the held-out normal windows.
    pub values: Vec<f32>,
    /// The fitted density, as (value, density) in rising order of value.
    pub density: Vec<(f32, f32)>,
    /// The lower control limit.
    pub lower: Option<f32>,
    /// The upper control limit.
    pub upper: f32,
}

/// Everything that the training report shows beyond the model itself.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Diagnostics {
    /// The side of every picture here, in pixels.
    pub side: usize,
    /// The learning curves; empty when the network was taken from another model.
    pub losses: Vec<LossPoint>,
    /// Typical and unusual windows.
    pub reconstructions: Vec<Reconstruction>,
    /// The whole dendrogram, lowest join first: up to a few thousand leaves.
    pub dendrogram: Vec<Join>,
    /// The height at which it was cut.
    pub cut: f32,
    /// The size of every cluster below the cut, largest first.
    pub cluster_sizes: Vec<usize>,
    /// The largest normal and anomalous clusters.
    pub clusters: Vec<ClusterSample>,
    /// One for each chart.
    pub distributions: Vec<Distribution>,
}
