//! Decides, without labels, which training windows are anomalies.

use meltwatch_builds::Label;
use meltwatch_detect::Preset;

use crate::clusters::{Clusters, Places};
use crate::search::{published_alphas, search};
use crate::study::{Study, Survey};
use crate::trim::{faulty_runs, flag, unusualness};
use crate::windows::Role;
use crate::{Options, TrainError};

/// Times that the anomalies are picked anew from one survey. Each time the scale is cleaner.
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

pub(crate) fn annotate(
    study: &Study,
    options: &Options,
    builds: usize,
    advance: &mut dyn FnMut(),
) -> Result<Annotation, TrainError> {
    let (windows, footage) = (study.windows, study.footage);
    // No look is needed to know that these are faults.
    let broken =
        |at| windows.shots(footage, at).iter().any(|shot| shot.is_missing() || shot.frozen);
    let broken: Vec<_> = (0..windows.all.len()).map(broken).collect();
    let or_broken =
        |flagged: Vec<bool>| flagged.iter().zip(&broken).map(|(a, b)| a | b).collect::<Vec<_>>();
    let widen =
        |flagged: &[bool]| windows.labelled(footage, &windows.to_labels(footage, flagged, builds));
    let mut look = |anomalous: &[bool]| -> Result<(Survey, Places), TrainError> {
        let reference = study.reference(&windows.normal(Role::Fitted, anomalous)?)?;
        let survey = study.survey(&reference)?;
        let places = Places::of(study, &survey, &reference)?;
        advance();
        Ok((survey, places))
    };
    let trim = |survey: &Survey, places: &Places, mut flagged: Vec<bool>| {
        let mut scores = Vec::new();
        for _ in 0..PASSES {
            scores = unusualness(study, survey, &widen(&flagged));
            flagged =
                or_broken(flag(footage, windows, &faulty_runs(study, &scores, |_| false), |at| {
                    places.get(at)
                }));
        }
        (flagged, scores)
    };

    let given = options.labels.as_ref().map(|labels| windows.labelled(footage, labels));
    let (mut survey, mut places) = look(given.as_ref().unwrap_or(&broken))?;
    let by_clusters_alone =
        options.cut.is_some() || options.search || study.preset == Preset::Paper;
    let mut trimmed = None;
    if given.is_none() && !by_clusters_alone {
        // The first reference was fitted to the faults as well, and hides the faint ones.
        let (gross, _) = trim(&survey, &places, broken.clone());
        (survey, places) = look(&widen(&gross))?;
        trimmed = Some(trim(&survey, &places, gross));
    }

    let clusters = Clusters::new(&places, study.preset, options)?;
    let (cut, alpha) =
        match (options.cut, given.as_ref().or(trimmed.as_ref().map(|(flagged, _)| flagged))) {
            (Some(cut), _) => (cut, options.alpha),
            (None, Some(flagged)) => (clusters.cut_like(flagged), options.alpha),
            (None, None) if options.search => {
                search(study, &survey, &clusters, &published_alphas())?
            }
            (None, None) => search(study, &survey, &clusters, &[options.alpha])?,
        };
    let small = clusters.small(cut);
    let flagged = match trimmed {
        None => small,
        // A small cluster convicts a lasting run that is unusual without being far out.
        Some((_, scores)) => {
            flag(footage, windows, &faulty_runs(study, &scores, |at| small[at]), |at| {
                places.get(at)
            })
        }
    };
    let labels = options
        .labels
        .clone()
        .unwrap_or_else(|| windows.to_labels(footage, &or_broken(flagged), builds));
    Ok(Annotation { labels, clusters, cut, alpha })
}
