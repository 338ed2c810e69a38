//! What each position is expected to be like when the head reaches it.

use serde::Serialize;
use serde_json::{Value, json};

use crate::cooling::{Curve, Position, Spread};
use crate::search::spaced;
use crate::statistics::t_quantile;
use crate::timing::{Limits, Visit};
use crate::wording::some_of;

/// One position at the moment when it is printed on.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Outlook {
    /// The position's name.
    pub position: String,
    /// How long it has cooled by then.
    pub age_s: f64,
    /// Its expected temperature.
    pub temperature_c: f64,
    /// A reading lies above this at the stated confidence.
    pub low_c: f64,
    /// A reading lies below this at the stated confidence.
    pub high_c: f64,
    /// The chance that a reading is out of range.
    pub risk: f64,
    /// The next layer's curve.
    pub forecast: Curve,
    /// How many layers it was learned from.
    pub layers: usize,
    /// How many of their readings were left out as outliers.
    pub outliers: usize,
}

impl Outlook {
    pub(crate) fn new(Visit { position, delay_s }: Visit, start_s: f64, limits: &Limits) -> Self {
        let age_s = start_s + delay_s;
        let [low_c, temperature_c, high_c] = bounds(position.forecast.at(age_s), limits);
        Self {
            position: position.name.clone(),
            age_s,
            temperature_c,
            low_c,
            high_c,
            risk: limits.risk(position, age_s),
            forecast: position.curve(),
            layers: position.history.len(),
            outliers: position.history.iter().map(|(_, fit)| fit.outliers).sum(),
        }
    }
}

fn bounds(Spread { mean_c, sd_c, degrees }: Spread, limits: &Limits) -> [f64; 3] {
    let margin_c = sd_c * t_quantile(limits.confidence, degrees);
    [mean_c - margin_c, mean_c, mean_c + margin_c]
}

/// Warns of the positions that are reached long after their readings end.
pub(crate) fn extrapolation(visits: &[Visit], start_s: f64) -> Option<String> {
    let beyond = visits.iter().filter(|Visit { position, delay_s }| {
        position.history.iter().all(|(_, fit)| start_s + delay_s > 1.25 * fit.last_s)
    });
    let names: Vec<_> = beyond.map(|visit| visit.position.name.clone()).collect();
    (!names.is_empty()).then(|| {
        let names = some_of(&names);
        format!(
            "The readings end well before then, so this rests on Newton's law: position {names}."
        )
    })
}

/// For `cooling.js`: the forecast from printing to `until_s`, and the curves behind it.
pub(crate) fn chart_data(position: &Position, limits: &Limits, until_s: f64) -> Value {
    let times = Vec::from_iter(spaced(0.0, until_s, 61));
    let band: Vec<_> = times
        .iter()
        .map(|&at| bounds(position.forecast.at(at), limits).map(|c| c as f32))
        .collect();
    let fits = position.history.iter().map(
        |(layer, fit)| json!({ "layer": layer, "curve": fit.curve, "noise_c": fit.noise.sqrt() }),
    );
    let readings = position.readings.iter().step_by(position.readings.len().div_ceil(200).max(1));
    json!({
        "position": position.name,
        "times": times,
        "band": band,
        "fits": Vec::from_iter(fits),
        "readings": Vec::from_iter(readings),
    })
}
