//! Responses from the `windows.csv` of a build whose parts were printed with different settings.
//!
//! A part gives one run, however many windows it has. They share its place on the plate and its
//! heat, so counting each as a run would make every effect look certain.

use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::path::Path;

use super::variable::Variable;
use crate::AdviseError;
use crate::cooling::LAYER;
use crate::error::require;
use crate::wording::some_of;
use meltwatch_builds::sheet::{Cause, Cells, Names, Sheet, is_named, key};

const PART: Names = (&["part", "part_number"], "");

/// What was printed with one setting. `None` is any.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Place {
    part: Option<u32>,
    layer: Option<u32>,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let named =
            [self.part.map(|n| format!("part {n}")), self.layer.map(|n| format!("layer {n}"))];
        f.write_str(&Vec::from_iter(named.into_iter().flatten()).join(" in "))
    }
}

/// The columns that give a row's place.
pub(super) struct Places {
    part: Option<usize>,
    layer: Option<usize>,
}

impl Places {
    pub(super) fn find(sheet: &Sheet) -> Result<Self, AdviseError> {
        match (sheet.optional(PART)?, sheet.optional(LAYER)?) {
            (None, None) => Err(sheet.lacks("part or layer").into()),
            (part, layer) => Ok(Self { part, layer }),
        }
    }

    fn read(&self, cells: &Cells) -> Result<Place, Cause> {
        let number = |column: Option<usize>| column.map(|at| cells.whole_number(at)).transpose();
        Ok(Place { part: number(self.part)?, layer: number(self.layer)? })
    }

    pub(super) fn add(&self, cells: &Cells, places: &mut Vec<Place>) -> Result<(), Cause> {
        let place = self.read(cells)?;
        if places.contains(&place) {
            return Err(cells.error(format!("{place} has a row already")));
        }
        places.push(place);
        Ok(())
    }
}

/// How the windows of a part become one number.
#[derive(Clone, Copy)]
enum Statistic {
    Mean,
    StandardDeviation,
    CoefficientOfVariation,
}

const SUFFIXES: [(&str, Statistic); 3] = [
    ("", Statistic::Mean),
    ("sd", Statistic::StandardDeviation),
    ("cv", Statistic::CoefficientOfVariation),
];

/// Welford's running mean and sum of squares.
#[derive(Clone, Copy, Default)]
struct Moments {
    count: f64,
    mean: f64,
    squares: f64,
}

impl Moments {
    fn push(&mut self, value: f64) {
        let step = value - self.mean;
        self.count += 1.0;
        self.mean += step / self.count;
        self.squares += step * (value - self.mean);
    }

    fn get(self, statistic: Statistic) -> Option<f64> {
        let sd = (self.squares / (self.count - 1.0)).sqrt();
        let value = match statistic {
            Statistic::Mean => self.mean,
            Statistic::StandardDeviation => sd,
            Statistic::CoefficientOfVariation => sd / self.mean,
        };
        (self.count > 0.0 && value.is_finite()).then_some(value)
    }
}

/// Fills in `responses`, each given with its index, in the row of `values` of each of `places`.
/// Returns warnings.
pub(super) fn measure(
    scored: &Path,
    places: &[Place],
    responses: &[(usize, &Variable)],
    values: &mut [Vec<Option<f64>>],
) -> Result<Vec<String>, AdviseError> {
    require(!responses.is_empty(), "the table has every response, so the scored build adds none")?;
    let path = if scored.is_dir() { scored.join("windows.csv") } else { scored.to_owned() };
    let mut sheet = Sheet::stream(&path, |title| is_named(title, LAYER))?;
    let sources = responses.iter().map(|(_, response)| source(&sheet, &response.column));
    let sources: Vec<_> = sources.collect::<Result<_, _>>()?;
    let columns = Places {
        part: places[0].part.map(|_| sheet.required(PART)).transpose()?,
        layer: places[0].layer.map(|_| sheet.required(LAYER)).transpose()?,
    };

    let runs: HashMap<_, _> = places.iter().enumerate().map(|(run, &place)| (place, run)).collect();
    let mut moments = vec![vec![Moments::default(); sources.len()]; places.len()];
    let (mut without_part, mut without_settings) = (0, BTreeSet::new());
    sheet.rows(|cells| {
        if columns.part.is_some_and(|part| cells.text(part).is_empty()) {
            without_part += 1;
            return Ok(());
        }
        let place = columns.read(cells)?;
        let Some(&run) = runs.get(&place) else {
            without_settings.insert(place);
            return Ok(());
        };
        for (moments, &(column, _)) in moments[run].iter_mut().zip(&sources) {
            cells.number_or_blank(column)?.into_iter().for_each(|value| moments.push(value));
        }
        Ok(())
    })?;

    let mut without_windows = Vec::new();
    for ((place, moments), values) in places.iter().zip(moments).zip(values) {
        if moments.iter().all(|moments| moments.count == 0.0) {
            without_windows.push(place.to_string());
        }
        for ((&(at, response), moments), source) in responses.iter().zip(moments).zip(&sources) {
            values[at] = moments.get(source.1);
            if values[at].is_some_and(|value| response.scale.apply(value).is_none()) {
                let (name, refusal) = (&response.name, response.scale.refusal());
                return Err(AdviseError::Data(format!("{name} of {place} {refusal}")));
            }
        }
    }
    if without_windows.len() == places.len() {
        let places = some_of(&without_windows);
        return Err(AdviseError::Data(format!("{} has no values for {places}", path.display())));
    }
    let without_settings: Vec<_> = without_settings.iter().map(Place::to_string).collect();
    let lists = [
        ("The scored build has no values", without_windows),
        ("The table has no row", without_settings),
    ];
    let lists = lists.iter().filter(|(_, places)| !places.is_empty());
    let mut warnings: Vec<_> =
        lists.map(|(text, at)| format!("{text} for {}.", some_of(at))).collect();
    if without_part > 0 {
        warnings.push(format!("Windows left out for belonging to no part: {without_part}."));
    }
    Ok(warnings)
}

fn source(sheet: &Sheet, name: &str) -> Result<(usize, Statistic), AdviseError> {
    for (suffix, statistic) in SUFFIXES {
        if let Some(column) = sheet.find(name, |title| key(title) + suffix == key(name))? {
            return Ok((column, statistic));
        }
    }
    Err(sheet.lacks(name).into())
}
