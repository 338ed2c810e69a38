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

mod align;
mod array;
mod axes;
mod build;
mod chain;
mod cine;
mod clip;
mod clock;
mod commands;
mod container;
mod dtype;
mod error;
mod excerpt;
mod ffmpeg;
mod folder;
mod hdf5;
mod hdf5_commands;
mod hdf5_stack;
mod hints;
mod labels;
mod layer;
mod layout;
mod lit;
mod matching;
mod measured;
mod missing;
mod mraw;
mod names;
mod npy;
mod npy_header;
mod npy_writer;
mod npz;
mod numbers;
mod omissions;
mod options;
mod pairing;
mod picture;
mod pieces;
mod quantile;
mod recording;
mod scan_file;
mod scan_plan;
mod sequence;
mod series;
mod source;
mod stacks;
mod storage;
#[doc(hidden)]
pub mod table;
mod table_choice;
mod text;
mod tiff_file;
mod tiff_layout;
mod tiff_pages;
mod tiff_pixels;
mod triggers;
mod video;
mod video_file;
mod walk;
mod zip_count;

pub use build::Build;
pub use error::BuildError;
pub use labels::{Label, read_labels, write_labels};
pub use layer::{Layer, LayerFrames, RecordingSummary};
pub use measured::MeasuredMatch;
pub use npy_writer::{ElementType, NpyWriter};
pub use omissions::{MissingLayer, PassedOver};
pub use options::{
    FormatOptions, LayerRange, ParseLayerRangeError, ReadOptions, TimeAxis, VideoRange,
};
pub use pairing::CommandMatch;
#[doc(hidden)]
pub use scan_file::{ScanFile, ScanRow};
#[doc(hidden)]
pub use scan_plan::ScanPlan;
pub use text::{csv_text, read_text};
#[doc(hidden)]
pub use triggers::XYPT_ROW_NS;
