//! Events as points in space, to lay over a CT scan.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use meltwatch_detect::Event;

/// Writes a PLY file with one point for each event, at its peak.
///
/// Coordinates are in mm, with z the layer's number times its thickness. Each point has a colour,
/// its score, its layer and its length in frames.
#[derive(Debug)]
pub struct PointCloud {
    path: PathBuf,
    file: BufWriter<File>,
    layer_thickness_mm: f32,
    points: u64,
}

impl PointCloud {
    /// Creates or replaces the file. Errors name it.
    pub fn create(path: &Path, layer_thickness_mm: f32) -> io::Result<Self> {
        if !(layer_thickness_mm.is_finite() && layer_thickness_mm > 0.0) {
            let cause = format!("the layer thickness must be above 0 mm, not {layer_thickness_mm}");
            return Err(named(path, &io::Error::new(io::ErrorKind::InvalidInput, cause)));
        }
        let file = BufWriter::new(File::create(path).map_err(|error| named(path, &error))?);
        let mut cloud = Self { path: path.to_owned(), file, layer_thickness_mm, points: 0 };
        cloud.write_header().map_err(|error| named(path, &error))?;
        Ok(cloud)
    }

    /// Adds an event. One without a position is passed over.
    pub fn push(&mut self, event: &Event) -> io::Result<()> {
        let Some(at) = event.peak.position else { return Ok(()) };
        let z_mm = event.layer as f32 * self.layer_thickness_mm;
        let frames = event.last_frame.saturating_sub(event.first_frame) as f32 + 1.0;
        let position = [at.x_mm, at.y_mm, z_mm].map(f32::to_le_bytes);
        let scalars = [event.peak.score, event.layer as f32, frames].map(f32::to_le_bytes);
        let point = [position.as_flattened(), &colour(event.peak.score), scalars.as_flattened()];
        self.points += 1;
        self.file.write_all(&point.concat()).map_err(|error| named(&self.path, &error))
    }

    /// Completes the file and gives the number of points. Until then, it reads as empty.
    pub fn finish(mut self) -> io::Result<u64> {
        self.write_header().map_err(|error| named(&self.path, &error))?;
        Ok(self.points)
    }

    fn write_header(&mut self) -> io::Result<()> {
        let points = self.points.to_string();
        // The comment gives up a space for each digit of the count, so the header keeps its length.
        let padding = " ".repeat(20 - points.len());
        self.file.rewind()?;
        // CloudCompare loads properties that start with `scalar_` without being asked.
        write!(
            self.file,
            "ply\nformat binary_little_endian 1.0\ncomment meltwatch events,{padding} in mm\n\
             element vertex {points}\n\
             property float x\nproperty float y\nproperty float z\n\
             property uchar red\nproperty uchar green\nproperty uchar blue\n\
             property float scalar_score\nproperty float scalar_layer\n\
             property float scalar_frames\nend_header\n"
        )?;
        self.file.flush()
    }
}

/// Darker with the score, as on the report's map.
fn colour(score: f32) -> [u8; 3] {
    match score {
        ..2.0 => [250, 215, 110],
        ..5.0 => [243, 140, 45],
        ..20.0 => [200, 50, 60],
        _ => [85, 15, 95],
    }
}

fn named(path: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot write {}: {error}", path.display()))
}
