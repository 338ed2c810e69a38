//! The layers of a build, each coarser the more of them there are.

use meltwatch_detect::{Counts, LayerDigest, LayerSummary, Span, Spot};
use serde_json::{Value, json};

use crate::page::base64;
use crate::places::{self, HotSpots, Place};

/// Room for all layers together: about 3 MB of charts and 6 MB of maps in the page.
const MAX_SPANS: usize = 1 << 16;
const MAX_SPOTS: usize = 3 << 18;

#[derive(Debug)]
struct Layer {
    summary: LayerSummary,
    digest: LayerDigest,
    /// Taken before the digest shrinks, so that a tall build's places are as sharp as a low one's.
    hot: HotSpots,
}

/// In the order of their numbers.
#[derive(Debug, Default)]
pub(crate) struct Layers(Vec<Layer>);

impl Layers {
    pub(crate) fn add(&mut self, summary: LayerSummary, digest: LayerDigest) {
        let at = self.0.partition_point(|layer| layer.summary.layer <= summary.layer);
        self.0.insert(at, Layer { hot: HotSpots::of(summary.layer, &digest), summary, digest });
        let count = self.0.len();
        for layer in &mut self.0 {
            layer.digest.shrink_to(MAX_SPANS / count, MAX_SPOTS / count);
        }
    }

    pub(crate) fn counts(&self) -> Counts {
        let mut counts = Counts::default();
        self.0.iter().for_each(|layer| counts += layer.summary.counts);
        counts
    }

    pub(crate) fn places(&self) -> Vec<Place> {
        places::recurring(&self.0.iter().map(|layer| &layer.hot).collect::<Vec<_>>())
    }

    pub(crate) fn to_json(&self) -> Value {
        let bounds = Bounds::round(self.0.iter().flat_map(|layer| layer.digest.spots()));
        let layers = self.0.iter().map(|Layer { summary, digest, .. }| {
            let spans: Vec<u8> = digest.spans().iter().flat_map(pack_span).flatten().collect();
            let spots = digest.spots().iter().filter_map(|spot| Some(bounds?.pack(spot)));
            json!({
                "number": summary.layer,
                "counts": summary.counts,
                "events": summary.events,
                "peak_score": summary.peak_score,
                "mean_area_px": digest.mean_area_px(),
                "cell_mm": digest.cell_mm(),
                "spans": base64(&spans),
                "spots": base64(&spots.flatten().flatten().collect::<Vec<u8>>()),
            })
        });
        [("bounds", json!(bounds)), ("list", layers.collect())].into_iter().collect()
    }
}

/// As `layers.js` reads it.
fn pack_span(span: &Span) -> [[u8; 4]; 8] {
    let Span { t2, s2_high: high, s2_low: low, .. } = span;
    let middle = span.first_frame.midpoint(span.last_frame) as f32;
    [middle, t2.value, t2.limit, high.value, high.limit, low.value, low.limit, span.score]
        .map(f32::to_le_bytes)
}

/// A rectangle on the plate: the least and the greatest x and y.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize)]
pub(crate) struct Bounds {
    pub(crate) x_mm: [f32; 2],
    pub(crate) y_mm: [f32; 2],
}

impl Bounds {
    pub(crate) fn of(spot: &Spot) -> Self {
        Self { x_mm: [spot.position.x_mm; 2], y_mm: [spot.position.y_mm; 2] }
    }

    fn round<'a>(spots: impl Iterator<Item = &'a Spot>) -> Option<Self> {
        spots.map(Self::of).reduce(Self::union)
    }

    pub(crate) fn union(self, other: Self) -> Self {
        let cover = |a: [f32; 2], b: [f32; 2]| [a[0].min(b[0]), a[1].max(b[1])];
        Self { x_mm: cover(self.x_mm, other.x_mm), y_mm: cover(self.y_mm, other.y_mm) }
    }

    /// The shortest way from one rectangle to the other.
    pub(crate) fn gap_mm(self, other: Self) -> f32 {
        let gap = |a: [f32; 2], b: [f32; 2]| (a[0] - b[1]).max(b[0] - a[1]).max(0.0);
        (gap(self.x_mm, other.x_mm).powi(2) + gap(self.y_mm, other.y_mm).powi(2)).sqrt()
    }

    /// As `layers.js` reads it: x and y as shares of the rectangle, and the score in hundredths.
    fn pack(self, Spot { position, score }: &Spot) -> [[u8; 2]; 3] {
        let share =
            |mm: f32, [low, high]: [f32; 2]| (mm - low) / (high - low) * f32::from(u16::MAX);
        [share(position.x_mm, self.x_mm), share(position.y_mm, self.y_mm), 100.0 * score]
            .map(|value| (value as u16).to_le_bytes())
    }
}
