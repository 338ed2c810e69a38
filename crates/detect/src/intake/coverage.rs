//! The places, powers and tracks that a build has, and where it goes beyond those of another.

use std::fmt;

use meltwatch_process::Conditions;
use serde::{Deserialize, Serialize};

/// The factor by which a power may lie beyond the trained ones.
const SAME_POWER: f32 = 1.05;

/// The least and the greatest of some values.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Interval {
    /// The least.
    pub least: f32,
    /// The greatest.
    pub most: f32,
}

impl Interval {
    pub(crate) fn include(interval: &mut Option<Self>, value: Option<f32>) {
        if let Some(value) = value.filter(|value| value.is_finite()) {
            let Self { least, most } = interval.unwrap_or(Self { least: value, most: value });
            *interval = Some(Self { least: least.min(value), most: most.max(value) });
        }
    }
}

impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = usize::from(self.least.abs().max(self.most.abs()) < 20.0);
        // Or a small negative value would read "-0.0".
        let rounded =
            |end: f32| if end.abs() < 0.5 / 10_f32.powi(digits as i32) { 0.0 } else { end };
        let [least, most] = [self.least, self.most].map(|end| format!("{:.digits$}", rounded(end)));
        if least == most { f.write_str(&least) } else { write!(f, "{least} to {most}") }
    }
}

/// What the lit frames of some builds cover. A field is `None` where they did not say.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Coverage {
    /// The places on the plate, in x.
    pub x_mm: Option<Interval>,
    /// The same in y.
    pub y_mm: Option<Interval>,
    /// The commanded powers.
    pub power_w: Option<Interval>,
    /// The lengths of the tracks.
    pub track_mm: Option<Interval>,
    /// Their lit frames.
    pub track_frames: Option<Interval>,
}

impl Coverage {
    pub(crate) fn add_frame(&mut self, now: &Conditions) {
        Interval::include(&mut self.x_mm, now.position.map(|at| at.x_mm));
        Interval::include(&mut self.y_mm, now.position.map(|at| at.y_mm));
        Interval::include(&mut self.power_w, now.power_w);
    }

    /// Adds a track of so many `frames`, the last of which had these conditions.
    pub(crate) fn add_track(&mut self, last: &Conditions, frames: u32) {
        let length_mm = last.speed_mm_s.map(|speed| 1e-3 * speed * last.track_age_ms);
        Interval::include(&mut self.track_mm, length_mm);
        Interval::include(&mut self.track_frames, Some(frames as f32));
    }

    /// Whether a power is among those that are covered, as far as both are known.
    pub(crate) fn has_power(&self, power_w: Option<f32>) -> bool {
        let holds = |(known, power_w): (Interval, f32)| {
            (known.least / SAME_POWER..=known.most * SAME_POWER).contains(&power_w)
        };
        self.power_w.zip(power_w).is_none_or(holds)
    }

    /// A sentence for each way in which these builds go well beyond the `trained` ones.
    pub(crate) fn beyond(&self, trained: &Self) -> Vec<String> {
        // What is let pass: a distance, and a factor.
        let near = (5.0, 1.0);
        let by_length = self.track_mm.and(trained.track_mm).is_some();
        let track_frames = self.track_frames.filter(|_| !by_length);
        let ranges = [
            ("the parts lie at x =", "mm", self.x_mm, trained.x_mm, near),
            ("the parts lie at y =", "mm", self.y_mm, trained.y_mm, near),
            ("the power is", "W", self.power_w, trained.power_w, (0.0, SAME_POWER)),
            ("the tracks are", "mm long", self.track_mm, trained.track_mm, (0.2, 1.5)),
            ("the tracks are", "frames long", track_frames, trained.track_frames, (3.0, 1.5)),
        ];
        let sentences =
            ranges.into_iter().filter_map(|(what, unit, seen, trained, (by, times))| {
                let (seen, trained) = seen.zip(trained)?;
                (seen.least < trained.least / times - by || seen.most > trained.most * times + by)
                    .then(|| format!("{what} {seen} {unit}; training saw {trained}"))
            });
        sentences.collect()
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let places = self.x_mm.zip(self.y_mm).map(|(x, y)| format!("x {x} mm, y {y} mm"));
        let tracks = (self.track_mm.map(|mm| format!("tracks of {mm} mm")))
            .or(self.track_frames.map(|frames| format!("tracks of {frames} frames")));
        let parts = [
            places.unwrap_or("no positions".to_owned()),
            self.power_w.map_or("no power".to_owned(), |power| format!("{power} W")),
            tracks.unwrap_or("no whole track".to_owned()),
        ];
        f.write_str(&parts.join("; "))
    }
}

#[test]
fn an_interval_never_reads_minus_zero() {
    let ends = [(-0.04, 3.0), (-0.4, 30.0), (-0.06, -0.01)];
    let shown = ends.map(|(least, most)| Interval { least, most }.to_string());
    assert_eq!(shown, ["0.0 to 3.0", "0 to 30", "-0.1 to 0.0"]);
}
