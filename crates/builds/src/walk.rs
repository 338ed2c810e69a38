//! Finds the frames and tables under a path, through folders and zip files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;

use crate::error::InFile;
use crate::folder::{Contents, Stack};
use crate::names::{Address, Kind, is_hidden, mentions};
use crate::recording::{Clip, Storage};
use crate::storage::{self, Archive, Folder, OpenArchive, StoredFile};
use crate::{BuildError, ReadOptions, series};

/// A zip of a build may hold zipped commands. Anything deeper is more likely a zip of itself.
const MAX_ZIP_DEPTH: usize = 2;

/// A file or folder in a build that is not read.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PassedOver {
    /// Its name, in which a zip file appears as a folder.
    pub path: String,
    /// Why it is not read.
    pub reason: String,
}

impl PassedOver {
    pub(crate) fn new(path: &Path, reason: impl Into<String>) -> Self {
        Self { path: path.display().to_string(), reason: reason.into() }
    }
}

/// A text file that may hold scan commands.
#[derive(Debug, Clone)]
pub(crate) struct TableFile {
    pub(crate) file: StoredFile,
    pub(crate) address: Address,
    /// Lies next to the path that was asked for, not under it.
    pub(crate) outside: bool,
}

/// What lies under a path.
#[derive(Debug, Default)]
pub(crate) struct Found {
    pub(crate) clips: Vec<Clip>,
    pub(crate) tables: Vec<TableFile>,
    pub(crate) passed_over: Vec<PassedOver>,
    /// The layers whose folders were not entered because they were not asked for.
    pub(crate) unwanted_layers: Vec<u32>,
    /// A build that is one zip file would otherwise have its directory read for each layer.
    pub(crate) archive: Option<Arc<OpenArchive>>,
}

/// `name` is the last part of `root`, also where `root` is `.`.
pub(crate) fn walk(root: &Path, name: &str, options: &ReadOptions) -> Result<Found, BuildError> {
    let mut walk = Walk { options, found: Found::default(), ancestors: Vec::new(), zip_depth: 0 };
    let metadata = root.metadata().reading(root)?;
    let file = StoredFile::on_disk(root.to_owned());
    if metadata.is_dir() {
        // A build's own name is too free for `P400` in it to mean a part.
        walk.disk_folder(root, Address { part: None, ..Address::of_folder(name) })?;
    } else if !metadata.is_file() {
        return Err("it is neither a file nor a folder").reading(root);
    } else if Kind::of(root) == Kind::Zip {
        walk.found.archive = Some(walk.zip(&file, Address::of_folder(name))?);
    } else {
        walk.files(None, vec![file], Address::default())?;
    }
    if walk.found.clips.len() == 1 {
        walk.tables_beside(root);
    }
    Ok(walk.found)
}

struct Walk<'a> {
    options: &'a ReadOptions,
    found: Found,
    ancestors: Vec<PathBuf>,
    zip_depth: usize,
}

impl Walk<'_> {
    fn disk_folder(&mut self, path: &Path, address: Address) -> Result<(), BuildError> {
        let real = path.canonicalize().reading(path)?;
        if self.ancestors.contains(&real) {
            self.pass_over(path, "a link to a folder above it");
            return Ok(());
        }
        let (files, folders) = storage::list(path)?;
        self.files(Some(&Folder::Disk(path.to_owned())), files, address)?;
        self.ancestors.push(real);
        for folder in folders {
            let name = folder.file_name().unwrap_or_default().to_string_lossy();
            if let Some(address) = self.enter(&folder, &name, address) {
                let walked = self.disk_folder(&folder, address);
                self.tolerate(&folder, walked)?;
            }
        }
        self.ancestors.pop();
        Ok(())
    }

    fn zip(&mut self, file: &StoredFile, outer: Address) -> Result<Arc<OpenArchive>, BuildError> {
        let archive = Archive::new(file)?;
        let open = archive.open()?;
        let folders = archive.folders(|_| true)?;
        self.zip_depth += 1;
        for (name, files) in folders {
            let folder = Folder::Zipped(Arc::clone(&archive), name.clone());
            let enter = |address, name| self.enter(&folder.path(), name, address);
            if let Some(address) = name.split('/').try_fold(outer, enter) {
                self.files(Some(&folder), files, address)?;
            }
        }
        self.zip_depth -= 1;
        Ok(open)
    }

    /// The address of a folder or zip file, unless it is to be left closed.
    fn enter(&mut self, path: &Path, name: &str, outer: Address) -> Option<Address> {
        if is_hidden(name) {
            self.pass_over(path, "a hidden folder");
            return None;
        }
        let address = Address::of_folder(name);
        if let Some(layer) = address.layer.filter(|&layer| !self.options.wants(layer)) {
            self.found.unwanted_layers.push(layer);
            return None;
        }
        Some(address.within(outer))
    }

    /// `folder` is `None` where a single file was asked for.
    fn files(
        &mut self,
        folder: Option<&Folder>,
        files: Vec<StoredFile>,
        outer: Address,
    ) -> Result<(), BuildError> {
        let contents = Contents::sort(files);
        self.found.passed_over.extend(contents.strays);
        for (named, files) in contents.series {
            let frames = series::indices(&files).last().map(|last| last + 1);
            // The list is made again when the frames are read: all lists together may not fit.
            let storage = match (folder, &files[..]) {
                (Some(folder), [_, _, ..]) => Storage::Series { folder: folder.clone(), named },
                _ => Storage::Picture(files[0].clone()),
            };
            self.found.clips.push(Clip::new(storage, named.within(outer), frames));
        }
        for Stack { file, frames } in contents.stacks {
            let address = Address::of_file(&file.stem()).within(outer);
            self.found.clips.push(Clip::new(Storage::Stack(file), address, frames));
        }
        for file in contents.tables {
            let address = Address::of_file(&file.stem()).within(outer);
            self.found.tables.push(TableFile { file, address, outside: false });
        }
        for file in contents.zips {
            if self.zip_depth == MAX_ZIP_DEPTH {
                self.pass_over(file.path(), "a zip file within two others");
            } else if let Some(address) = self.enter(file.path(), &file.stem(), outer) {
                let walked = self.zip(&file, address).map(drop);
                self.tolerate(file.path(), walked)?;
            }
        }
        Ok(())
    }

    /// One layer that is asked for by its own path has its commands next to it.
    fn tables_beside(&mut self, root: &Path) {
        let parent = root.parent().filter(|parent| parent != &Path::new(""));
        let Ok((mut files, _)) = storage::list(parent.unwrap_or(Path::new("."))) else { return };
        files.retain(|file| match Kind::of(file.path()) {
            Kind::Zip => mentions(&file.stem(), &["xypt"]) && file.path() != root,
            kind => kind == Kind::Table,
        });
        let options = &ReadOptions::default();
        let mut beside =
            Walk { options, found: Found::default(), ancestors: Vec::new(), zip_depth: 0 };
        if beside.files(None, files, Address::default()).is_ok() {
            let tables = beside.found.tables.into_iter();
            self.found.tables.extend(tables.map(|table| TableFile { outside: true, ..table }));
        }
    }

    fn tolerate(&mut self, path: &Path, walked: Result<(), BuildError>) -> Result<(), BuildError> {
        walked.or_else(|error| {
            self.pass_over(path, "cannot be read");
            error.tolerate(self.options.strict)
        })
    }

    fn pass_over(&mut self, path: &Path, reason: &str) {
        self.found.passed_over.push(PassedOver::new(path, reason));
    }
}
