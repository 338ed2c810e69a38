//! Decides, without labels, which training windows are anomalies.

use meltwatch_builds::Label;

use crate::clusters::{Clusters, Coordinates};
use crate::fitter::{Fitter, Measured};
use crate::method::Clustering;
use crate::search::{published_alphas, search};
use crate::trim::{faults, unusualness};
use crate::{Options, TrainError};

/// Times that the anomalies are picked anew from one measuring. Each time the scale is cleaner.
const PASSES: usize = 3;

/// The outcome of annotation.
pub(crate) struct Annotation {
    /// The anomalies of each build.
    pub(crate) labels: Vec<Vec<Label>>,
    pub(crate) clusters: Clusters,
    pub(crate) cut: f32,
    /// The false-signal rate: the one asked for, unless it was searched for.
    pub(crate) alpha: f64,
}

/// Takes the given labels, or else finds the anomalies by the rule of the method.
pub(crate) fn annotate(
    fitter: &Fitter,
    options: &Options,
    builds: usize,
    advance: &mut dyn FnMut(),
) -> Result<Annotation, TrainError> {
    let (windows, sample) = (fitter.windows, fitter.sample);
    let is_broken = |at| windows.frames(sample, at).iter().any(|frame| frame.is_missing || frame.is_frozen);
    let broken = (0..windows.all.len()).map(is_broken).collect();
    let mut annotator = Annotator { fitter, options, builds, broken, advance };
    let clusters_decide =
        options.cut.is_some() || options.search || fitter.method.clustering == Clustering::Plain;
    match &options.labels {
        Some(labels) => annotator.as_given(labels),
        None if clusters_decide => annotator.by_clusters(),
        None => annotator.by_lasting_runs(),
    }
}

struct Annotator<'a> {
    fitter: &'a Fitter<'a>,
    options: &'a Options,
    builds: usize,
    /// The windows with a missing pool or a frozen image, which are faults whatever they look like.
    broken: Vec<bool>,
    advance: &'a mut dyn FnMut(),
}

impl Annotator<'_> {
    /// The windows are clustered only for the report.
    fn as_given(&mut self, labels: &[Vec<Label>]) -> Result<Annotation, TrainError> {
        let given = self.fitter.windows.labelled(self.fitter.sample, labels);
        let (_, coordinates) = self.measure_without(&given)?;
        let clusters = Clusters::new(&coordinates, self.fitter.method, self.options)?;
        let cut = self.options.cut.unwrap_or_else(|| clusters.cut_like(&given));
        Ok(Annotation { labels: labels.to_vec(), clusters, cut, alpha: self.options.alpha })
    }

    /// The source's rule: small clusters are anomalies.
    fn by_clusters(&mut self) -> Result<Annotation, TrainError> {
        let (measured, coordinates) = self.measure_without(&self.broken.clone())?;
        let (fitter, options) = (self.fitter, self.options);
        let clusters = Clusters::new(&coordinates, fitter.method, options)?;
        let (cut, alpha) = match options.cut {
            Some(cut) => (cut, options.alpha),
            None if options.search => search(fitter, &measured, &clusters, &published_alphas())?,
            None => search(fitter, &measured, &clusters, &[options.alpha])?,
        };
        Ok(Annotation { labels: self.labels(&self.or_broken(clusters.small(cut))), clusters, cut, alpha })
    }

    /// Runs that stay far out are anomalies, and so are unusual ones that stay in small clusters.
    fn by_lasting_runs(&mut self) -> Result<Annotation, TrainError> {
        let (measured, coordinates) = self.measure_without(&self.broken.clone())?;
        let (gross, _) = self.far_out(&measured, &coordinates, self.broken.clone());
        // The first reference was fitted to the faults as well, and hides the faint ones.
        let (measured, coordinates) = self.measure_without(&self.widen(&gross))?;
        let (far_out, scores) = self.far_out(&measured, &coordinates, gross);

        let clusters = Clusters::new(&coordinates, self.fitter.method, self.options)?;
        let cut = clusters.cut_like(&far_out);
        let small = clusters.small(cut);
        let flagged = self.or_broken(faults(self.fitter, &scores, &coordinates, |at| small[at]));
        Ok(Annotation { labels: self.labels(&flagged), clusters, cut, alpha: self.options.alpha })
    }

    /// Measures all windows against those that are not `anomalous`.
    fn measure_without(&mut self, anomalous: &[bool]) -> Result<(Measured, Coordinates), TrainError> {
        let reference = self.fitter.reference(&self.fitter.windows.fitted(anomalous)?)?;
        let measured = self.fitter.measure(&reference)?;
        let coordinates = Coordinates::of(self.fitter, &measured, &reference)?;
        (self.advance)();
        Ok((measured, coordinates))
    }

    /// The windows of runs that stay far out, and how unusual each window is.
    fn far_out(&self, measured: &Measured, coordinates: &Coordinates, mut flagged: Vec<bool>) -> (Vec<bool>, Vec<f32>) {
        let mut scores = Vec::new();
        for _ in 0..PASSES {
            scores = unusualness(self.fitter, measured, &self.widen(&flagged));
            flagged = self.or_broken(faults(self.fitter, &scores, coordinates, |_| false));
        }
        (flagged, scores)
    }

    fn or_broken(&self, flagged: Vec<bool>) -> Vec<bool> {
        flagged.iter().zip(&self.broken).map(|(flagged, broken)| flagged | broken).collect()
    }

    fn labels(&self, flagged: &[bool]) -> Vec<Vec<Label>> {
        self.fitter.windows.to_labels(self.fitter.sample, flagged, self.builds)
    }

    /// Also the windows that share a frame with the middle of a `flagged` one.
    fn widen(&self, flagged: &[bool]) -> Vec<bool> {
        self.fitter.windows.labelled(self.fitter.sample, &self.labels(flagged))
    }
}
