//! Builds to read. Each frame's grey level says which frame it is.

use std::io::{Cursor, Write};
use std::path::{Path, PathBuf};

use meltwatch_builds::{Build, BuildError, ElementType, NpyWriter, ReadOptions};
use meltwatch_frames::Frame;
use tempfile::TempDir;

pub(crate) const SIDE: usize = 8;
pub(crate) const STRICT: ReadOptions = ReadOptions { layers: None, strict: true };

pub(crate) struct Scratch(TempDir);

impl Scratch {
    pub(crate) fn with(files: &[(&str, Vec<u8>)]) -> Self {
        let scratch = Self(tempfile::tempdir().unwrap());
        for (name, bytes) in files {
            scratch.write(name, bytes);
        }
        scratch
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join("build").join(name)
    }

    pub(crate) fn write(&self, name: &str, bytes: &[u8]) {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
    }

    pub(crate) fn open(&self) -> Build {
        Build::open(&self.path(""), &ReadOptions::default()).unwrap()
    }

    pub(crate) fn frames(&self) -> Vec<Frame> {
        read(&self.path(""), &ReadOptions::default()).unwrap()
    }

    pub(crate) fn error(&self, options: &ReadOptions) -> String {
        read(&self.path(""), options).unwrap_err().to_string()
    }
}

pub(crate) fn read(path: &Path, options: &ReadOptions) -> Result<Vec<Frame>, BuildError> {
    let mut frames = Vec::new();
    for layer in Build::open(path, options)?.layers() {
        for frame in layer.frames()? {
            frames.push(frame?);
        }
    }
    Ok(frames)
}

/// The layer, index and grey level of each frame.
pub(crate) fn identities(frames: &[Frame]) -> Vec<(u32, u64, u8)> {
    frames.iter().map(|frame| (frame.info.layer, frame.info.index, frame.data()[0])).collect()
}

pub(crate) fn npy(levels: &[u8]) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut writer = NpyWriter::create(file.path(), ElementType::U8, &[SIDE, SIDE]).unwrap();
    for &level in levels {
        writer.push(&[level; SIDE * SIDE]).unwrap();
    }
    writer.finish().unwrap();
    std::fs::read(file).unwrap()
}

pub(crate) fn picture(level: u8, format: image::ImageFormat) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    let image = image::GrayImage::from_pixel(SIDE as u32, SIDE as u32, [level].into());
    image.write_to(&mut bytes, format).unwrap();
    bytes.into_inner()
}

pub(crate) fn png(level: u8) -> Vec<u8> {
    picture(level, image::ImageFormat::Png)
}

pub(crate) fn tiff(levels: &[u8]) -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    let mut encoder = tiff::encoder::TiffEncoder::new(&mut bytes).unwrap();
    for &level in levels {
        let (side, pixels) = (SIDE as u32, [level; SIDE * SIDE]);
        encoder.write_image::<tiff::encoder::colortype::Gray8>(side, side, &pixels).unwrap();
    }
    bytes.into_inner()
}

pub(crate) fn zip(files: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        writer.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        writer.write_all(bytes).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

/// Three rows for each frame. The x of a frame's trigger is `first_x` plus its number.
pub(crate) fn xypt(first_x: usize, powers: &[u8]) -> Vec<u8> {
    let rows = |(x, power)| format!("{x},0,{power},2\n{x}.3,0,{power},0\n{x}.6,0,{power},1\n");
    (first_x..).zip(powers).map(rows).collect::<String>().into_bytes()
}
