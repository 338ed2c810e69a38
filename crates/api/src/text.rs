//! The journal's entries as lines of text, and the parts of their JSON that are not derived.

use std::fmt::{self, Display, Formatter};
use std::time::{Duration, UNIX_EPOCH};

use serde::{Serialize, Serializer};

use crate::v1::{AlarmChange, AlarmKind, Change, Event, Mark, Position, Severity};

/// RFC 3339 has four digits for the year.
const LAST_UNIX_MS: u64 = 253_402_300_799_999;

fn rfc3339(unix_ms: u64) -> String {
    let time = UNIX_EPOCH + Duration::from_millis(unix_ms.min(LAST_UNIX_MS));
    humantime::format_rfc3339_millis(time).to_string()
}

pub(crate) fn time<S: Serializer>(
    unix_ms: &(impl Into<Option<u64>> + Copy),
    serializer: S,
) -> Result<S::Ok, S::Error> {
    (*unix_ms).into().map(rfc3339).serialize(serializer)
}

pub(crate) fn name<E, S>(number: &i32, serializer: S) -> Result<S::Ok, S::Error>
where
    E: TryFrom<i32> + Default + Display,
    S: Serializer,
{
    serializer.collect_str(&E::try_from(*number).unwrap_or_default())
}

/// Displays `ALARM_KIND_EVENT_RATE` as `event_rate`.
macro_rules! display_without_prefix {
    ($($names:ty: $prefix:literal),*) => {$(
        impl Display for $names {
            fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
                f.pad(&self.as_str_name().trim_start_matches($prefix).to_ascii_lowercase())
            }
        }
    )*};
}

display_without_prefix!(AlarmKind: "ALARM_KIND_", Change: "CHANGE_", Severity: "SEVERITY_");

fn write_place(
    f: &mut Formatter<'_>,
    layer: u32,
    [first, last]: [u64; 2],
    position: Option<Position>,
) -> fmt::Result {
    write!(f, ", layer {layer}, frames {first}–{last}")?;
    write_position(f, position)
}

fn write_position(f: &mut Formatter<'_>, position: Option<Position>) -> fmt::Result {
    match position {
        Some(Position { x_mm, y_mm }) => write!(f, " at ({x_mm:.2}, {y_mm:.2}) mm"),
        None => Ok(()),
    }
}

impl Display for AlarmChange {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { sequence, id, machine, camera, build, .. } = self;
        let (change, severity, kind) = (self.change(), self.severity(), self.kind());
        write!(f, "{} alarm {id} {change}", rfc3339(self.time_unix_ms))?;
        let action = match change {
            Change::Acknowledged => self.acknowledged.as_ref(),
            Change::Shelved => self.shelved.as_ref(),
            _ => None,
        };
        if let Some(action) = action {
            write!(f, " by {}", action.by)?;
            if !action.comment.is_empty() {
                write!(f, " ({:?})", action.comment)?;
            }
        }
        if let Some(until) = self.shelved_until_unix_ms {
            write!(f, ", on the shelf until {}", rfc3339(until))?;
        }
        write!(f, ": {severity} {kind} on {machine}/{camera}, build {build}")?;
        if let Some(place) = &self.place {
            write_place(f, place.layer, [place.first_frame, place.last_frame], place.position)?;
        }
        write!(f, ". {}", self.message)?;
        if let Some(count @ 2..) = self.evidence.as_ref().map(|evidence| evidence.occurrences) {
            write!(f, "; {count} occurrences")?;
            if self.troubles.len() > 1 {
                let each =
                    self.troubles.iter().map(|it| format!("{} {}", it.occurrences, it.diagnosis));
                write!(f, " ({})", Vec::from_iter(each).join(", ").replace('_', " "))?;
            }
        }
        write!(f, " [change {sequence}]")
    }
}

impl Display for Event {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { sequence, machine, camera, build, .. } = self;
        let (score, position) =
            self.peak.as_ref().map_or((0.0, None), |at| (at.score, at.position));
        write!(f, "#{sequence} {} score {score:.1}", rfc3339(self.time_unix_ms))?;
        write!(f, " on {machine}/{camera}, build {build}")?;
        write_place(f, self.layer, [self.first_frame, self.last_frame], position)?;
        write!(f, ". {}", self.reason)
    }
}

impl Display for Mark {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self { sequence, machine, build, run, first_layer, last_layer, judgement, by, .. } =
            self;
        write!(f, "#{sequence} {} {judgement}", rfc3339(self.time_unix_ms))?;
        if !self.trouble.is_empty() {
            write!(f, " {}", self.trouble)?;
        }
        write!(f, " by {by}")?;
        if !self.comment.is_empty() {
            write!(f, " ({:?})", self.comment)?;
        }
        match (self.event_sequence, self.part) {
            (Some(event), _) => write!(f, ": event {event}")?,
            (None, Some(part)) => write!(f, ": indication in part {part}")?,
            (None, None) => write!(f, ": {}", self.subject)?,
        }
        write!(f, " on {machine}, build {build}, run {run}")?;
        if let Some(frames) = self.first_frame.zip(self.last_frame) {
            return write_place(f, *first_layer, frames.into(), self.position);
        }
        write!(f, ", layers {first_layer}–{last_layer}")?;
        write_position(f, self.position)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_has_names_and_times_in_place_of_numbers() {
        let change = AlarmChange {
            time_unix_ms: 1_000_000_000_123,
            raised_at_unix_ms: u64::MAX,
            kind: AlarmKind::EventRate.into(),
            severity: Severity::Critical.into(),
            change: 99,
            ..AlarmChange::default()
        };
        let json = serde_json::to_value(&change).unwrap();
        assert_eq!(json["time"], "2001-09-09T01:46:40.123Z");
        assert_eq!(json["kind"], "event_rate");
        assert_eq!(json["severity"], "critical");
        assert_eq!(json["change"], "unspecified");
        assert_eq!(json.get("cleared_at"), Some(&serde_json::Value::Null));
    }
}
