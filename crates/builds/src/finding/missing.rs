//! Finds the layers that a build should have and lacks.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use crate::BuildError;
use crate::finding::clip::Clip;
use crate::finding::walk::FoundFiles;
use crate::formats::hints::could_hold_frames;
use crate::formats::kind::Kind;
use crate::names::{Address, is_hidden};
use crate::numbers::pattern;

/// A clip for each layer that has commands or a name, but is not among those of `clips`.
pub(crate) fn absent_layers(
    found: &FoundFiles,
    clips: &[&Clip],
    present: &BTreeSet<u32>,
) -> Vec<Clip> {
    let mut absent = BTreeMap::new();
    let mut add = |layer: u32, path: &Path, cause: String| {
        let error = BuildError::MissingLayer { layer, cause: format!("{}{cause}", path.display()) };
        let address = Address { layer: Some(layer), ..Address::default() };
        if !present.contains(&layer) {
            absent.entry(layer).or_insert_with(|| Clip::absent(path, address, error));
        }
    };

    // Notes have layers in their names too, so a file counts only if it could be a recording.
    let names: BTreeSet<_> = clips.iter().map(|clip| pattern(&clip.name())).collect();
    let folders = BTreeMap::from_iter(found.layer_folders.iter().map(|(n, path)| (&**path, *n)));
    for stray in &found.passed_over {
        let path = Path::new(&stray.path);
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let stem = name.split('.').next().unwrap_or_default();
        let could_be = could_hold_frames(path)
            || (Kind::of(path) == Kind::Other && names.contains(&pattern(stem)));
        let folder = path.ancestors().find_map(|folder| folders.get(folder));
        let layer = Address::of_folder(stem).layer.or(folder.copied());
        if let Some(layer) = layer.filter(|_| could_be && !is_hidden(&name)) {
            add(layer, path, format!(" was passed over ({})", stray.reason));
        }
    }
    let paths: Vec<_> = clips.iter().map(|clip| clip.path()).collect();
    for (layer, folder) in &found.layer_folders {
        // `Layer40um/L0001.npy` is no layer 40.
        if !present.contains(layer) && !paths.iter().any(|path| path.starts_with(folder)) {
            add(*layer, folder, " holds no frames".into());
        }
    }
    for table in found.tables.iter().filter(|table| !table.outside) {
        if let Some(layer) = table.address.layer.filter(|layer| !present.contains(layer))
            && (table.is_named_for_commands() || table.check_start().is_ok())
        {
            add(layer, &table.path(), " has its scan commands, but no frames go with them".into());
        }
    }
    absent.into_values().collect()
}
