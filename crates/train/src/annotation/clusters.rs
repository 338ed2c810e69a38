//! Annotation by agglomerative clustering of the bottlenecks: small clusters are anomalies.

use meltwatch_detect::internal::Reference;
use meltwatch_spc::{Dendrogram, Pca, Rows};

use crate::data::windows::spread;
use crate::fitter::{Fitter, Measurements};
use crate::method::{Clustering, Method};
use crate::{Options, TrainError};

/// The most leaves of the dendrogram.
const LEAVES: usize = 2000;
/// The most coordinates that windows are clustered by.
const DIMENSIONS: usize = 32;
/// The source's least size of a normal cluster.
const PUBLISHED_LEAST: usize = 40;
/// No cut is considered that makes more than this share of the windows anomalies.
const MOST_ANOMALIES: f64 = 0.15;

/// Each window's coordinates.
pub(crate) struct Coordinates {
    values: Vec<f32>,
    width: usize,
}

impl Coordinates {
    /// The leading principal components of the bottlenecks. But for the published method they are
    /// whitened, so that distance counts in standard deviations of a process in control.
    pub(crate) fn of(
        fitter: &Fitter,
        measured: &Measurements,
        reference: &Reference,
    ) -> Result<Self, TrainError> {
        let all: Vec<_> = (0..fitter.windows.all.len()).map(|at| measured.bottleneck(at)).collect();
        let values: Vec<_> = if fitter.method.clustering == Clustering::Plain {
            let pca = Pca::fit(Rows::new(&spread(&all, 1500).concat(), all[0].len())?, DIMENSIONS)?;
            all.iter().flat_map(|bottleneck| pca.project(bottleneck)).collect()
        } else {
            all.iter()
                .flat_map(|bottleneck| reference.bottleneck.whiten(bottleneck).take(DIMENSIONS))
                .collect()
        };
        Ok(Self { width: values.len() / all.len(), values })
    }

    pub(crate) fn get(&self, window: usize) -> &[f32] {
        &self.values[window * self.width..][..self.width]
    }
}

/// The windows' dendrogram, and how large a cluster must be to be normal.
pub(crate) struct Clusters {
    pub(crate) dendrogram: Dendrogram,
    pub(crate) least: usize,
    windows: usize,
}

impl Clusters {
    pub(crate) fn new(
        coordinates: &Coordinates,
        method: &Method,
        options: &Options,
    ) -> Result<Self, TrainError> {
        let windows = coordinates.values.len() / coordinates.width;
        let rows = Rows::new(&coordinates.values, coordinates.width)?;
        // In a long build, faults of one kind add up to more than a fixed size.
        let usual = if method.clustering == Clustering::Plain {
            PUBLISHED_LEAST
        } else {
            PUBLISHED_LEAST.max(windows / 100)
        };
        Ok(Self {
            dendrogram: Dendrogram::build(rows, options.linkage, LEAVES, options.seed)?,
            least: options.least_cluster.unwrap_or(usual.min(windows / 10)),
            windows,
        })
    }

    /// Which windows are in small clusters at the height `cut`.
    pub(crate) fn small(&self, cut: f32) -> Vec<bool> {
        let mut small = vec![false; self.windows];
        let clusters = self.dendrogram.cut(cut);
        clusters
            .iter()
            .filter(|cluster| cluster.len() < self.least)
            .flatten()
            .for_each(|&at| small[at] = true);
        small
    }

    /// The height of the last join, at which all windows are one cluster.
    pub(crate) fn top(&self) -> f32 {
        self.dendrogram.joins().last().map_or(0.0, |&(_, height)| height)
    }

    /// `count` cuts, from the lowest that leaves most windows normal up to just under the top.
    pub(crate) fn cuts(&self, count: usize) -> Vec<f32> {
        let joins = self.dendrogram.joins();
        let too_many = |&(_, height): &(_, f32)| {
            self.small(height).iter().filter(|&&small| small).count() as f64
                > MOST_ANOMALIES * self.windows as f64
        };
        let lowest = joins
            .get(joins.partition_point(too_many))
            .map_or(self.top(), |&(_, height)| height)
            .max(1e-9);
        // A few gross faults put the top far above the rest, so the steps are in ratio.
        (0..count)
            .map(|step| lowest * (self.top() / lowest).powf(step as f32 / count as f32))
            .collect()
    }

    /// The cut whose small clusters agree best with `flagged`; the top if none is flagged.
    pub(crate) fn cut_like(&self, flagged: &[bool]) -> f32 {
        let scored = self
            .cuts(40)
            .into_iter()
            .map(|cut| (f1(self.small(cut).into_iter().zip(flagged.iter().copied())), cut));
        scored
            .filter(|&(f1, _)| f1 > 0.0)
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(self.top(), |(_, cut)| cut)
    }
}

/// The F1 score of pairs of a claim and the truth; 0 if neither is ever true.
pub(crate) fn f1(pairs: impl Iterator<Item = (bool, bool)>) -> f64 {
    let count = |(both, each): (u32, u32), (a, b): (bool, bool)| {
        (both + u32::from(a && b), each + u32::from(a) + u32::from(b))
    };
    let (both, each) = pairs.fold((0, 0), count);
    f64::from(2 * both) / f64::from(each.max(1))
}
