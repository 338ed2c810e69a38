//! Decides which slicer's file goes with a build, and which of its layers with which frames.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::finding::recording::Recording;
use crate::finding::walk::FoundFiles;
use crate::scan::placing::recorded::{JobLayer, Sightings};
use crate::{BuildError, JobOptions, PassedOver, ReadOptions, SlicerFile};

/// Gives the `recordings` their layers of the job. Its other layers join those that were not asked for.
pub(crate) fn assign(
    found: &mut FoundFiles,
    recordings: &mut [Recording],
    (options, job): (&ReadOptions, &JobOptions),
) -> Result<(), BuildError> {
    let Some(file) = choose(found, recordings, (options, job))?.map(Arc::new) else {
        return Ok(());
    };
    let numbers = recordings.iter().map(|it| it.layer).chain(found.unwanted_layers.iter().copied());
    let numbers = BTreeSet::from_iter(numbers);
    let [first, last] = [numbers.first(), numbers.last()].map(|it| i64::from(*it.unwrap_or(&1)));
    let mut offset = match job.first_layer {
        Some(layer) => i64::from(layer) - first,
        None => find_offset(&file, recordings, [first, last]),
    };
    // Each layer of the job needs a number, or those below the frames could not be missed.
    let raised = if offset > 1 { offset as u32 } else { 0 };
    offset -= i64::from(raised);
    found.unwanted_layers.iter_mut().for_each(|layer| *layer = layer.saturating_add(raised));
    for layer in recordings.chunk_by_mut(|a, b| a.layer == b.layer) {
        let mut parts = Vec::from_iter(layer.iter().filter_map(|recording| recording.part));
        for recording in layer {
            recording.layer = recording.layer.saturating_add(raised);
            let recorded_parts = std::mem::take(&mut parts);
            recording.job =
                Some(JobLayer { recorded_parts, ..layer_of(&file, recording.layer, offset) });
        }
    }
    let all = (1..=file.last_layer()).filter_map(|it| u32::try_from(i64::from(it) - offset).ok());
    let lacking = Vec::from_iter(
        all.filter(|it| !it.checked_sub(raised).is_some_and(|it| numbers.contains(&it))),
    );
    found.unwanted_layers.extend(&lacking);
    let mut wanted = lacking.into_iter().filter(|&layer| options.wants(layer));
    wanted.next().map_or(Ok(()), |layer| {
        let (path, more) = (file.path().display(), wanted.count());
        let more = if more > 0 { format!(" and {more} more") } else { String::new() };
        let cause = format!("{path} has it{more}, but no frames go with them");
        BuildError::MissingLayer { layer, cause }.tolerate(options.strict)
    })
}

fn choose(
    found: &mut FoundFiles,
    recordings: &[Recording],
    (options, job): (&ReadOptions, &JobOptions),
) -> Result<Option<SlicerFile>, BuildError> {
    if let Some(path) = &job.file {
        return SlicerFile::open(path, job).map(Some);
    }
    let has_commands = recordings.iter().any(|recording| !recording.tables.is_empty());
    let (mut opened, mut pass_over) = (Vec::new(), |path: &_, reason: &str| {
        found.passed_over.push(PassedOver::new(path, reason));
    });
    for file in &found.slicer_files {
        match (!has_commands).then(|| SlicerFile::open_stored(file, job)) {
            None => pass_over(file.path(), "the build has timed scan commands"),
            Some(Ok(file)) => opened.push(file),
            Some(Err(error)) => {
                pass_over(file.path(), &error.to_string());
                error.tolerate(options.strict)?;
            }
        }
    }
    if opened.len() > 1 {
        const REASON: &str = "the build has several slicer's files; name the job's with --job";
        tracing::warn!("{REASON}");
        opened.drain(..).for_each(|file| pass_over(file.path(), REASON));
    }
    Ok(opened.pop())
}

fn layer_of(file: &Arc<SlicerFile>, layer: u32, offset: i64) -> JobLayer {
    JobLayer {
        file: Arc::clone(file),
        number: (i64::from(layer) + offset).try_into().unwrap_or(0),
        recorded_parts: Vec::new(),
    }
}

/// What to add to the number of a layer of frames, which run from `first` to `last`, to get the job's.
/// Where the numbers leave a choice, a recording is tried on each.
fn find_offset(file: &Arc<SlicerFile>, recordings: &[Recording], [first, last]: [i64; 2]) -> i64 {
    // By the numbers, from the first layer, by numbers that count empty layers, or that count from 0.
    let (mut offsets, mut seen) =
        (vec![0, 1 - first, -i64::from(file.empty_below()), 1], BTreeSet::new());
    offsets
        .retain(|&it| first + it >= 1 && last + it <= file.last_layer().into() && seen.insert(it));
    offsets.retain(|&it| it < 1 || first != 1);
    let fitting = || {
        let (recording, mut source) =
            recordings.iter().find_map(|it| Some((it, it.open().ok()?)))?;
        let frames = Sightings::of(&mut *source);
        let fits =
            |offset| layer_of(file, recording.layer, offset).place(&frames, recording.part).is_ok();
        offsets.iter().copied().find(|&offset| fits(offset))
    };
    (offsets.len() > 1).then(fitting).flatten().or(offsets.first().copied()).unwrap_or(1 - first)
}
