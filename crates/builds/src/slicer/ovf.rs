//! OpenVectorFormat: Protocol Buffers messages, with tables of where they lie.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use prost::Message;

use super::layers::Layers;
use super::pen::{Pen, Style, kind_named, part_name};
use crate::VectorKind;
use crate::error::Cause;
use crate::excerpt::{DiskFile, Excerpt, little_endian};
use crate::storage::StoredFile;

/// Of a block of vectors, of any other message, and of all that one layer refers to.
const MOST_BLOCK_BYTES: u64 = 32 << 20;
const MOST_OTHER_BYTES: u64 = 4 << 20;
const MOST_LAYER_BYTES: u64 = 256 << 20;

/// Where a job or a plane lies, and its planes or blocks.
#[derive(Message)]
struct Table {
    #[prost(uint64, tag = "1")]
    own: u64,
    #[prost(uint64, repeated, tag = "2")]
    members: Vec<u64>,
}

#[derive(Message)]
struct Job {
    #[prost(btree_map = "int32, message", tag = "3")]
    parameters: BTreeMap<i32, Parameters>,
    #[prost(btree_map = "int32, message", tag = "4")]
    parts: BTreeMap<i32, Part>,
}

#[derive(PartialEq, Message)]
struct Parameters {
    #[prost(float, tag = "1")]
    power_w: f32,
    #[prost(float, tag = "2")]
    speed_mm_s: f32,
}

#[derive(PartialEq, Message)]
struct Part {
    #[prost(string, tag = "1")]
    name: String,
}

#[derive(Message)]
struct Plane {
    #[prost(float, tag = "2")]
    x_mm: f32,
    #[prost(float, tag = "3")]
    y_mm: f32,
    #[prost(uint32, tag = "9")]
    repeats: u32,
}

#[derive(Message)]
struct Block {
    #[prost(oneof = "Shape", tags = "1, 2, 4, 5, 6, 7, 9, 11, 12")]
    shape: Option<Shape>,
    #[prost(int32, tag = "50")]
    parameters: i32,
    #[prost(uint32, tag = "53")]
    laser: u32,
    #[prost(uint32, tag = "54")]
    repeats: u32,
    #[prost(message, optional, tag = "100")]
    metadata: Option<Metadata>,
}

/// Spots and pauses are no vectors, and are left out.
#[derive(prost::Oneof)]
enum Shape {
    #[prost(message, tag = "1")]
    Lines(Points),
    #[prost(message, tag = "2")]
    Hatches(Points),
    #[prost(bytes = "bytes", tag = "4")]
    Arcs(Bytes),
    #[prost(bytes = "bytes", tag = "5")]
    Ellipses(Bytes),
    #[prost(bytes = "bytes", tag = "6")]
    LinesIn3d(Bytes),
    #[prost(bytes = "bytes", tag = "7")]
    HatchesIn3d(Bytes),
    #[prost(bytes = "bytes", tag = "9")]
    ArcsIn3d(Bytes),
    #[prost(bytes = "bytes", tag = "11")]
    RampedLines(Bytes),
    #[prost(bytes = "bytes", tag = "12")]
    RampedHatches(Bytes),
}

#[derive(Message)]
struct Points {
    #[prost(float, repeated, tag = "1")]
    mm: Vec<f32>,
}

#[derive(Message)]
struct Metadata {
    #[prost(int32, tag = "3")]
    part: i32,
}

pub(super) struct Ovf {
    file: Arc<DiskFile>,
    job: Job,
    /// Where the position of each plane's table lies.
    planes: Vec<u64>,
}

/// Reads messages, up to a number of bytes.
struct Messages(Excerpt, u64);

impl Messages {
    fn of(file: &Arc<DiskFile>) -> Result<Self, Cause> {
        Ok(Self(Excerpt::open(Arc::clone(file), 0..u64::MAX)?, MOST_LAYER_BYTES))
    }

    /// The table whose position is stored `at`.
    fn table(&mut self, at: u64) -> Result<Table, Cause> {
        let position = little_endian(&self.0.bytes_at(at, 8)?, 0, 8);
        self.message(position, MOST_OTHER_BYTES)
    }

    fn message<T: Message + Default>(&mut self, at: u64, most_bytes: u64) -> Result<T, Cause> {
        let start = self.0.bytes_at(at, self.0.len().saturating_sub(at).clamp(1, 10))?;
        let mut rest = &start[..];
        let len = prost::decode_length_delimiter(&mut rest)? as u64;
        if len > most_bytes.min(self.1) {
            return Err(
                format!("the message at byte {at} claims {len} bytes, which is too many").into()
            );
        }
        self.1 -= len;
        let bytes = self.0.bytes_at(at + (start.len() - rest.len()) as u64, len)?;
        T::decode(Bytes::from(bytes)).map_err(|cause| format!("at byte {at}: {cause}").into())
    }
}

impl Ovf {
    pub(super) fn open(file: &StoredFile) -> Result<Self, Cause> {
        if file.head(4)? != b"LVF!" {
            return Err("it does not begin with LVF!, as an OpenVectorFormat file does".into());
        }
        let file = Arc::new(file.unpacked()?);
        let mut messages = Messages::of(&file)?;
        let Table { own, members: planes } = messages.table(4)?;
        Ok(Self { job: messages.message(own, MOST_OTHER_BYTES)?, file, planes })
    }

    fn style(&self, block: &Block, drawn: VectorKind) -> Style {
        let parameters = self.job.parameters.get(&block.parameters);
        let part = block.metadata.as_ref().map(|metadata| metadata.part);
        let part_name = part.and_then(|part| part_name(&self.job.parts.get(&part)?.name));
        let kind =
            part_name.as_deref().and_then(kind_named).filter(|it| *it == VectorKind::Support);
        Style {
            // A power that was not set reads as 0.
            power_w: parameters.map(|it| it.power_w.into()).filter(|&power_w| power_w != 0.0),
            speed_mm_s: parameters.map(|it| it.speed_mm_s.into()),
            part: part.and_then(|part| part.try_into().ok()),
            part_name,
            kind: kind.unwrap_or(drawn),
            laser: block.laser,
        }
    }
}

impl Layers for Ovf {
    fn len(&self) -> usize {
        self.planes.len()
    }

    fn read(&self, at: usize, pen: &mut Pen) -> Result<(), Cause> {
        let mut messages = Messages::of(&self.file)?;
        let table = messages.table(self.planes[at])?;
        let plane: Plane = messages.message(table.own, MOST_OTHER_BYTES)?;
        for position in table.members {
            let (block, first) =
                (messages.message::<Block>(position, MOST_BLOCK_BYTES)?, pen.len());
            let (points, kind, step) = match &block.shape {
                None => continue,
                Some(Shape::Lines(points)) => (points, VectorKind::Contour, 1),
                Some(Shape::Hatches(points)) => (points, VectorKind::Hatch, 2),
                Some(_) => return Err("arcs, lines in 3D and ramps of power are not read".into()),
            };
            if !points.mm.len().is_multiple_of(2 * step) {
                return Err(format!("the block at byte {position} ends within a vector").into());
            }
            let style = self.style(&block, kind);
            let placed = |[x, y]: [f32; 2]| [x + plane.x_mm, y + plane.y_mm].map(f64::from);
            for ends in points.mm.as_chunks().0.windows(2).step_by(step) {
                pen.line(&style, placed(ends[0]), placed(ends[1]))?;
            }
            pen.repeat(first, block.repeats)?;
        }
        pen.repeat(0, plane.repeats)
    }
}
