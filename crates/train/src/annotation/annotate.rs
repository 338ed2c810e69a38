//! Decides which training windows are anomalies, so that the charts are fitted without them.
//!
//! Every rule starts by measuring all windows against a reference that leaves out the faults known
//! so far. Then one of three rules decides:
//!
//! - the user's labels, if there are any;
//! - clusters, as published: a window in a small cluster is an anomaly;
//! - persistence, the default: a run of windows that stays unusual is an anomaly.

use meltwatch_builds::Label;

use crate::annotation::clusters::{Clusters, Coordinates};
use crate::annotation::search::{published_alphas, search};
use crate::annotation::trim::{faults, unusualness};
use crate::fitter::{Fitter, Measurements};
use crate::method::Clustering;
use crate::{Options, TrainError};

/// Outliers widen the scale that they are judged by, so it is estimated this many times, each
/// without those found the time before.
const PASSES: usize = 3;

/// The outcome of annotation.
pub(crate) struct Annotation {
    /// The anomalies of each build.
    pub(crate) labels: Vec<Vec<Label>>,
    pub(crate) clusters: Clusters,
    /// The height at which the dendrogram is cut into clusters.
    pub(crate) cut: f32,
    /// The false-signal rate: the one asked for, unless it was searched for.
    pub(crate) alpha: f64,
}

/// Chooses the rule and applies it. `advance` is called each time the windows have been measured.
pub(crate) fn annotate(
    fitter: &Fitter,
    options: &Options,
    builds: usize,
    advance: &mut dyn FnMut(),
) -> Result<Annotation, TrainError> {
    let annotator = Annotator::new(fitter, options, builds);
    let clusters_decide =
        options.cut.is_some() || options.search || fitter.method.clustering == Clustering::Plain;
    match &options.labels {
        Some(labels) => annotator.by_labels(labels, advance),
        None if clusters_decide => annotator.by_clusters(advance),
        None => annotator.by_persistence(advance),
    }
}

/// The windows that the network must not learn as sound ones: those that the user has labelled, or
/// else the faults that it shows even untrained.
pub(crate) fn screen(
    fitter: &Fitter,
    options: &Options,
    builds: usize,
) -> Result<Vec<bool>, TrainError> {
    if let Some(labels) = &options.labels {
        return Ok(fitter.windows.labelled(fitter.sample, labels));
    }
    let annotator = Annotator::new(fitter, options, builds);
    let (outliers, ..) = annotator.outliers(&mut || {})?;
    Ok(annotator.with_overlaps(&outliers))
}

/// Each list of `bool` here has one for each window, and is true for the anomalies.
struct Annotator<'a> {
    fitter: &'a Fitter<'a>,
    options: &'a Options,
    builds: usize,
    /// The windows with a missing pool or a camera that has failed, which are faults whatever they look like.
    certain_faults: Vec<bool>,
}

impl<'a> Annotator<'a> {
    fn new(fitter: &'a Fitter, options: &'a Options, builds: usize) -> Self {
        let is_certain_fault = |at| {
            fitter
                .windows
                .frames(fitter.sample, at)
                .iter()
                .any(|frame| frame.is_missing || frame.is_blind())
        };
        let certain_faults = (0..fitter.windows.all.len()).map(is_certain_fault).collect();
        Self { fitter, options, builds, certain_faults }
    }

    /// The labels stand as they are. The windows are clustered only for the report.
    fn by_labels(
        &self,
        labels: &[Vec<Label>],
        advance: &mut dyn FnMut(),
    ) -> Result<Annotation, TrainError> {
        let given = self.fitter.windows.labelled(self.fitter.sample, labels);
        let (_, coordinates) = self.measure_without(&given, advance)?;
        let clusters = Clusters::new(&coordinates, self.fitter.method, self.options)?;
        let cut = self.options.cut.unwrap_or_else(|| clusters.cut_like(&given));
        Ok(Annotation { labels: labels.to_vec(), clusters, cut, alpha: self.options.alpha })
    }

