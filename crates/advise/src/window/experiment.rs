//! A designed experiment: the settings of each run, and what was measured.

use std::path::Path;

use serde::Serialize;

use super::scored;
use super::variable::Variable;
use crate::AdviseError;
use crate::error::require;
use crate::statistics::extent;
use meltwatch_builds::sheet::Sheet;

const MOST_FACTORS: usize = 8;

/// A setting that the experiment varied.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Factor {
    /// Its name, column and scale.
    #[serde(flatten)]
    pub variable: Variable,
    /// Its least value, which is coded as −1.
    pub low: f64,
    /// Its greatest value, which is coded as 1.
    pub high: f64,
}

impl Factor {
    fn scaled(&self, value: f64) -> f64 {
        self.variable.scale.apply(value).unwrap_or(f64::NAN)
    }

    pub(super) fn code(&self, value: f64) -> f64 {
        let (low, high) = (self.scaled(self.low), self.scaled(self.high));
        2.0 * (self.scaled(value) - low) / (high - low) - 1.0
    }

    pub(super) fn decode(&self, coded: f64) -> f64 {
        let (low, high) = (self.scaled(self.low), self.scaled(self.high));
        let value = self.variable.scale.undo(low + (coded + 1.0) / 2.0 * (high - low));
        // The digits beyond are the search's rounding, and would hide that this is an end.
        format!("{value:.6e}").parse().unwrap_or(value).clamp(self.low, self.high)
    }
}

/// One run's coded factors, and its value of one response.
#[derive(Debug, Clone, Copy)]
pub(super) struct Run<'a> {
    pub(super) at: &'a [f64],
    pub(super) value: f64,
}

/// The runs of `runs`, grouped by their settings.
pub(super) fn replicates<'a>(runs: &[Run<'a>]) -> Vec<Vec<Run<'a>>> {
    let mut runs = runs.to_vec();
    runs.sort_by(|a, b| a.at.partial_cmp(b.at).unwrap_or(std::cmp::Ordering::Equal));
    runs.chunk_by(|a, b| a.at == b.at).map(<[Run]>::to_vec).collect()
}

/// A column that is neither a factor nor a response.
#[derive(Debug, Clone)]
pub(super) struct OtherColumn {
    pub(super) title: String,
    /// One for each row of the table.
    pub(super) cells: Vec<String>,
}

/// The runs of an experiment.
#[derive(Debug, Clone)]
pub struct Experiment {
    pub(super) factors: Vec<Factor>,
    pub(super) responses: Vec<Variable>,
    /// By run, the coded factors.
    pub(super) settings: Vec<Vec<f64>>,
    /// By run, the responses.
    values: Vec<Vec<Option<f64>>>,
    /// The columns that were not asked for.
    pub(super) others: Vec<OtherColumn>,
    pub(super) warnings: Vec<String>,
}

