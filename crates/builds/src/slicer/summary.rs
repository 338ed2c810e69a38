//! What the vectors of a job add up to.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::{BuildError, SlicerFile, VectorKind};

/// What the vectors of a slicer's file add up to.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct JobSummary {
    /// The name of the file's format.
    pub format: &'static str,
    /// Its layers, with empty ones.
    pub layers: usize,
    /// Its vectors.
    pub vectors: u64,
    /// Their length.
    pub length_mm: f64,
    /// The least and the greatest x of their ends.
    pub x_mm: Option<[f32; 2]>,
    /// The same of y.
    pub y_mm: Option<[f32; 2]>,
    /// The same of the powers that are known.
    pub power_w: Option<[f32; 2]>,
    /// The same of the speeds.
    pub speed_mm_s: Option<[f32; 2]>,
    /// The length of each kind.
    pub kinds: BTreeMap<VectorKind, f64>,
    /// The length that each laser scans.
    pub lasers: BTreeMap<u32, f64>,
    /// The name of each part, which may be empty.
    pub parts: BTreeMap<u32, String>,
}

impl SlicerFile {
    /// Reads all its layers.
    pub fn summary(&self) -> Result<JobSummary, BuildError> {
        /// No plate holds more parts, and no machine has more lasers.
        const MOST_LISTED: usize = 4096;
        let mut all = JobSummary {
            format: self.format(),
            layers: self.stored_layers(),
            ..Default::default()
        };
        let include = |range: &mut Option<[f32; 2]>, value: f32| {
            let [least, most] = range.get_or_insert([value; 2]);
            (*least, *most) = (least.min(value), most.max(value));
        };
        for number in 1..=self.last_layer() {
            let vectors = self.layer(number)?;
            for alike in
                vectors.chunk_by(|a, b| (a.part, a.kind, a.laser) == (b.part, b.kind, b.laser))
            {
                let (first, mut length_mm) = (&alike[0], 0.0);
                for vector in alike {
                    length_mm += f64::from(vector.length_mm());
                    for end in [vector.from, vector.to] {
                        include(&mut all.x_mm, end.x_mm);
                        include(&mut all.y_mm, end.y_mm);
                    }
                    vector.power_w.inspect(|&it| include(&mut all.power_w, it));
                    vector.speed_mm_s.inspect(|&it| include(&mut all.speed_mm_s, it));
                }
                (all.vectors, all.length_mm) =
                    (all.vectors + alike.len() as u64, all.length_mm + length_mm);
                *all.kinds.entry(first.kind).or_default() += length_mm;
                if all.lasers.len() < MOST_LISTED {
                    *all.lasers.entry(first.laser).or_default() += length_mm;
                }
                if let Some(part) = first.part.filter(|_| all.parts.len() < MOST_LISTED) {
                    all.parts.entry(part).or_insert_with(|| {
                        first.part_name.as_deref().unwrap_or_default().to_owned()
                    });
                }
            }
        }
        Ok(all)
    }
}
