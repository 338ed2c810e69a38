//! Reads recorded builds as cameras and machines leave them: frames in image folders, stacks,
//! HDF5, high-speed cameras' own formats, videos or zip files, with the scan commands that say where
//! each frame was taken.
//!
//! [`Build::open`] works out from names which files belong to which layer. Pixels are read only
//! when a layer is iterated, so memory does not grow with the build.
//!
//! ```
//! use meltwatch_builds::{Build, ElementType, NpyWriter, ReadOptions};
//!
//! let folder = tempfile::tempdir()?;
//! let mut stack = NpyWriter::create(&folder.path().join("L0007.npy"), ElementType::U8, &[8, 8])?;
//! stack.push(&[5; 64])?;
//! stack.push(&[200; 64])?;
//! stack.finish()?;
//! let commands = "1.0,2.0,0,2\n1.1,2.0,195,0\n1.2,2.0,195,2\n";
//! std::fs::write(folder.path().join("XYPT_L0007.csv"), commands)?;
//!
//! let build = Build::open(folder.path(), &ReadOptions::default())?;
//! let frames = build.layers()[0].frames()?.collect::<Result<Vec<_>, _>>()?;
//! assert_eq!((frames[1].info.layer, frames[1].info.index), (7, 1));
//! assert_eq!(frames[1].info.position.map(|at| at.x_mm), Some(1.2));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod build;
mod camera_folder;
mod columns;
mod error;
mod excerpt;
mod finding;
mod formats;
mod labels;
mod layer;
mod names;
mod numbers;
mod omissions;
mod opened_layers;
mod options;
mod scan;
#[doc(hidden)]
pub mod sheet;
mod slicer;
mod storage;
mod table;
mod text;
mod units;
mod workbook;
mod zip_count;

pub use build::Build;
pub use camera_folder::CameraFolder;
pub use error::BuildError;
pub use finding::scan_plan::ScanPlan;
pub use formats::numpy::writer::{ElementType, NpyWriter};
pub use formats::streamed::writer::LayerWriter;
pub use labels::{Label, read_labels, write_labels};
pub use layer::{Layer, LayerFrames, RecordingSummary};
pub use omissions::{MissingLayer, PassedOver};
pub use opened_layers::OpenedLayers;
pub use options::{
    FormatOptions, JobOptions, LayerRange, ParseLayerRangeError, ReadOptions, TimeAxis, VideoRange,
};
pub use scan::file::ScanFile;
pub use scan::measured::MeasuredMatch;
pub use scan::pairing::CommandMatch;
pub use scan::path::{ScanPath, ScanRow, XYPT_ROW_NS};
pub use scan::placing::Placer;
pub use slicer::file::SlicerFile;
pub use slicer::summary::JobSummary;
pub use slicer::vector::{ScanVector, VectorKind};
pub use text::{csv_text, read_text};
