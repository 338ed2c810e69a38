//! Places that fail in consecutive layers, where a flaw is least likely to be melted away again.

use meltwatch_detect::{LayerDigest, Spot};
use serde::Serialize;

use crate::layers::Bounds;

/// Weaker signals are common enough to line up by chance.
const HOT_SCORE: f32 = 3.0;
const LEAST_LAYERS: u32 = 3;
const NEAR_MM: f32 = 0.5;
const MAX_HOT_SPOTS: usize = 512;

/// The strongest signals of one layer.
#[derive(Debug)]
pub(crate) struct HotSpots {
    layer: u32,
    near_mm: f32,
    spots: Vec<Spot>,
}

impl HotSpots {
    pub(crate) fn of(layer: u32, digest: &LayerDigest) -> Self {
        let mut spots = digest.spots().to_vec();
        spots.retain(|spot| spot.score >= HOT_SCORE);
        spots.sort_by(|a, b| b.score.total_cmp(&a.score));
        spots.truncate(MAX_HOT_SPOTS);
        spots.shrink_to_fit();
        Self { layer, near_mm: NEAR_MM.max(digest.cell_mm()), spots }
    }
}

#[derive(Debug, Clone, Copy, Serialize)]
pub(crate) struct Place {
    first_layer: u32,
    last_layer: u32,
    bounds: Bounds,
    peak_score: f32,
}

impl Place {
    fn union(self, other: Self) -> Self {
        Self {
            first_layer: self.first_layer.min(other.first_layer),
            last_layer: self.last_layer.max(other.last_layer),
            bounds: self.bounds.union(other.bounds),
            peak_score: self.peak_score.max(other.peak_score),
        }
    }

    fn layers(&self) -> u32 {
        (self.last_layer - self.first_layer).saturating_add(1)
    }

    /// Whether `above` lies in this place's last layer or the next, and within `near_mm` of it.
    fn touches(&self, above: &Self, near_mm: f32) -> bool {
        above.last_layer - self.last_layer <= 1 && self.bounds.gap_mm(above.bounds) <= near_mm
    }
}

/// The tallest places first. `layers` rise in number; several cameras may give the same one.
pub(crate) fn recurring(layers: &[&HotSpots]) -> Vec<Place> {
    let mut places: Vec<Place> = Vec::new();
    // Each hot spot of a layer, with the layers and the peak of the column that it stands on.
    let mut below: Vec<Place> = Vec::new();
    for cameras in layers.chunk_by(|a, b| a.layer == b.layer) {
        let mut columns = Vec::new();
        for &&HotSpots { layer, near_mm, ref spots } in cameras {
            for spot in spots {
                let bounds = Bounds::of(spot);
                let top =
                    Place { first_layer: layer, last_layer: layer, bounds, peak_score: spot.score };
                let supports = below.iter().copied().filter(|below| below.touches(&top, near_mm));
                let column = Place { bounds, ..supports.fold(top, Place::union) };
                columns.push(column);
                if column.layers() >= LEAST_LAYERS {
                    let joined = places.extract_if(.., |place| place.touches(&top, 2.0 * near_mm));
                    let place = joined.fold(column, Place::union);
                    places.push(place);
                }
            }
        }
        below = columns;
    }
    places.sort_by(|a, b| b.layers().cmp(&a.layers()).then(b.peak_score.total_cmp(&a.peak_score)));
    places
}
