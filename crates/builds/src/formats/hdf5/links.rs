//! Lists the datasets of an HDF5 file, with those that its soft and external links lead to.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::PathBuf;
use std::rc::Rc;

use rust_hdf5::{DatatypeMessage, H5Dataset, H5File, LinkClass};

use crate::error::Cause;
use crate::formats::container::Dataset;
use crate::formats::dtype::{Dtype, Number};
use crate::formats::hdf5::open_file::{OpenFile, OpenFiles};
use crate::numbers::pattern;
use crate::storage::StoredFile;

/// Links that lead through more files than this form a loop.
const MOST_FILES: usize = 4;
/// Links to groups that hold links multiply names.
const MOST_NAMES: usize = 2_000_000;
/// The library goes through all of a file's links to list one group's. Beyond this many groups,
/// one is not listed if another with such a name and the same datasets had no other links.
const MOST_LISTED: usize = 256;

/// Where a dataset is stored.
#[derive(Debug, Clone)]
pub(super) struct Location {
    pub(super) file: StoredFile,
    /// Its name and shape in that file.
    pub(super) dataset: Dataset,
    /// If it is a virtual one: the real path of each source's file, and its dataset.
    pub(super) sources: Vec<(PathBuf, String)>,
}

impl Location {
    /// The real path of its file, and its name there.
    pub(super) fn real_place(&self) -> (PathBuf, String) {
        let path = self.file.path();
        (path.canonicalize().unwrap_or_else(|_| path.to_owned()), self.dataset.name.clone())
    }
}

/// By each name in a file, the dataset that it leads to, or why it leads nowhere.
pub(super) type Names = BTreeMap<String, Result<Location, String>>;

pub(super) fn list(stored: &StoredFile, files: &OpenFiles) -> Result<Names, Cause> {
    Lister { files, listed: HashMap::new() }.names(stored, 0)
}

struct Lister<'a> {
    files: &'a OpenFiles,
    listed: HashMap<PathBuf, Result<Rc<Names>, String>>,
}

impl Lister<'_> {
    fn names(&mut self, stored: &StoredFile, depth: usize) -> Result<Names, Cause> {
        let file = self.files.open(stored)?;
        let own = file.with(|file| Ok(file.dataset_names()))?;
        let own = Vec::from_iter(own.iter().map(|name| name.trim_start_matches('/')));
        let mut names = Names::new();
        for &name in &own {
            let location = file.with(|hdf5| {
                let handle = hdf5.dataset(name)?;
                let sources = sources(&file, &handle);
                Ok(describe(&handle, name).map(|dataset| Location {
                    file: stored.clone(),
                    dataset,
                    sources,
                }))
            });
            let location = location.map_err(|cause| cause.to_string()).transpose();
            names.extend(location.map(|location| (name.to_owned(), location)));
        }
        let mut links = file.with(|file| links(file, &own))?;
        // A soft link may lead to an external one.
        links.sort_by_key(|(_, class)| matches!(class, LinkClass::Soft { .. }));
        for (name, class) in links {
            let found = match class {
                LinkClass::External { file: other, path } => (file.locate(&other))
                    .and_then(|other| self.other_names(&other, depth + 1))
                    .and_then(|theirs| {
                        let found = below(&theirs, path.trim_matches('/'), &name);
                        found.ok_or(format!("{other} has no numbers at {path}"))
                    })
                    .map_err(|cause| format!("it is an external link, and {cause}")),
                LinkClass::Soft { path } => soft_target(&file, &names, &name, &path),
                _ => continue,
            };
            names.extend(found.unwrap_or_else(|cause| vec![(name, Err(cause))]));
            if names.len() > MOST_NAMES {
                return Err(format!("its links lead to over {MOST_NAMES} datasets").into());
            }
        }
        Ok(names)
    }

    fn other_names(&mut self, other: &StoredFile, depth: usize) -> Result<Rc<Names>, String> {
        let path = other.path().to_owned();
        if depth == MOST_FILES {
            return Err("its files link to each other in a loop".into());
        } else if !self.listed.contains_key(&path) {
            let names = self.names(other, depth).map(Rc::new);
            let names = names.map_err(|cause| format!("for {}, {cause}", path.display()));
            self.listed.insert(path.clone(), names);
        }
        self.listed[&path].clone()
    }
}

type Named = Vec<(String, Result<Location, String>)>;

