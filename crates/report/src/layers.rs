//! The layers of a build, each coarser the more of them there are.

use std::collections::BTreeMap;

use meltwatch_alarms::ReportRules;
use meltwatch_detect::{Counts, LayerDigest, LayerSummary, Span, Spot};
use serde_json::{Value, json};

use crate::bounds::Bounds;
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
    pub(crate) fn add(&mut self, summary: LayerSummary, digest: LayerDigest, rules: &ReportRules) {
        let at = self.0.partition_point(|layer| layer.summary.layer <= summary.layer);
        self.0.insert(
            at,
            Layer { hot: HotSpots::of(summary.layer, &digest, rules), summary, digest },
        );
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

    /// The places that recur, leaving out each layer's events that were too `brief` to count.
    pub(crate) fn places(
        &self,
        brief: &BTreeMap<u32, Vec<Bounds>>,
        rules: &ReportRules,
    ) -> Vec<Place> {
        let hot = self.0.iter().map(|layer| layer.hot.without(brief));
        places::recurring(&hot.collect::<Vec<_>>(), rules.recurring_layers)
    }

    pub(crate) fn to_json(&self) -> Value {
        let bounds = Bounds::round(
            self.0.iter().flat_map(|layer| layer.digest.spots()).map(|spot| spot.position),
        );
        let layers = self.0.iter().map(|Layer { summary, digest, .. }| {
            let spans: Vec<u8> = digest.spans().iter().flat_map(pack_span).flatten().collect();
            let spots = digest.spots().iter().zip(digest.area_ratios());
            let spots = spots.filter_map(|(spot, area)| Some(pack_spot(bounds?, spot, area)));
            json!({
                "number": summary.layer,
                "counts": summary.counts,
                "events": summary.events,
                "peak_score": summary.peak_score,
                "mean_area_px": digest.mean_area_px(),
                "cell_mm": digest.cell_mm(),
                "spans": base64(&spans),
                "spots": base64(&spots.flatten().collect::<Vec<u8>>()),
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

/// As `layers.js` reads it: x and y as shares of the `bounds`, then the score and the area over the
/// expected one as logarithms. An area of 0 is not known.
fn pack_spot(bounds: Bounds, Spot { position, score }: &Spot, area_ratio: Option<f32>) -> [u8; 6] {
    let share = |mm: f32, [low, high]: [f32; 2]| {
        (((mm - low) / (high - low) * f32::from(u16::MAX)) as u16).to_le_bytes()
    };
    let ([x0, x1], [y0, y1]) =
        (share(position.x_mm, bounds.x_mm), share(position.y_mm, bounds.y_mm));
    // Rounded up, so that no signal falls back within the limit.
    let score = (64.0 + 32.0 * score.ln()).ceil() as u8;
    let area = area_ratio.map_or(0, |ratio| ((128.0 + 64.0 * ratio.ln()).round() as u8).max(1));
    [x0, x1, y0, y1, score, area]
}
