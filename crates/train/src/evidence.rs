//! Gathers the pictures and the clustering that the training report shows.

use meltwatch_detect::{ClusterSample, Diagnostics, Join, Reconstruction};

use crate::annotation::annotate::Annotation;
use crate::data::hold_out::Role;
use crate::fitter::{Fitter, Measurements};
use crate::reconstruct::reconstruct;

/// Clusters of each kind that get a sample window.
const SAMPLES: usize = 4;

/// All of the diagnostics but the learning curves and the distributions.
pub(crate) fn gather(
    fitter: &Fitter,
    measured: &Measurements,
    annotation: &Annotation,
    anomalous: &[bool],
) -> Diagnostics {
    let pictures = |window: usize| {
        fitter.sample.pictures(fitter.windows.all[window].start, fitter.windows.len)
    };
    let example = |caption: &str, window: usize| {
        let mut reconstructed = Vec::new();
        let (start, whitening) = (fitter.windows.all[window].start, fitter.weights.whitening());
        let frames = fitter.weights.architecture().rebuilt();
        let frames = fitter.sample.pictures(start + fitter.windows.len - frames, frames);
        let mut levels = frames.iter();
        reconstruct(fitter.weights, fitter.sample.input(), &[start], |read, rebuilt| {
            for ((pixel, (&read, &rebuilt)), &level) in
                read.iter().zip(rebuilt).enumerate().zip(&mut levels)
            {
                // What whitening has taken out of the picture is put back.
                let level = whitening.as_ref().map_or(255.0 * rebuilt, |it| {
                    f32::from(level) + it.levels(pixel, rebuilt) - it.levels(pixel, read)
                });
                reconstructed.push(level.round() as u8);
            }
        });
        Reconstruction { caption: caption.to_owned(), frames: frames.to_vec(), reconstructed }
    };
    let by_residual = |mut windows: Vec<usize>| {
        let s2 = |&at: &usize| measured.windows[at].statistics.s2;
        windows.sort_by(|a, b| s2(a).total_cmp(&s2(b)));
        windows
    };
    let held_out = |&at: &usize| fitter.windows.all[at].role == Role::HeldOut && !anomalous[at];
    let normal = by_residual((0..anomalous.len()).filter(held_out).collect());
    let anomalies = by_residual((0..anomalous.len()).filter(|&at| anomalous[at]).collect());
    let examples = [
        ("A typical held-out window", normal.get(normal.len() / 2)),
        ("The normal window that is reconstructed worst", normal.last()),
        ("The anomaly that is reconstructed worst", anomalies.last()),
    ];

    let clusters = annotation.clusters.dendrogram.cut(annotation.cut);
    let samples = |of_anomalies: bool| {
        let is_anomaly = |cluster: &[usize]| {
            2 * cluster.iter().filter(|&&at| anomalous[at]).count() > cluster.len()
        };
        let of_kind = clusters.iter().filter(move |cluster| is_anomaly(cluster) == of_anomalies);
        of_kind.take(SAMPLES).map(move |cluster| ClusterSample {
            size: cluster.len(),
            anomalous: of_anomalies,
            frames: pictures(cluster[cluster.len() / 2]).to_vec(),
        })
    };
    Diagnostics {
        side: fitter.preparation.side,
        reconstructions: examples
            .iter()
            .filter_map(|&(caption, window)| Some(example(caption, *window?)))
            .collect(),
        dendrogram: annotation
            .clusters
            .dendrogram
            .joins()
            .iter()
            .map(|&(children, height)| Join { children, height })
            .collect(),
        cut: annotation.cut,
        cluster_sizes: clusters.iter().map(Vec::len).collect(),
        clusters: samples(false).chain(samples(true)).collect(),
        ..Diagnostics::default()
    }
}
