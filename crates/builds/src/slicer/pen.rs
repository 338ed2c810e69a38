//! Gathers and checks the vectors of one layer, whichever format they come from.

use std::sync::Arc;

use meltwatch_frames::Position;

use crate::error::Cause;
use crate::names::mentions;
use crate::{JobOptions, ScanVector, VectorKind};

/// About 100 MB of them.
const MOST_VECTORS: usize = 1_500_000;
/// No plate reaches this far, no laser has this power and no scanner this speed.
const MOST_MM: f64 = 1e4;
const MOST_POWER_OR_SPEED: f64 = 1e6;
const NAME_CHARACTERS: usize = 64;

/// What a run of vectors has in common.
#[derive(Debug, Clone, Default)]
pub(super) struct Style {
    pub(super) power_w: Option<f64>,
    pub(super) speed_mm_s: Option<f64>,
    pub(super) part: Option<u32>,
    pub(super) part_name: Option<Arc<str>>,
    pub(super) kind: VectorKind,
    /// Counted from 0.
    pub(super) laser: u32,
}

pub(super) struct Pen {
    vectors: Vec<ScanVector>,
    power_w: Option<f32>,
    speed_mm_s: Option<f32>,
}

impl Pen {
    pub(super) fn new(&JobOptions { power_w, speed_mm_s, .. }: &JobOptions) -> Self {
        Self { vectors: Vec::new(), power_w, speed_mm_s }
    }

    /// Adds a line between two points in mm. Without power it is a jump, and is left out.
    pub(super) fn line(
        &mut self,
        style: &Style,
        from: [f64; 2],
        to: [f64; 2],
    ) -> Result<(), Cause> {
        if let Some(mm) = from.iter().chain(&to).find(|mm| !(-MOST_MM..=MOST_MM).contains(*mm)) {
            return Err(format!("a coordinate is {mm} mm; is the unit right?").into());
        }
        let checked = |value: Option<f64>, what: &str| match value {
            Some(value) if !(0.0..=MOST_POWER_OR_SPEED).contains(&value) => {
                Err(format!("a {what} is {value}"))
            }
            value => Ok(value.map(|value| value as f32)),
        };
        let power_w = checked(style.power_w, "power")?.or(self.power_w);
        let speed_mm_s = checked(style.speed_mm_s, "speed")?.filter(|speed| speed.is_normal());
        if power_w == Some(0.0) {
            return Ok(());
        }
        let [from, to] = [from, to].map(|[x, y]| Position { x_mm: x as f32, y_mm: y as f32 });
        self.make_room(1)?;
        self.vectors.push(ScanVector {
            from,
            to,
            power_w,
            speed_mm_s: speed_mm_s.or(self.speed_mm_s),
            part: style.part,
            part_name: style.part_name.clone(),
            kind: style.kind,
            laser: style.laser.saturating_add(1),
        });
        Ok(())
    }

    pub(super) fn len(&self) -> usize {
        self.vectors.len()
    }

    /// Adds the vectors from `first` on so many `times` more.
    pub(super) fn repeat(&mut self, first: usize, times: u32) -> Result<(), Cause> {
        let once = first..self.len();
        self.make_room(once.len().saturating_mul(times as usize))?;
        if !once.is_empty() {
            (0..times).for_each(|_| self.vectors.extend_from_within(once.clone()));
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Vec<ScanVector> {
        self.vectors
    }

    fn make_room(&self, more: usize) -> Result<(), Cause> {
        match self.len().saturating_add(more) {
            ..=MOST_VECTORS => Ok(()),
            _ => Err(format!("it has more than {MOST_VECTORS} vectors").into()),
        }
    }
}

/// A part's name on one short line; `None` if it is blank.
pub(super) fn part_name(text: &str) -> Option<Arc<str>> {
    let printable = text.trim().trim_matches('"').chars().filter(|it| !it.is_control());
    Some(String::from_iter(printable.take(NAME_CHARACTERS)))
        .filter(|it| !it.is_empty())
        .map(Arc::from)
}

/// The kind that the `name` of a part or a parameter set tells, if it tells one.
pub(super) fn kind_named(name: &str) -> Option<VectorKind> {
    let kinds = [("support", VectorKind::Support), ("skin", VectorKind::Skin)];
    kinds.into_iter().find(|(word, _)| mentions(name, &[word])).map(|(_, kind)| kind)
}

/// `text` as a number, or what is wrong with the field `name`.
pub(super) fn number<T: std::str::FromStr>(text: &str, name: &str) -> Result<T, Cause> {
    text.trim().parse().map_err(|_| {
        format!(
            "{name} has {:?} in place of a number",
            String::from_iter(text.trim().chars().take(24))
        )
        .into()
    })
}