impl Experiment {
    /// Reads a table with a row for each run. A response may be blank.
    ///
    /// With `scored`, the folder that `meltwatch score` wrote, each row names a `part` or a `layer`.
    /// Responses that the table lacks are then averaged over that part's rows of `windows.csv`.
    pub fn read(
        table: &Path,
        mut factors: Vec<Variable>,
        mut responses: Vec<Variable>,
        scored: Option<&Path>,
    ) -> Result<Self, AdviseError> {
        let all = [&factors[..], &responses].concat();
        let rule = format!("give 1 to {MOST_FACTORS} factors and at least one response");
        require((1..=MOST_FACTORS).contains(&factors.len()) && !responses.is_empty(), rule)?;
        for (at, Variable { name, .. }) in all.iter().enumerate() {
            let is_new = all[..at].iter().all(|earlier| earlier.name != *name);
            require(is_new, format!("{name} is given twice"))?;
            let is_plain = !["", "1"].contains(&name.as_str()) && !name.contains(['*', '^']);
            require(
                is_plain,
                format!("{name:?} cannot be a name; give another, as in NAME=COLUMN"),
            )?;
        }

        let is_wanted =
            |title: &str| all.iter().any(|variable| variable.fits(title).contains(&true));
        let mut sheet = Sheet::open(table, is_wanted)?;
        let mut taken = Vec::new();
        let mut locate = |variable: &mut Variable, optional: bool| -> Result<_, AdviseError> {
            // What windows.csv may have is not to be found in a mere part of another title.
            match variable.locate(&sheet, if optional { 3 } else { 5 })? {
                None if !optional => Err(sheet.lacks(&variable.column).into()),
                Some(column) if taken.contains(&column) => Err(sheet
                    .error(format!("the column {:?} is asked for twice", variable.column))
                    .into()),
                column => Ok(column.inspect(|&column| taken.push(column))),
            }
        };
        let factor_columns: Vec<_> =
            factors.iter_mut().map(|factor| locate(factor, false)).collect::<Result<_, _>>()?;
        let response_columns: Vec<_> = (responses.iter_mut())
            .map(|response| locate(response, scored.is_some()))
            .collect::<Result<_, _>>()?;
        let places = scored.map(|_| scored::Places::find(&sheet)).transpose()?;

        let (mut settings, mut values, mut printed) = (Vec::new(), Vec::new(), Vec::new());
        let others = (0..sheet.header.len()).filter(|column| !taken.contains(column));
        let other = |at: usize| OtherColumn { title: sheet.header[at].clone(), cells: Vec::new() };
        let mut others = Vec::from_iter(others.map(|at| (at, other(at))));
        sheet.rows(|cells| {
            others.iter_mut().for_each(|(column, other)| other.cells.push(cells.label(*column)));
            let setting =
                factors.iter().zip(factor_columns.iter().flatten()).map(|(factor, &column)| {
                    cells.number(column).and_then(|value| factor.checked(cells, column, value))
                });
            settings.push(setting.collect::<Result<Vec<_>, _>>()?);
            let measured = responses.iter().zip(&response_columns).map(|(response, &column)| {
                let Some(column) = column else { return Ok(None) };
                let value = cells.number_or_blank(column)?;
                value.map(|value| response.checked(cells, column, value)).transpose()
            });
            values.push(measured.collect::<Result<Vec<_>, _>>()?);
            places.as_ref().map_or(Ok(()), |places| places.add(cells, &mut printed))
        })?;

        let mut warnings = sheet.warnings;
        if let Some(folder) = scored {
            let missing = (0..responses.len()).filter(|&at| response_columns[at].is_none());
            let missing: Vec<_> = missing.map(|at| (at, &responses[at])).collect();
            warnings.extend(scored::measure(folder, &printed, &missing, &mut values)?);
        }
        let others = others.into_iter().map(|(_, other)| other).collect();
        Ok(Self { others, warnings, ..Self::new(factors, responses, settings, values)? })
    }

    pub(super) fn new(
        factors: Vec<Variable>,
        responses: Vec<Variable>,
        mut settings: Vec<Vec<f64>>,
        values: Vec<Vec<Option<f64>>>,
    ) -> Result<Self, AdviseError> {
        let factors = factors.into_iter().enumerate().map(|(at, variable)| {
            let (low, high) = extent(settings.iter().map(|setting| setting[at]));
            let factor = Factor { variable, low, high };
            if !factor.code(high).is_finite() {
                let name = factor.variable.name;
                return Err(AdviseError::Data(format!("{name} is the same in every run")));
            }
            settings.iter_mut().for_each(|setting| setting[at] = factor.code(setting[at]));
            Ok(factor)
        });
        let factors = factors.collect::<Result<_, _>>()?;
        Ok(Self { factors, responses, settings, values, others: Vec::new(), warnings: Vec::new() })
    }

    /// The runs in which a response was measured.
    pub(super) fn runs(&self, response: usize) -> Vec<Run<'_>> {
        let runs = self.settings.iter().zip(&self.values);
        runs.filter_map(|(at, values)| Some(Run { at, value: values[response]? })).collect()
    }

    /// Their rows in the table, from 0.
    pub(super) fn rows(&self, response: usize) -> Vec<usize> {
        (0..self.values.len()).filter(|&row| self.values[row][response].is_some()).collect()
    }

    pub(super) fn factor_names(&self) -> Vec<&str> {
        self.factors.iter().map(|factor| factor.variable.name.as_str()).collect()
    }
}
