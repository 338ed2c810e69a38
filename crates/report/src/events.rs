//! The worst events of a build, in bounded memory.

use std::collections::BTreeMap;

use meltwatch_detect::{Event, Film};
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::{Value, json};

use crate::page::base64;

const MAX_EVENTS: usize = 4000;
/// About 200 films of the default preset.
const MAX_FILM_BYTES: usize = 3_600_000;
/// The very worst events keep their films before any layer's worst does.
const FIRST_FILMS: usize = 30;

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
    /// A `marked` event is one that stands out from chance.
    pub(crate) fn add(&mut self, event: Event, marked: bool) {
        let score = event.peak.score;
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

        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("total", &self.total)?;
        map.serialize_entry("marked", &self.marked)?;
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
        "part": event.peak.part,
        "trouble": event.diagnosis.title(),
        "reason": event.reason,
        "film": (*side > 0 && !frames.is_empty()).then(|| {
            json!({ "side": side, "frames": base64(frames), "residual": base64(residual) })
        }),
    })
}
