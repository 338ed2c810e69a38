//! One place on the surface: which of its layers to learn from, and what they foretell.

use std::collections::BTreeMap;

use super::clipping::remove_clipped;
use super::curve::{Curve, Fit};
use super::forecast::{Forecast, LayerFit, RECENT_LAYERS};
use crate::AdviseError;
use crate::statistics::{extent, mean, median, t_tail};
use crate::wording::{short, some_of};

/// How many layers tell how well a forecast can be trusted.
const HISTORY_LAYERS: usize = 12;
/// A step between two layers is a change of process when chance would give it more rarely.
const CHANGE_CHANCE: f64 = 0.001;

/// Each layer's `[time_s, temperature_c]`.
pub(super) type Layers = BTreeMap<u32, Vec<[f64; 2]>>;

/// Reasons for caution, each with the places that it applies to.
pub(super) type Cautions = BTreeMap<String, Vec<String>>;

/// A place on the surface whose temperature is watched.
#[derive(Debug, Clone)]
pub struct Position {
    pub(crate) name: String,
    pub(crate) forecast: Forecast,
    /// The layers that were learned from, in order. Never empty.
    pub(crate) history: Vec<LayerFit>,
    /// Those of the latest of them.
    pub(crate) readings: Vec<[f64; 2]>,
}

impl Position {
    /// Its name in the table.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The curve to expect in the next layer.
    pub fn curve(&self) -> Curve {
        self.forecast.curve
    }

    pub(super) fn fit(
        name: String,
        mut layers: Layers,
        ambient_c: f64,
        last_layer: u32,
        cautions: &mut Cautions,
    ) -> Result<Self, AdviseError> {
        if runs_on(&layers) {
            return Err(AdviseError::Data(format!(
                "at position {name}, time runs on from layer to layer; count it from each printing"
            )));
        }
        while layers.len() > HISTORY_LAYERS {
            layers.pop_first();
        }
        layers.values_mut().for_each(|readings| readings.sort_by(|a, b| a[0].total_cmp(&b[0])));
        let mut clipped = String::new();
        for limit_c in remove_clipped(&mut layers, ambient_c) {
            let readings =
                format!("of exactly {} °C, which seems to be the sensor's limit", short(limit_c));
            cautions
                .entry(format!("Left out are readings {readings}"))
                .or_default()
                .push(name.clone());
            clipped += &format!(", without those {readings}");
        }
        let (mut history, mut refused) = (Vec::new(), Vec::new());
        for (&layer, readings) in &layers {
            match Fit::new(readings, ambient_c) {
                Ok(fit) => history.push((layer, fit)),
                Err(cause) => refused.push((layer, cause)),
            }
        }
        if history.is_empty() {
            let causes = refused.iter().map(|(layer, cause)| format!("layer {layer} has {cause}"));
            let causes = some_of(&Vec::from_iter(causes));
            return Err(AdviseError::Data(format!("at position {name}, {causes}{clipped}")));
        }
        let typical_s = median(history.iter().map(|(_, fit)| fit.last_s));
        let cut_short = remove_cut_short(&mut history, typical_s);
        refused.extend(cut_short.into_iter().map(|layer| (layer, "readings that end early")));

        let mut caution = |text: &str, layer: Option<u32>| {
            let place = layer.map_or(name.clone(), |layer| format!("{name} in layer {layer}"));
            cautions.entry(text.into()).or_default().push(place);
        };
        for (layer, cause) in refused {
            caution(&format!("Left out for {cause}"), Some(layer));
        }
        if let Some(change) = last_change(&history, typical_s) {
            history.drain(..change);
            caution("Cooling changed abruptly, so earlier layers are left out", Some(history[0].0));
        }
        let (latest, fit) = &history[history.len() - 1];
        if *latest < last_layer {
            caution("The last layer has no curve, so the forecast reaches further", None);
        }
        if fit.lacks_fit {
            caution("The readings stray from Newton's law, so the bounds may be too narrow", None);
        }
        match history.len() {
            1 => caution("One layer cannot show how layers differ, so the bounds omit that", None),
            2 => {
                caution("Two layers say little of how layers differ, so the bounds are rough", None)
            }
            _ => {}
        }
        let forecast = Forecast::new(&history, f64::from(last_layer) + 1.0, typical_s);
        let readings = layers.remove(latest).unwrap_or_default();
        Ok(Self { name, forecast, history, readings })
    }
}

/// Whether each layer's readings begin after those of the one before end, as by a build's clock.
fn runs_on(layers: &Layers) -> bool {
    let spans_s: Vec<_> = layers.values().map(|all| extent(all.iter().map(|at| at[0]))).collect();
    spans_s.len() > 1
        && spans_s.array_windows().all(|[before, after]| before.0 < after.0 && before.1 <= after.0)
}

/// Removes the curves that are far less sure than the rest, as that of a layer whose cooling has
/// only begun, and returns their layers.
fn remove_cut_short(history: &mut Vec<LayerFit>, typical_s: f64) -> Vec<u32> {
    let variance = |fit: &Fit| fit.curve.variance(&fit.covariance, typical_s);
    let whole = history.iter().filter(|(_, fit)| fit.last_s >= typical_s);
    let limit = 10.0 * median(whole.map(|(_, fit)| variance(fit)));
    let is_short = |(_, fit): &mut LayerFit| fit.last_s < 0.8 * typical_s && variance(fit) > limit;
    history.extract_if(.., is_short).map(|(layer, _)| layer).collect()
}

/// The first layer after a step far larger than all others, if enough layers follow to go by.
fn last_change(history: &[LayerFit], typical_s: f64) -> Option<usize> {
    let temperature = |at: usize| history[at].1.curve.temperature_c(typical_s);
    let step = |at: usize| temperature(at) - temperature(at - 1);
    (1..=history.len().saturating_sub(RECENT_LAYERS)).rev().find(|&at| {
        let others = (1..history.len()).filter(|&other| other != at);
        let usual = mean(others.map(|other| step(other).powi(2))).sqrt();
        let degrees = (history.len() - 2) as f64;
        step(at).abs() > history[at].1.noise.sqrt()
            && 2.0 * t_tail(step(at).abs() / usual, degrees) < CHANGE_CHANCE
    })
}
