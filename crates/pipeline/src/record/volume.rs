//! A part's grid as a VTK image (`.vti`), to lay over a CT scan.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use meltwatch_alarms::PartRecord;
use meltwatch_builds::BuildError;
use meltwatch_detect::internal::{CELL_MM, CHANNELS, GridCell};
use meltwatch_frames::Position;

use crate::error::cannot_write;

/// Each channel's mean, and the frames behind it.
const ARRAYS: [&str; CHANNELS + 1] = ["area", "brightness", "score", "frames"];
/// A part that would need more gets larger voxels.
const MOST_SLICES: u64 = 4096;
const MOST_VOXELS: u64 = 1 << 25;
const MOST_IN_SLICE: u64 = 1 << 20;

/// A file of zeros that is filled in slice by slice.
pub(super) struct Volume {
    path: PathBuf,
    /// The first column, row and layer.
    least: [i64; 3],
    /// The cells and the layers in a voxel, and the voxels along each axis.
    per_voxel: [u64; 3],
    size: [u64; 3],
    /// Where the first array begins in the file.
    start: u64,
}

impl Volume {
    /// `None` for a `part` without a place. Its z is the layer's number times `layer_mm`.
    pub(super) fn create(
        path: &Path,
        part: &PartRecord,
        layer_mm: f32,
    ) -> Result<Option<Self>, BuildError> {
        let Some(((x, y), [first, last])) =
            part.counts.x_mm.zip(part.counts.y_mm).zip(part.track.layers)
        else {
            return Ok(None);
        };
        let corner = |x_mm, y_mm, layer: u32| {
            let [x, y] = GridCell::of(Position { x_mm, y_mm });
            [x.into(), y.into(), i64::from(layer)]
        };
        let (least, most) = (corner(x.least, y.least, first), corner(x.most, y.most, last));
        let cells = [0, 1, 2].map(|axis| most[axis].abs_diff(least[axis]) + 1);
        let layers = cells[2].div_ceil(MOST_SLICES);
        let room = MOST_IN_SLICE.min(MOST_VOXELS / cells[2].div_ceil(layers));
        let side = (1..)
            .find(|&side| cells[0].div_ceil(side) * cells[1].div_ceil(side) <= room)
            .unwrap_or(1);
        let per_voxel = [side, side, layers];
        let size = [0, 1, 2].map(|axis| cells[axis].div_ceil(per_voxel[axis]));
        let mut volume = Self { path: path.to_owned(), least, per_voxel, size, start: 0 };
        volume.write_frame(layer_mm).map_err(cannot_write(path))?;
        Ok(Some(volume))
    }

    /// Adds the `cells` of a `layer`.
    pub(super) fn add(&self, layer: u32, cells: &[GridCell]) -> io::Result<()> {
        let voxel = |axis: usize, at: i64| {
            u64::try_from(at - self.least[axis])
                .ok()
                .map(|at| at / self.per_voxel[axis])
                .filter(|&at| at < self.size[axis])
        };
        let Some(z) = voxel(2, layer.into()) else { return Ok(()) };
        let mut file = File::options().read(true).write(true).open(&self.path)?;
        let len = 4 * self.size[0] * self.size[1];
        let slice_of = |array: usize| {
            SeekFrom::Start(self.start + array as u64 * (8 + self.bytes()) + 8 + z * len)
        };
        let mut slices = ARRAYS.map(|_| vec![[0; 4]; len as usize / 4]);
        for (array, slice) in slices.iter_mut().enumerate() {
            file.seek(slice_of(array))?;
            file.read_exact(slice.as_flattened_mut())?;
        }
        for GridCell { at: [x, y], sums, .. } in cells {
            let Some((x, y)) = voxel(0, (*x).into()).zip(voxel(1, (*y).into())) else { continue };
            let at = (y * self.size[0] + x) as usize;
            let before = f32::from_le_bytes(slices[CHANNELS][at]);
            let frames = before + sums[CHANNELS];
            for (slice, sum) in slices.iter_mut().zip(sums).take(CHANNELS) {
                slice[at] = ((before * f32::from_le_bytes(slice[at]) + sum) / frames).to_le_bytes();
            }
            slices[CHANNELS][at] = frames.to_le_bytes();
        }
        for (array, slice) in slices.iter().enumerate() {
            file.seek(slice_of(array))?;
            file.write_all(slice.as_flattened())?;
        }
        Ok(())
    }

    /// Those of one array.
    fn bytes(&self) -> u64 {
        4 * self.size.iter().product::<u64>()
    }

    /// Writes all but the values. They are points, each in the middle of its voxel.
    fn write_frame(&mut self, layer_mm: f32) -> io::Result<()> {
        let unit_mm = [CELL_MM, CELL_MM, layer_mm].map(f64::from);
        let words = |of: &dyn Fn(usize) -> String| [0, 1, 2].map(of).join(" ");
        let extent = words(&|axis| format!("0 {}", self.size[axis] - 1));
        let spacing = words(&|axis| format!("{:.6}", self.per_voxel[axis] as f64 * unit_mm[axis]));
        let origin = words(&|axis| {
            let middle = 0.5 * (self.per_voxel[axis] - u64::from(axis == 2)) as f64;
            format!("{:.6}", (self.least[axis] as f64 + middle) * unit_mm[axis])
        });
        let arrays = String::from_iter(ARRAYS.iter().zip(0..).map(|(name, at)| {
            let offset = at * (8 + self.bytes());
            format!("<DataArray type=\"Float32\" Name=\"{name}\" format=\"appended\" offset=\"{offset}\"/>\n")
        }));
        let mut file = File::create(&self.path)?;
        write!(
            file,
            r#"<?xml version="1.0"?>
<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">
<Piece Extent="{extent}"><PointData Scalars="area">
{arrays}</PointData></Piece>
</ImageData>
<AppendedData encoding="raw">_"#
        )?;
        self.start = file.stream_position()?;
        for _ in ARRAYS {
            file.write_all(&self.bytes().to_le_bytes())?;
            file.seek_relative(self.bytes() as i64)?;
        }
        file.write_all(b"\n</AppendedData>\n</VTKFile>\n")
    }
}
