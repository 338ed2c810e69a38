//! How the surface cools, and how the next layer will (Fathizadan, 2022, chapter 3).

mod clipping;
mod curve;
mod forecast;
mod gaussian_process;
mod position;

use std::collections::HashMap;
use std::path::Path;

pub use curve::Curve;
pub(crate) use forecast::Spread;
pub use position::Position;
use position::{Cautions, Layers};

use crate::AdviseError;
use crate::error::require;
use crate::wording::{short, some_of};
use meltwatch_builds::sheet::{Names, Sheet, is_named};

pub(crate) const LAYER: Names = (&["layer", "layer_number"], "");
pub(crate) const POSITION: Names = (&["position", "location", "sensor"], "");
const TIME: Names = (&["time_s", "time"], "s");
const TEMPERATURE: Names = (&["temperature_c", "temperature", "temp_c", "temp"], "c");
const COLUMNS: [Names; 4] = [LAYER, POSITION, TIME, TEMPERATURE];

const ABSOLUTE_ZERO_C: f64 = -273.15;

/// One surface temperature.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Reading {
    /// The layer on top.
    pub layer: u32,
    /// Names the same place in every layer.
    pub position: String,
    /// Since the position was printed in this layer.
    pub time_s: f64,
    /// What was measured.
    pub temperature_c: f64,
}

impl Reading {
    /// A reading with these fields.
    pub fn new(layer: u32, position: &str, time_s: f64, temperature_c: f64) -> Self {
        Self { layer, position: position.into(), time_s, temperature_c }
    }

    fn fault(&self) -> Option<&'static str> {
        if !(0.0..f64::INFINITY).contains(&self.time_s) {
            return Some("the time must count up from 0, when the position was printed");
        }
        if !(ABSOLUTE_ZERO_C..f64::INFINITY).contains(&self.temperature_c) {
            return Some("the temperature must lie above absolute zero");
        }
        self.position.is_empty().then_some("the position is missing")
    }
}

/// The cooling of the layers so far, with a forecast for each position.
#[derive(Debug, Clone)]
pub struct Cooling {
    /// In the table's order. Never empty.
    pub(crate) positions: Vec<Position>,
    pub(crate) last_layer: u32,
    pub(crate) warnings: Vec<String>,
}

impl Cooling {
    /// Fits a table of `layer,position,time_s,temperature_c`. A temperature may be blank.
    pub fn read(path: &Path, ambient_c: f64) -> Result<Self, AdviseError> {
        let mut sheet = Sheet::open(path, |title| COLUMNS.iter().any(|&n| is_named(title, n)))?;
        if sheet.header.is_empty() {
            sheet.header = COLUMNS.map(|(names, _)| names[0].into()).into();
        }
        let [layer, position, time, temperature] = COLUMNS.map(|names| sheet.required(names));
        let (layer, position, time, temperature) = (layer?, position?, time?, temperature?);
        let rows = sheet.rows(|cells| {
            let (layer, time_s) = (cells.whole_number(layer)?, cells.number(time)?);
            let Some(temperature_c) = cells.number_or_blank(temperature)? else { return Ok(None) };
            let reading = Reading { layer, position: cells.label(position), time_s, temperature_c };
            reading.fault().map_or(Ok(Some(reading)), |fault| Err(cells.error(fault.into())))
        })?;
        let blank = rows.iter().filter(|row| row.is_none()).count();
        let mut cooling = Self::fit(rows.into_iter().flatten(), ambient_c)?;
        cooling.warnings.append(&mut sheet.warnings);
        if blank > 0 {
            cooling.warnings.push(format!("Rows left out for having no temperature: {blank}."));
        }
        Ok(cooling)
    }

    /// Fits readings that come in any order.
    pub fn fit(
        readings: impl IntoIterator<Item = Reading>,
        ambient_c: f64,
    ) -> Result<Self, AdviseError> {
        let is_temperature = (ABSOLUTE_ZERO_C..1e4).contains(&ambient_c);
        require(is_temperature, format!("{} °C is no ambient temperature", short(ambient_c)))?;
        let (mut order, mut last_layer) = (HashMap::new(), None);
        let mut positions: Vec<(String, Layers)> = Vec::new();
        for reading in readings {
            if let Some(fault) = reading.fault() {
                return Err(AdviseError::Data(format!("in layer {}, {fault}", reading.layer)));
            }
            let at = *order.entry(reading.position).or_insert_with_key(|name| {
                positions.push((name.clone(), Layers::new()));
                positions.len() - 1
            });
            let layer = positions[at].1.entry(reading.layer).or_default();
            layer.push([reading.time_s, reading.temperature_c]);
            last_layer = last_layer.max(Some(reading.layer));
        }
        let last_layer = last_layer.ok_or(AdviseError::Data("there are no readings".into()))?;

        let mut cautions = Cautions::new();
        let fit =
            |(name, layers)| Position::fit(name, layers, ambient_c, last_layer, &mut cautions);
        let positions = positions.into_iter().map(fit).collect::<Result<_, _>>()?;
        let warnings =
            cautions.iter().map(|(text, at)| format!("{text}: position {}.", some_of(at)));
        Ok(Self { positions, last_layer, warnings: warnings.collect() })
    }

    /// In the order in which the readings first name them.
    pub fn positions(&self) -> &[Position] {
        &self.positions
    }
}
