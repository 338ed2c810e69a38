//! The path of a deposition head.

use std::path::Path;

use crate::AdviseError;
use crate::cooling::POSITION;
use crate::error::require;
use meltwatch_builds::sheet::{Cause, Cells, Names, Sheet, is_named};

const DISTANCE: Names = (&["distance_mm", "distance"], "mm");
const LENGTH: Names = (&["length_mm", "length"], "mm");
const AXES: [Names; 3] = [(&["x_mm", "x"], "mm"), (&["y_mm", "y"], "mm"), (&["z_mm", "z"], "mm")];
const PRINTED: Names = (&["printed_s", "printed"], "s");

/// The planner's time and memory grow with each.
const MOST_POINTS: usize = 1000;

/// Where one stretch of the path ends and the next begins.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Point {
    /// Along the path.
    pub distance_mm: f64,
    /// The position whose temperature is read here.
    pub position: Option<String>,
    /// When the head passed in the layer before, from that layer's start.
    pub printed_s: Option<f64>,
}

impl Point {
    /// A point that does not say when it was printed.
    pub fn new(distance_mm: f64, position: Option<&str>) -> Self {
        Self { distance_mm, position: position.map(String::from), printed_s: None }
    }
}

/// The points that the head passes in one layer, in order.
#[derive(Debug, Clone, PartialEq)]
pub struct HeadPath {
    pub(super) points: Vec<Point>,
    /// Of its table.
    pub(super) warnings: Vec<String>,
}

/// The columns that say how far along the path a row is.
enum Measure {
    Distance(usize),
    /// To the next row, or to the path's end.
    Length(usize),
    Coordinates(Vec<usize>),
}

impl HeadPath {
    /// Refuses points that do not lead onwards.
    pub fn new(points: Vec<Point>) -> Result<Self, AdviseError> {
        let count = points.len();
        let rule = format!("a path needs 2 to {MOST_POINTS} points, and this has {count}");
        require((2..=MOST_POINTS).contains(&count), rule)?;
        let timed = points.iter().filter(|point| point.printed_s.is_some()).count();
        require(timed == 0 || timed == count, "printed_s must be given for every point or none")?;
        let rises = |from: f64, to: f64| from < to && (to - from).is_finite();
        for (at, [from, to]) in points.array_windows().enumerate() {
            let step = format!("from point {} of the path to point {}", at + 1, at + 2);
            require(
                rises(from.distance_mm, to.distance_mm),
                format!("the head must move on {step}"),
            )?;
            let in_order = from.printed_s.zip(to.printed_s).is_none_or(|(a, b)| rises(a, b));
            require(in_order, format!("printed_s must rise {step}"))?;
        }
        Ok(Self { points, warnings: Vec::new() })
    }

    /// Reads a table with `position`, which may be blank, and one of `distance_mm`, `length_mm` and
    /// `x_mm,y_mm`. It may have `printed_s`.
    pub fn read(path: &Path) -> Result<Self, AdviseError> {
        let known = [POSITION, DISTANCE, LENGTH, AXES[0], AXES[1], PRINTED];
        let mut sheet = Sheet::open(path, |title| known.iter().any(|&n| is_named(title, n)))?;
        let (position, printed) = (sheet.required(POSITION)?, sheet.optional(PRINTED)?);
        let measure = Measure::find(&sheet)?;
        let (mut travelled_mm, mut last_at) = (0.0, None);
        let mut points = sheet.rows(|cells| {
            Ok(Point {
                distance_mm: measure.distance_mm(cells, &mut travelled_mm, &mut last_at)?,
                position: Some(cells.label(position)).filter(|name| !name.is_empty()),
                printed_s: printed.map(|column| cells.number(column)).transpose()?,
            })
        })?;
        if let Measure::Length(_) = measure
            && let Some(last) = points.last().filter(|last| last.distance_mm != travelled_mm)
        {
            // The last stretch has no row at its end, so it is taken to keep the mean pace.
            let first_s = points[0].printed_s.filter(|_| points.len() > 1);
            let printed_s = (last.printed_s.zip(first_s)).map(|(last_s, first_s)| {
                first_s + (last_s - first_s) * travelled_mm / last.distance_mm
            });
            points.push(Point { distance_mm: travelled_mm, position: None, printed_s });
        }
        let whole = Self::new(points).map_err(|error| sheet.error(error))?;
        let warnings =
            sheet.warnings.iter().map(|warning| format!("The path: {warning}")).collect();
        Ok(Self { warnings, ..whole })
    }
}

impl Measure {
    fn find(sheet: &Sheet) -> Result<Self, AdviseError> {
        if let Some(column) = sheet.optional(DISTANCE)? {
            return Ok(Self::Distance(column));
        }
        if let Some(column) = sheet.optional(LENGTH)? {
            return Ok(Self::Length(column));
        }
        let [x, y, z] = AXES.map(|names| sheet.optional(names));
        match (x?, y?, z?) {
            (Some(x), Some(y), z) => Ok(Self::Coordinates([x, y].into_iter().chain(z).collect())),
            _ => Err(sheet.lacks("distance_mm, length_mm, or x_mm and y_mm").into()),
        }
    }

    fn distance_mm(
        &self,
        cells: &mut Cells,
        travelled_mm: &mut f64,
        last_at: &mut Option<Vec<f64>>,
    ) -> Result<f64, Cause> {
        match self {
            Self::Distance(column) => cells.number(*column),
            Self::Length(column) => {
                let end_mm = *travelled_mm + cells.number(*column)?;
                Ok(std::mem::replace(travelled_mm, end_mm))
            }
            Self::Coordinates(columns) => {
                let at: Vec<_> =
                    columns.iter().map(|&c| cells.number(c)).collect::<Result<_, _>>()?;
                let steps = last_at.iter().flatten().zip(&at).map(|(from, to)| to - from);
                *travelled_mm += steps.fold(0.0, f64::hypot);
                *last_at = Some(at);
                Ok(*travelled_mm)
            }
        }
    }
}