/// The dataset or the group at `target`, under the name `link`.
fn below(names: &Names, target: &str, link: &str) -> Option<Named> {
    let group = if target.is_empty() { String::new() } else { format!("{target}/") };
    let within = names.range(group.clone()..).map_while(|(name, location)| {
        Some((format!("{link}/{}", name.strip_prefix(&group)?), location.clone()))
    });
    let own = names.get(target).map(|location| (link.to_owned(), location.clone()));
    Some(Vec::from_iter(own.into_iter().chain(within))).filter(|found| !found.is_empty())
}

fn soft_target(file: &OpenFile, names: &Names, link: &str, path: &str) -> Result<Named, String> {
    let mut target = path.to_owned();
    if let (false, Some((group, _))) = (path.starts_with('/'), link.rsplit_once('/')) {
        target = format!("{group}/{}", path.trim_start_matches("./"));
    }
    // A link to text, or to an empty group, is whole although it leads to no numbers.
    let is_whole =
        |it: &H5File| Ok(it.dataset(link).is_ok() || it.root_group().group(link).is_ok());
    let found = below(names, target.trim_matches('/'), link);
    let found = found.or_else(|| file.with(is_whole).ok()?.then(Vec::new));
    found.ok_or(format!("it is a link to {path}, which is not there"))
}

/// The soft and external links of a file that has these `datasets`.
fn links(file: &H5File, datasets: &[&str]) -> rust_hdf5::Result<Vec<(String, LinkClass)>> {
    let mut children = BTreeMap::<&str, BTreeSet<&str>>::from([("", BTreeSet::new())]);
    for mut name in datasets.iter().copied() {
        while !name.is_empty() {
            let (group, child) = name.rsplit_once('/').unwrap_or(("", name));
            children.entry(group).or_default().insert(child);
            name = group;
        }
    }
    let mut groups = Vec::from_iter(children.keys().rev().map(|&group| group.to_owned()));
    let (mut links, mut has_links, mut listed) = (Vec::new(), HashMap::new(), BTreeSet::new());
    while let Some(path) = groups.pop() {
        let known = children.get(&path[..]);
        let likeness = (pattern(&path), known);
        if known.is_some() && listed.len() > MOST_LISTED && has_links.get(&likeness) == Some(&false)
        {
            continue;
        }
        let root = file.root_group();
        let group = if path.is_empty() { Ok(root) } else { root.group(&path) };
        // A hard link may lead to a group above it.
        let Some(group) = group.ok().filter(|it| listed.insert(it.name().to_owned())) else {
            continue;
        };
        let mut others = group.link_names()?;
        others.retain(|name| known.is_none_or(|known| !known.contains(&name[..])));
        *has_links.entry(likeness).or_default() |= !others.is_empty();
        for name in others {
            let full = if path.is_empty() { name.clone() } else { format!("{path}/{name}") };
            match group.link_class(&name)? {
                LinkClass::Hard => groups.push(full),
                class => links.push((full, class)),
            }
        }
    }
    Ok(links)
}

fn sources(file: &OpenFile, handle: &H5Dataset) -> Vec<(PathBuf, String)> {
    let mappings = handle.virtual_mappings().unwrap_or_default().into_iter();
    let sources = mappings.filter_map(|mapping| {
        let path = match &mapping.source_file_name[..] {
            "." => file.path.clone(),
            name => file.locate(name).ok()?.path().to_owned(),
        };
        let name = mapping.source_dset_name.trim_start_matches('/').to_owned();
        Some((path.canonicalize().unwrap_or(path), name))
    });
    sources.collect()
}

/// `None` for a dataset that holds no numbers. The type is the one that reading converts to.
fn describe(handle: &H5Dataset, name: &str) -> Option<Dataset> {
    let (number, len) = match handle.datatype().ok()? {
        DatatypeMessage::FixedPoint { size: size @ (1 | 2), signed: false, .. } => {
            (Number::Unsigned, size as usize)
        }
        DatatypeMessage::FixedPoint { size: 1 | 2, .. } => (Number::Signed, 2),
        DatatypeMessage::FixedPoint { .. } => (Number::Signed, 8),
        DatatypeMessage::FloatingPoint { size: ..=4, .. } => (Number::Float, 4),
        DatatypeMessage::FloatingPoint { .. } => (Number::Float, 8),
        _ => return None,
    };
    Some(Dataset {
        name: name.to_owned(),
        shape: handle.shape().into_iter().map(|length| length as u64).collect(),
        dtype: Dtype { number, len, big_endian: false },
    })
}
