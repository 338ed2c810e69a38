//! The flag that gives each camera its model.

use std::path::{Path, PathBuf};

use anyhow::ensure;
use meltwatch_detect::Model;

/// `FILE` or `CAMERA=FILE`.
#[derive(Debug, Clone)]
pub(crate) struct ModelFile {
    pub(crate) camera: Option<String>,
    pub(crate) path: PathBuf,
}

impl From<std::ffi::OsString> for ModelFile {
    fn from(text: std::ffi::OsString) -> Self {
        // A file may have an equals sign in its path.
        let named =
            text.to_str().and_then(|it| it.split_once('=')).filter(|_| !Path::new(&text).exists());
        match named.filter(|(camera, _)| !camera.is_empty() && !camera.contains('/')) {
            Some((camera, path)) => Self { camera: Some(camera.to_owned()), path: path.into() },
            None => Self { camera: None, path: text.into() },
        }
    }
}

/// Each model, with its camera if it is for one.
pub(crate) fn load(files: &[ModelFile]) -> anyhow::Result<Vec<(Option<String>, Model)>> {
    let load = |(at, ModelFile { camera, path }): (usize, &ModelFile)| {
        let whose = camera.as_ref().map_or(String::new(), |camera| format!(" for {camera}"));
        ensure!(files[..at].iter().all(|it| it.camera != *camera), "--model is given twice{whose}");
        Ok((camera.clone(), Model::load(path)?))
    };
    files.iter().enumerate().map(load).collect()
}
