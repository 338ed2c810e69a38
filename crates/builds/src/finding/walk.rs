//! Finds the frames and tables under a path, through folders and zip files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::InFile;
use crate::finding::clip::{Clip, Storage};
use crate::finding::folder::{Contents, MISNAMED};
use crate::finding::stacks;
use crate::formats::hdf5::open_file::OpenFiles;
use crate::formats::kind::Kind;
use crate::formats::numpy::header::Header;
use crate::names::{Address, is_hidden, mentions};
use crate::options::FormatOptions;
use crate::scan::commands::TableFile;
use crate::storage::{self, Archive, Folder, OpenArchive, StoredFile};
use crate::{BuildError, PassedOver, ReadOptions};

/// A zip of a build may hold zipped commands. Anything deeper is more likely a zip of itself.
const MAX_ZIP_DEPTH: usize = 2;

/// What lies under a path.
#[derive(Debug, Default)]
pub(crate) struct FoundFiles {
    pub(crate) clips: Vec<Clip>,
    pub(crate) tables: Vec<TableFile>,
    pub(crate) slicer_files: Vec<StoredFile>,
    pub(crate) passed_over: Vec<PassedOver>,
    /// Frames that have no place in the build, and why not. They may be another camera's.
    pub(crate) unplaced: Vec<(Clip, &'static str)>,
    /// The folders and zip files that are named for a layer, the outer ones first.
    pub(crate) layer_folders: Vec<(u32, PathBuf)>,
    /// The layers whose folders were not entered because they were not asked for.
    pub(crate) unwanted_layers: Vec<u32>,
    /// A build that is one zip file would otherwise have its directory read for each layer.
    pub(crate) archive: Option<Arc<OpenArchive>>,
}

/// `name` is the last part of `root`, also where `root` is `.`.
pub(crate) fn walk(
    root: &Path,
    name: &str,
    options: &ReadOptions,
    formats: &FormatOptions,
) -> Result<FoundFiles, BuildError> {
    let mut walk = Walk::new(options, formats);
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
        walk.files(None, with_companions(file), Address::default())?;
    }
    for double in stacks::remove_doubles(&mut walk.found.clips) {
        walk.pass_over(&double.path(), "a link or a virtual dataset gives the same frames");
    }
    let is_one_recording = |clips: &[Clip]| {
        let addresses = clips.iter().map(|clip| clip.address);
        let is_named = clips[0].address.layer.is_some();
        clips.len() == 1 || (is_named && addresses.clone().min() == addresses.max())
    };
    let clips = &walk.found.clips;
    if !clips.is_empty() && (is_one_recording(clips) || Kind::of(root) == Kind::Hdf5) {
        walk.tables_beside(root);
    }
    Ok(walk.found)
}

/// An `.mraw` file and its header go together, whichever of them is asked for.
fn with_companions(file: StoredFile) -> Vec<StoredFile> {
    let is_photron = |file: &StoredFile| matches!(Kind::of(file.path()), Kind::Mraw | Kind::Cih);
    if !is_photron(&file) {
        return vec![file];
    }
    let mut files = files_beside(file.path());
    files.retain(|other| is_photron(other) && other.stem().eq_ignore_ascii_case(&file.stem()));
    if files.is_empty() { vec![file] } else { files }
}

fn files_beside(path: &Path) -> Vec<StoredFile> {
    let parent = path.parent().filter(|parent| parent != &Path::new(""));
    storage::list(parent.unwrap_or(Path::new("."))).map(|(files, _)| files).unwrap_or_default()
}

struct Walk<'a> {
    options: &'a ReadOptions,
    formats: &'a FormatOptions,
    found: FoundFiles,
    ancestors: Vec<PathBuf>,
    zip_depth: usize,
    open_files: Arc<OpenFiles>,
}

impl<'a> Walk<'a> {
    fn new(options: &'a ReadOptions, formats: &'a FormatOptions) -> Self {
        let (found, ancestors, open_files) = Default::default();
        Self { options, formats, found, ancestors, zip_depth: 0, open_files }
    }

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
            let mut path = file.path().to_owned();
            let enter = |address, name| {
                path.push(name);
                self.enter(&path, name, address)
            };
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
        self.found.layer_folders.extend(address.layer.map(|layer| (layer, path.to_owned())));
        Some(address.within(outer))
    }

    /// `folder` is `None` where a single file was asked for.
    fn files(
        &mut self,
        folder: Option<&Folder>,
        files: Vec<StoredFile>,
        outer: Address,
    ) -> Result<(), BuildError> {
        let mut contents = Contents::sort(files);
        let address_of = |file: &StoredFile| Address::of_file(&file.stem()).within(outer);
        self.found.passed_over.extend(contents.strays);
        self.found.slicer_files.extend(contents.slicer_files);
        for (named, sequence) in contents.series {
            let middle = &sequence.files[sequence.files.len() / 2];
            let kind = Kind::of(middle.path());
            let hides_depth = kind == Kind::Npy
                && middle.read_with(Header::read).is_ok_and(|header| header.dtype.hides_depth());
            // The list is made again when the frames are read: all lists together may not fit.
            let storage = match (folder, &sequence.files[..]) {
                (Some(folder), [_, _, ..]) => {
                    Storage::Series { folder: folder.clone(), named, kind }
                }
                _ => Storage::Picture(middle.clone()),
            };
            let clip = Clip::new(storage, named.within(outer), Some(sequence.len()));
            self.found.clips.push(clip.with_hidden_depth(hides_depth));
        }
        for file in contents.misnamed {
            let address = address_of(&file);
            self.found.unplaced.push((Clip::new(Storage::Picture(file), address, None), MISNAMED));
        }
        for file in contents.stacks {
            let how = (self.formats, &self.open_files);
            let held = stacks::look_into(&file, address_of(&file), &mut contents.headers, how);
            if held.clips.is_empty() && held.tables.is_empty() {
                let reason = "no dataset in it has the shape (frames, height, width); \
                              join single frames with `numpy.stack`";
                self.pass_over(file.path(), reason);
            }
            self.found.clips.extend(held.clips);
            self.found.tables.extend(held.tables);
        }
        for header in contents.headers {
            self.pass_over(header.path(), "no .mraw file of the same name lies beside it");
        }
        for file in contents.tables {
            let address = address_of(&file);
            self.found.tables.push(TableFile { file, group: None, address, outside: false });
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
        let mut files = files_beside(root);
        files.retain(|file| match Kind::of(file.path()) {
            Kind::Zip | Kind::Hdf5 => {
                mentions(&file.stem(), &["xypt"]) && file.path().file_name() != root.file_name()
            }
            kind => matches!(kind, Kind::Table | Kind::Slicer),
        });
        let options = &ReadOptions::default();
        let mut beside = Walk::new(options, self.formats);
        if beside.files(None, files, Address::default()).is_ok() {
            let tables = beside.found.tables.into_iter();
            self.found.tables.extend(tables.map(|table| TableFile { outside: true, ..table }));
            if self.found.slicer_files.is_empty() && !root.is_dir() {
                self.found.slicer_files = beside.found.slicer_files;
            }
        }
    }

    fn tolerate(&mut self, path: &Path, walked: Result<(), BuildError>) -> Result<(), BuildError> {
        walked.or_else(|error| {
            let reason = match &error {
                BuildError::Read { cause, .. } => format!("cannot be read: {cause}"),
                _ => "cannot be read".into(),
            };
            self.pass_over(path, &reason);
            error.tolerate(self.options.strict)
        })
    }

    fn pass_over(&mut self, path: &Path, reason: &str) {
        self.found.passed_over.push(PassedOver::new(path, reason));
    }
}
