//! Places that fail layer after layer.

use meltwatch_detect::Event;
use meltwatch_frames::Position;

use crate::policy::RecurringRule;
use crate::run::Run;
use crate::{Evidence, Indication, Kind, Severity, Trigger};

/// A layer with more strong runs than this has raised other alarms long since.
const MAX_FAILED_PLACES: usize = 4096;

#[derive(Debug)]
struct FailedPlace {
    position: Position,
    /// Consecutive layers, up to this one, that failed here.
    layers: u32,
}

#[derive(Debug, Default)]
pub(crate) struct Recurrence {
    layer: u32,
    marks: Vec<FailedPlace>,
    marks_below: Vec<FailedPlace>,
}

impl Recurrence {
    pub(crate) fn add(&mut self, run: &Run, rule: &RecurringRule) -> Option<(Trigger, Indication)> {
        let position = run.place.position?;
        if run.peak_score < rule.min_score || run.frames() < rule.min_frames {
            return None;
        }
        if run.place.layer != self.layer {
            self.marks_below = std::mem::take(&mut self.marks);
            if self.layer.checked_add(1) != Some(run.place.layer) {
                self.marks_below.clear();
            }
            self.layer = run.place.layer;
        }
        let is_near = |mark: &&FailedPlace| {
            let Position { x_mm, y_mm } = mark.position;
            (x_mm - position.x_mm).hypot(y_mm - position.y_mm) <= rule.radius_mm
        };
        let below = self.marks_below.iter().filter(is_near).map(|mark| mark.layers).max();
        let layers = below.unwrap_or(0) + 1;
        if self.marks.len() < MAX_FAILED_PLACES {
            self.marks.push(FailedPlace { position, layers });
        }
        if layers < rule.layers {
            return None;
        }
        let event = Event {
            layer: self.layer,
            peak: *run.trouble.peak(),
            diagnosis: run.trouble.diagnosis(),
            ..Event::default()
        };
        let found = Indication {
            first_layer: self.layer - (layers - 1),
            ..Indication::of_event(&event, 1.0)
        };
        let trigger = Trigger {
            kind: Kind::Recurring,
            severity: Severity::Critical,
            message: format!(
                "{}. The same place has failed in {layers} layers in a row",
                run.trouble.headline()
            ),
            place: Some(run.place),
            evidence: Evidence {
                occurrences: 1,
                frames: run.frames(),
                peak_score: run.peak_score,
                causes: run.causes,
            },
            is_separate: false,
        };
        Some((trigger, found))
    }
}
