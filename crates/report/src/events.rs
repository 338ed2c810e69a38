//! The worst events of a build, in bounded memory.

use std::collections::BTreeMap;

use meltwatch_detect::{Cause, Event, Film};
use serde_json::{Value, json};

use crate::page::base64;

const MAX_EVENTS: usize = 4000;
/// About 200 films of the default preset.
const MAX_FILM_BYTES: usize = 3_600_000;
/// The very worst events keep their films before any layer's worst does.
const FIRST_FILMS: usize = 30;

/// A sound process gives short, weak events all the time, but hardly ever reaches either of these.
const MARKED_SCORE: f32 = 5.0;
const MARKED_WINDOWS: u32 = 12;

/// Whether an event is more than chance would give.
fn is_marked(event: &Event) -> bool {
    let never_chance = [Cause::MissingPool, Cause::Frozen];
    event.peak.score >= MARKED_SCORE
        || event.windows >= MARKED_WINDOWS
        || never_chance.into_iter().any(|cause| event.causes.contains(cause))
}

fn film_bytes(film: &Film) -> usize {
    film.frames.len() + film.residual.len()
}

#[derive(Debug, Default)]
pub(crate) struct WorstEvents {
    /// The marked first, then by peak score.
    kept: Vec<Event>,
    film_bytes: usize,
    total: u64,
    pub(crate) marked: u64,
    /// The highest score among the marked events of each layer that has any.
    pub(crate) marked_layers: BTreeMap<u32, f32>,
}

impl WorstEvents {
    pub(crate) fn add(&mut self, event: Event) {
        self.total += 1;
        if is_marked(&event) {
            self.marked += 1;
            let peak = self.marked_layers.entry(event.layer).or_default();
            *peak = peak.max(event.peak.score);
        }
        let rank = |event: &Event| (is_marked(event), event.peak.score);
        let at = self.kept.partition_point(|kept| rank(kept) >= rank(&event));
        self.film_bytes += film_bytes(&event.film);
        self.kept.insert(at, event);

        let dropped = self.kept.drain(MAX_EVENTS.min(self.kept.len())..);
        self.film_bytes -= dropped.map(|event| film_bytes(&event.film)).sum::<usize>();
        while self.film_bytes > MAX_FILM_BYTES
            && let Some(at) = self.most_spare_film()
        {
            self.film_bytes -= film_bytes(&std::mem::take(&mut self.kept[at].film));
        }
    }

    /// The mildest event's, but one bad zone must not take the films of all other layers.
    fn most_spare_film(&self) -> Option<usize> {
        let leads_layer =
            |event: &Event| self.marked_layers.get(&event.layer) == Some(&event.peak.score);
        let filmed =
            || self.kept.iter().enumerate().filter(|(_, event)| film_bytes(&event.film) > 0);
        let follower = filmed().rfind(|&(at, event)| at >= FIRST_FILMS && !leads_layer(event));
        follower.or_else(|| filmed().next_back()).map(|(at, _)| at)
    }

    pub(crate) fn to_json(&self) -> Value {
        json!({
            "total": self.total,
            "marked": self.marked,
            "marked_score": MARKED_SCORE,
            "marked_windows": MARKED_WINDOWS,
            "worst": self.kept.iter().map(row).collect::<Value>(),
        })
    }
}

fn row(event: &Event) -> Value {
    let Film { side, frames, residual } = &event.film;
    json!({
        "layer": event.layer,
        "first_frame": event.first_frame,
        "last_frame": event.last_frame,
        "position": event.peak.position,
        "score": event.peak.score,
        "marked": is_marked(event),
        "reason": event.reason,
        "film": (*side > 0 && !frames.is_empty()).then(|| {
            json!({ "side": side, "frames": base64(frames), "residual": base64(residual) })
        }),
    })
}
