//! The worst events of a build, in bounded memory.

use std::collections::BTreeMap;

use meltwatch_detect::{Cause, Description, Event, Film};
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::{Value, json};

use crate::page::base64;

const MAX_EVENTS: usize = 4000;
/// About 200 films of the default preset.
const MAX_FILM_BYTES: usize = 3_600_000;
/// The very worst events keep their films before any layer's worst does.
const FIRST_FILMS: usize = 30;

// A sound process gives short events all the time, and a single spark can score high. The lengths
// are the default alarm policy's. The score is not: the policy wants 4 held over 20 frames, but an
// event keeps only its peak, so a higher peak stands in for that.
const LONG_FRAMES: usize = 80;
const SEVERE_FRAMES: usize = 20;
const SEVERE_SCORE: f32 = 6.0;

/// Whether an event is more than chance would give.
fn is_marked(event: &Event, model: &Description) -> bool {
    let lit_frames = model.window + model.hop * event.windows.saturating_sub(1) as usize;
    let never_chance = [Cause::MissingPool, Cause::Frozen];
    lit_frames >= LONG_FRAMES
        || (lit_frames >= SEVERE_FRAMES && event.peak.score >= SEVERE_SCORE)
        || never_chance.into_iter().any(|cause| event.causes.contains(cause))
}

fn film_bytes(film: &Film) -> usize {
    film.frames.len() + film.residual.len()
}

#[derive(Debug, Default)]
pub(crate) struct WorstEvents {
    /// Each with whether it is marked: those first, then by peak score.
    kept: Vec<(bool, Event)>,
    film_bytes: usize,
    total: u64,
    pub(crate) marked: u64,
    /// The highest score among the marked events of each layer that has any.
    pub(crate) marked_layers: BTreeMap<u32, f32>,
}

impl WorstEvents {
    pub(crate) fn add(&mut self, event: Event, model: &Description) {
        let (marked, score) = (is_marked(&event, model), event.peak.score);
        self.total += 1;
        if marked {
            self.marked += 1;
            let peak = self.marked_layers.entry(event.layer).or_default();
            *peak = peak.max(score);
        }
        let at = self.kept.partition_point(|kept| (kept.0, kept.1.peak.score) >= (marked, score));
        self.film_bytes += film_bytes(&event.film);
        self.kept.insert(at, (marked, event));

        let dropped = self.kept.drain(MAX_EVENTS.min(self.kept.len())..);
        self.film_bytes -= dropped.map(|(_, event)| film_bytes(&event.film)).sum::<usize>();
        while self.film_bytes > MAX_FILM_BYTES
            && let Some(at) = self.most_spare_film()
        {
            let (_, event) = &mut self.kept[at];
            self.film_bytes -= film_bytes(&std::mem::take(&mut event.film));
        }
    }

    /// The mildest event's, but one bad zone must not take the films of all other layers.
    fn most_spare_film(&self) -> Option<usize> {
        let leads_layer =
            |event: &Event| self.marked_layers.get(&event.layer) == Some(&event.peak.score);
        let events = self.kept.iter().map(|(_, event)| event).enumerate();
        let mut filmed = events.filter(|(_, event)| film_bytes(&event.film) > 0);
        let follower =
            filmed.clone().rfind(|&(at, event)| at >= FIRST_FILMS && !leads_layer(event));
        follower.or_else(|| filmed.next_back()).map(|(at, _)| at)
    }
}

impl Serialize for WorstEvents {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        /// Makes each row as it is written, since all of them together take megabytes.
        struct Rows<'a>(&'a [(bool, Event)]);

        impl Serialize for Rows<'_> {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_seq(self.0.iter().map(row))
            }
        }

        let rule = json!({
            "long_frames": LONG_FRAMES,
            "severe_frames": SEVERE_FRAMES,
            "severe_score": SEVERE_SCORE,
        });
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("total", &self.total)?;
        map.serialize_entry("marked", &self.marked)?;
        map.serialize_entry("rule", &rule)?;
        map.serialize_entry("worst", &Rows(&self.kept))?;
        map.end()
    }
}

fn row((marked, event): &(bool, Event)) -> Value {
    let Film { side, frames, residual } = &event.film;
    json!({
        "layer": event.layer,
        "first_frame": event.first_frame,
        "last_frame": event.last_frame,
        "position": event.peak.position,
        "score": event.peak.score,
        "marked": marked,
        "reason": event.reason,
        "film": (*side > 0 && !frames.is_empty()).then(|| {
            json!({ "side": side, "frames": base64(frames), "residual": base64(residual) })
        }),
    })
}
