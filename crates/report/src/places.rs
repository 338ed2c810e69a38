//! Places that fail in consecutive layers, where a flaw is least likely to be melted away again.

use std::collections::BTreeMap;

use meltwatch_alarms::ReportRules;
use meltwatch_detect::{LayerDigest, Spot};
use serde::Serialize;

use crate::bounds::Bounds;

pub(crate) const MAX_HOT_SPOTS: usize = 512;

/// The strongest signals of one layer.
#[derive(Debug)]
pub(crate) struct HotSpots {
    layer: u32,
    near_mm: f32,
    spots: Vec<Spot>,
}

impl HotSpots {
    pub(crate) fn of(layer: u32, digest: &LayerDigest, rules: &ReportRules) -> Self {
        let mut spots = digest.spots().to_vec();
        spots.retain(|spot| spot.score >= rules.recurring_score);
        spots.sort_by(|a, b| b.score.total_cmp(&a.score));
        spots.truncate(MAX_HOT_SPOTS);
        spots.shrink_to_fit();
        Self { layer, near_mm: rules.recurring_radius_mm.max(digest.cell_mm()), spots }
    }

    /// Those that lie in none of the layer's `brief` events.
    pub(crate) fn without(&self, brief: &BTreeMap<u32, Vec<Bounds>>) -> Self {
        let brief = brief.get(&self.layer).map_or(&[][..], Vec::as_slice);
        let lasts =
            |spot: &&Spot| brief.iter().all(|event| event.gap_mm(Bounds::at(spot.position)) > 0.0);
        Self { spots: self.spots.iter().filter(lasts).copied().collect(), ..*self }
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
pub(crate) fn recurring(layers: &[HotSpots], least_layers: u32) -> Vec<Place> {
    let mut places: Vec<Place> = Vec::new();
    // Each hot spot of a layer, with the layers and the peak of the column that it stands on.
    let mut below: Vec<Place> = Vec::new();
    for cameras in layers.chunk_by(|a, b| a.layer == b.layer) {
        let mut columns = Vec::new();
        for &HotSpots { layer, near_mm, ref spots } in cameras {
            for spot in spots {
                let bounds = Bounds::at(spot.position);
                let top =
                    Place { first_layer: layer, last_layer: layer, bounds, peak_score: spot.score };
                let supports = below.iter().copied().filter(|below| below.touches(&top, near_mm));
                let column = Place { bounds, ..supports.fold(top, Place::union) };
                columns.push(column);
                if column.layers() >= least_layers {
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
