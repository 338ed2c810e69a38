//! Keeps a stream's notes fresh for the dashboard, and logs each warning once.

use std::time::{Duration, Instant};

use meltwatch_alarms::Source;
use meltwatch_detect::Note;
use meltwatch_pipeline::Pipeline;

const REFRESH_EVERY: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct NoteWatch {
    refreshed: Option<Instant>,
    /// The words with which each logged warning begins. Its figures change as the stream goes on.
    logged: Vec<String>,
}

impl NoteWatch {
    /// The pipeline's notes, unless they were given a moment ago and no layer has ended since.
    pub(super) fn refresh(
        &mut self,
        pipeline: &Pipeline,
        source: &Source,
        ends_layer: bool,
    ) -> Option<Vec<Note>> {
        if !ends_layer && self.refreshed.is_some_and(|at| at.elapsed() < REFRESH_EVERY) {
            return None;
        }
        self.refreshed = Some(Instant::now());
        let (notes, Source { machine, camera, build }) = (pipeline.notes(), source);
        for note in notes.iter().filter(|note| note.topic.is_warning()) {
            let lead = note.message.chars().take_while(|c| !c.is_ascii_digit() && *c != '-');
            let lead: String = lead.collect();
            if !self.logged.contains(&lead) {
                self.logged.push(lead);
                tracing::warn!(machine, camera, build, "unlike training: {note}");
            }
        }
        Some(notes)
    }
}