    /// Small clusters are anomalies. The cut is given, or else searched for.
    fn by_clusters(&self, advance: &mut dyn FnMut()) -> Result<Annotation, TrainError> {
        let (fitter, options) = (self.fitter, self.options);
        let (measured, coordinates) = self.measure_without(&self.certain_faults, advance)?;
        let clusters = Clusters::new(&coordinates, fitter.method, options)?;
        let (cut, alpha) = match options.cut {
            Some(cut) => (cut, options.alpha),
            None if options.search => search(fitter, &measured, &clusters, &published_alphas())?,
            None => search(fitter, &measured, &clusters, &[options.alpha])?,
        };
        let anomalies = self.with_certain_faults(&clusters.small(cut));
        Ok(Annotation { labels: self.to_labels(&anomalies), clusters, cut, alpha })
    }

    /// Runs that stay very unusual are anomalies, and so are less unusual ones in small clusters.
    fn by_persistence(&self, advance: &mut dyn FnMut()) -> Result<Annotation, TrainError> {
        let (outliers, scores, coordinates) = self.outliers(advance)?;

        // The cut whose small clusters best match the outliers adds the runs that look like them.
        let clusters = Clusters::new(&coordinates, self.fitter.method, self.options)?;
        let cut = clusters.cut_like(&outliers);
        let is_in_small_cluster = clusters.small(cut);
        let found = faults(self.fitter, &scores, &coordinates, |at| is_in_small_cluster[at]);
        let labels = self.to_labels(&self.with_certain_faults(&found));
        Ok(Annotation { labels, clusters, cut, alpha: self.options.alpha })
    }

    /// The windows of runs that stay very unusual, how unusual each window is, and its coordinates.
    fn outliers(
        &self,
        advance: &mut dyn FnMut(),
    ) -> Result<(Vec<bool>, Vec<f32>, Coordinates), TrainError> {
        // The first reference is fitted to the faults as well, so it shows only the gross ones.
        let (measured, coordinates) = self.measure_without(&self.certain_faults, advance)?;
        let (gross, _) = self.outlying_runs(&measured, &coordinates, self.certain_faults.clone());
        // Without those, it shows the faint ones too.
        let (measured, coordinates) = self.measure_without(&self.with_overlaps(&gross), advance)?;
        let (outliers, scores) = self.outlying_runs(&measured, &coordinates, gross);
        Ok((outliers, scores, coordinates))
    }

    /// Measures all windows against a reference that is fitted to all but the `anomalies`.
    fn measure_without(
        &self,
        anomalies: &[bool],
        advance: &mut dyn FnMut(),
    ) -> Result<(Measurements, Coordinates), TrainError> {
        let reference = self.fitter.reference(&self.fitter.windows.fitted(anomalies)?)?;
        let measured = self.fitter.measure(&reference)?;
        let coordinates = Coordinates::of(self.fitter, &measured, &reference)?;
        advance();
        Ok((measured, coordinates))
    }

    /// The windows of runs that stay very unusual, and how unusual each window is. The first pass
    /// leaves the given `outliers` out of the scale.
    fn outlying_runs(
        &self,
        measured: &Measurements,
        coordinates: &Coordinates,
        mut outliers: Vec<bool>,
    ) -> (Vec<bool>, Vec<f32>) {
        let mut scores = Vec::new();
        for _ in 0..PASSES {
            scores = unusualness(self.fitter, measured, &self.with_overlaps(&outliers));
            let found = faults(self.fitter, &scores, coordinates, |_| false);
            outliers = self.with_certain_faults(&found);
        }
        (outliers, scores)
    }

    fn with_certain_faults(&self, anomalies: &[bool]) -> Vec<bool> {
        anomalies.iter().zip(&self.certain_faults).map(|(found, certain)| found | certain).collect()
    }

    /// Adds the windows that share a frame with the middle of one of the `anomalies`.
    fn with_overlaps(&self, anomalies: &[bool]) -> Vec<bool> {
        self.fitter.windows.labelled(self.fitter.sample, &self.to_labels(anomalies))
    }

    fn to_labels(&self, anomalies: &[bool]) -> Vec<Vec<Label>> {
        self.fitter.windows.to_labels(self.fitter.sample, anomalies, self.builds)
    }
}
