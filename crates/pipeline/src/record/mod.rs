//! The record that a quality engineer signs: `verdict.json`, and a page and a volume for each part.

mod picture;
mod spool;
mod volume;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use meltwatch_builds::{Build, BuildError};
use meltwatch_report::{Origin, part_html};
use serde_json::json;

use self::picture::Picture;
pub(crate) use self::spool::GridSpool;
use self::volume::Volume;
use crate::error::cannot_write;
use crate::{RecordedCamera, Summary};

pub(crate) const PARTS_FOLDER: &str = "parts";
/// So many of a part's indications, the strongest, get a picture.
const MOST_PICTURES: usize = 24;

/// Whether a file in [`PARTS_FOLDER`] has a name like those that are written there.
pub(crate) fn is_part_file(name: &str) -> bool {
    let (stem, extension) = name.rsplit_once('.').unwrap_or_default();
    let is_numbered = |rest: &str| rest.split('-').all(|number| number.parse::<u32>().is_ok());
    stem.strip_prefix("part-").is_some_and(is_numbered)
        && ["html", "vti", "png"].contains(&extension)
}

fn sha256(bytes: &[u8]) -> String {
    let digest = ring::digest::digest(&ring::digest::SHA256, bytes);
    digest.as_ref().iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Writes it into `folder`, for the build with this `name` in layers of `layer_mm`. There is a camera.
pub(crate) fn write_record(
    (name, cameras): (&str, &[RecordedCamera]),
    summary: &Summary,
    spool: &mut GridSpool,
    folder: &Path,
    layer_mm: f32,
) -> Result<(), BuildError> {
    let pages = folder.join(PARTS_FOLDER);
    fs::create_dir(&pages).map_err(cannot_write(&pages))?;
    let (mut drawn, mut numbers) = (BTreeMap::new(), BTreeMap::new());
    for part in &summary.parts {
        let number = part.counts.part;
        numbers.extend(part.counts.former_numbers.iter().chain([&number]).map(|&it| (it, number)));
        let volume = Volume::create(&pages.join(format!("part-{number}.vti")), part, layer_mm)?;
        let pictures =
            Vec::from_iter(part.indications.iter().take(MOST_PICTURES).map(Picture::new));
        drawn.insert(number, (volume, pictures));
    }
    let mut draw = |grid: meltwatch_detect::LayerGrid| {
        let mut by_part = BTreeMap::<_, Vec<_>>::new();
        grid.grid_cells()
            .iter()
            .for_each(|cell| by_part.entry(numbers.get(&cell.part)).or_default().push(*cell));
        for (part, cells) in by_part {
            let Some((volume, pictures)) = part.and_then(|part| drawn.get_mut(part)) else {
                continue;
            };
            pictures.iter_mut().flatten().for_each(|picture| picture.add(grid.layer(), &cells));
            volume.iter().try_for_each(|volume| volume.add(grid.layer(), &cells))?;
        }
        Ok(())
    };
    spool.read(&mut draw).map_err(cannot_write(&pages))?;

    let (policy, models) =
        (json!(cameras[0].pipeline.policy), cameras.iter().map(|it| &it.pipeline.model));
    let hashes = Vec::from_iter(models.clone().map(|model| sha256(&model.to_bytes())));
    let ids = Vec::from_iter(models.map(|model| model.description().id.as_str()));
    let origin = Origin::new(
        name,
        &ids.join(", "),
        [hashes.join(", "), sha256(policy.to_string().as_bytes())],
    );
    let model = |at: usize| json!({ "id": ids[at], "sha256": hashes[at] });
    let builds = || cameras.iter().map(|camera| camera.build);
    let several = cameras.iter().enumerate().filter(|_| cameras.len() > 1);
    let mut parts = Vec::new();
    for part in &summary.parts {
        let (number, mut entry) = (part.counts.part, json!(part));
        let (volume, pictures) = drawn.remove(&number).unwrap_or_default();
        let pictures = Vec::from_iter(pictures.iter().map(|it| it.as_ref().map(Picture::png)));
        let write = |name: String, bytes: &[u8]| {
            fs::write(pages.join(&name), bytes).map_err(cannot_write(&pages.join(&name)))?;
            Ok::<_, BuildError>(json!(format!("{PARTS_FOLDER}/{name}")))
        };
        for (at, png) in pictures.iter().enumerate() {
            let name = format!("part-{number}-{}.png", at + 1);
            entry["indications"][at]["picture"] =
                png.as_ref().map(|png| write(name, png)).transpose()?.into();
        }
        let page = part_html(part, &pictures, &summary.notes, &origin);
        entry["page"] = write(format!("part-{number}.html"), page.as_bytes())?;
        entry["volume"] = volume.map(|_| format!("{PARTS_FOLDER}/part-{number}.vti")).into();
        parts.push(entry);
    }
    let record = json!({
               "format": 1,
               "meltwatch_version": env!("CARGO_PKG_VERSION"),
               "build": name,
               "verdict": summary.verdict(),
               "model": model(0),
    "cameras": Vec::from_iter(several.map(|(at, it)| json!({ "camera": it.name, "model": model(at) }))),
               "policy": { "sha256": origin.policy_sha256, "settings": policy },
               "parts": parts,
               "unplaced_indications": summary.unplaced,
               "notes": summary.notes,
               "missing_layers": Vec::from_iter(builds().flat_map(Build::missing_layers)),
               "layers_left_out": BTreeSet::from_iter(builds().flat_map(Build::layers_left_out)),
               "inputs": inputs(builds()),
           });
    let path = folder.join("verdict.json");
    fs::write(&path, format!("{record:#}\n")).map_err(cannot_write(&path))
}

/// Each file or folder that was read, with its size if it is a file of its own.
fn inputs<'a>(builds: impl Iterator<Item = &'a Build>) -> Vec<serde_json::Value> {
    let (layers, mut listed) = (builds.flat_map(Build::layers), BTreeSet::new());
    let paths = layers.flat_map(|layer| [layer.frame_files(), layer.scan_files()].concat());
    let paths = paths.filter(|path| listed.insert(path.clone()));
    let entry = |path: std::path::PathBuf| {
        let bytes = path.metadata().ok().filter(fs::Metadata::is_file).map(|it| it.len());
        json!({ "path": path.to_string_lossy(), "bytes": bytes })
    };
    paths.map(entry).collect()
}
