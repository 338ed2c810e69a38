//! A factor or a response: its column in the table, and the scale on which it is modelled.

use serde::Serialize;

use crate::AdviseError;
use meltwatch_builds::sheet::{Cause, Cells, Sheet, key};

/// The scale on which a factor or a response is modelled.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Scale {
    /// As it is.
    #[default]
    Linear,
    /// Its natural logarithm.
    Log,
    /// Its square root.
    Sqrt,
}

impl Scale {
    /// `None` for a value that this scale has no place for.
    pub(super) fn apply(self, value: f64) -> Option<f64> {
        let scaled = match self {
            Self::Linear => value,
            Self::Log => value.ln(),
            Self::Sqrt => value.sqrt(),
        };
        scaled.is_finite().then_some(scaled)
    }

    pub(super) fn undo(self, scaled: f64) -> f64 {
        match self {
            Self::Linear => scaled,
            Self::Log => scaled.exp(),
            Self::Sqrt => scaled.max(0.0).powi(2),
        }
    }

    pub(super) fn refusal(self) -> &'static str {
        if self == Self::Log { "has no logarithm" } else { "has no square root" }
    }
}

/// A factor or a response, and where to find it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Variable {
    /// What terms, goals and the answer call it.
    #[serde(skip)]
    pub name: String,
    /// Its column's title, with or without the unit, or a part that no other title has.
    pub column: String,
    /// The scale on which it is modelled.
    pub scale: Scale,
}

impl Variable {
    /// From `COLUMN` or `NAME=COLUMN`.
    pub fn new(text: &str) -> Self {
        let (name, column) = text.split_once('=').unwrap_or((text, text));
        Self { name: name.trim().into(), column: column.trim().into(), scale: Scale::Linear }
    }

    /// Whether a column with this title is meant, by each rule from the strictest to the loosest.
    pub(super) fn fits(&self, title: &str) -> [bool; 5] {
        let (wanted, bare) = (key(&self.column), title.split(['[', '(']).next().unwrap_or(title));
        let is_same = |text: &str| !wanted.is_empty() && key(text) == wanted;
        [
            title == self.column,
            is_same(title),
            is_same(bare),
            bare.split_whitespace().any(is_same),
            wanted.len() >= 4 && key(bare).contains(&wanted),
        ]
    }

    /// Its column by one of the first `rules`, whose full title it then takes.
    pub(super) fn locate(
        &mut self,
        sheet: &Sheet,
        rules: usize,
    ) -> Result<Option<usize>, AdviseError> {
        for rule in 0..rules {
            if let Some(column) = sheet.find(&self.column, |title| self.fits(title)[rule])? {
                self.column = sheet.header[column].clone();
                return Ok(Some(column));
            }
        }
        Ok(None)
    }

    pub(super) fn checked(&self, cells: &Cells, column: usize, value: f64) -> Result<f64, Cause> {
        self.scale
            .apply(value)
            .map(|_| value)
            .ok_or_else(|| cells.refuse(column, self.scale.refusal()))
    }
}
