//! The advice for one file of commands: its powers, and what they are expected to do.

use meltwatch_builds::ScanRow;
use meltwatch_process::{Conditions, ProcessModel};
use serde::Serialize;

use super::learn::{FittedProcess, log_area};
use super::map::Map;
use super::options::PowerOptions;
use super::scan::Scan;
use super::solve::{LEAST_EXPONENT, Problem, exponent};
use crate::statistics::{extent, mean};

/// The model's error may be this share of the variation that it sets out to remove.
const MOST_ERROR: f64 = 0.7;
/// The share of that variation which the model's terms are taken to miss, however many frames it
/// is fitted to. Simulated machines leave about this much.
const UNDESCRIBED: f64 = 0.1;

/// What the advice does to one file of commands. Areas are in pixels, and are those of the infill:
/// the tracks of the file's most common power and speed.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LayerAdvice {
    /// The file's name.
    pub file: String,
    /// Its layer.
    pub layer: u32,
    /// The area that is aimed at.
    pub target_px: f64,
    /// The mean area to expect with the advice.
    pub mean_px: f64,
    /// The area's standard deviation over its mean, as predicted for the plan.
    pub variation_planned: f64,
    /// The same for the advice, with the model's error in it.
    pub variation_advised: f64,
    /// The standard error of the predicted area, as a share of it. It comes from fitting each half
    /// of the frames alone, and allows for heat that the model cannot describe.
    pub model_error: f64,
    /// The least power of any track.
    pub least_power_w: f64,
    /// The greatest.
    pub most_power_w: f64,
    /// The share of the scan in which the power is as far from the plan as it may be.
    pub at_limit: f64,
    /// The share that stays at or near the plan, since nothing like it has been printed.
    pub unfamiliar: f64,
    /// Why the whole file keeps its planned power.
    pub problem: Option<String>,
}

/// The power for each row, what it is expected to do, and the same as a map.
pub(super) fn advise(
    scan: &Scan,
    rows: &[ScanRow],
    learned: &FittedProcess,
    options: &PowerOptions,
) -> (Vec<f32>, LayerAdvice, Map) {
    let mut powers_w: Vec<_> = rows.iter().map(|row| row.power_w).collect();
    let problem = Problem::new(scan, learned, options.target_px);
    let Some(infill) = problem.groups.first() else {
        let problem = Some("the laser is never on".into());
        return (
            powers_w,
            LayerAdvice { layer: scan.layer, problem, ..Default::default() },
            Map::default(),
        );
    };
    let of_infill = |values: &[f64]| Vec::from_iter(infill.knots.iter().map(|&at| values[at]));
    let model_error = |conditions: &[Conditions]| {
        let [first, second] =
            learned.halves.each_ref().map(|half| of_infill(&areas(half, conditions)));
        // Each half's error is √2 times the whole's, and their difference √2 times that.
        variation(&Vec::from_iter(first.iter().zip(second).map(|(a, b)| a / b))) / 2.0
    };

    let planned = areas(&learned.model, &problem.planned);
    let variation_planned = variation(&of_infill(&planned));
    let response =
        infill.knots.iter().map(|&at| exponent(&learned.model, &problem.planned[at]).into());
    let refusal = if problem.groups.iter().all(|group| group.trust == 0.0) {
        Some("nothing has been printed near its powers and speeds")
    } else if mean(response) < LEAST_EXPONENT.into() {
        Some("the printed pools hardly follow the power")
    } else if options.target_px.is_none() && options.limit == 0.0 {
        Some("a limit of 0 allows no change")
    } else if options.target_px.is_none()
        && model_error(&problem.planned) > MOST_ERROR * variation_planned
    {
        Some("the printed layers show no unevenness that stands out from their noise")
    } else {
        None
    };

    let factors = refusal.map_or_else(|| problem.solve(options), |_| vec![1.0; scan.knots.len()]);
    for track in &scan.tracks {
        for (offset, power_w) in powers_w[track.rows.clone()].iter_mut().enumerate() {
            let before = track.knots.start + offset / scan.stride;
            let (before, after) = (factors[before], factors[(before + 1).min(track.knots.end - 1)]);
            *power_w *=
                before + (after - before) * (offset % scan.stride) as f32 / scan.stride as f32;
        }
    }

    let conditions = scan.felt(scan.conditions(&factors), learned.lag_ms);
    let advised = areas(&learned.model, &conditions);
    let model_error = model_error(&conditions).hypot(UNDESCRIBED * variation_planned);
    let knot_powers =
        || scan.knots.iter().zip(&factors).map(|(knot, factor)| knot.power_w * factor);
    let (least_power_w, most_power_w) = extent(knot_powers().map(f64::from));
    let grouped = || problem.groups.iter().flat_map(|group| group.knots.iter().map(move |_| group));
    let share = |holds: bool| f64::from(u8::from(holds));
    let advice = LayerAdvice {
        file: String::new(),
        layer: scan.layer,
        target_px: infill.target_px.into(),
        mean_px: mean(of_infill(&advised)),
        variation_planned,
        variation_advised: match refusal {
            None => variation(&of_infill(&advised)).hypot(model_error),
            Some(_) => variation_planned,
        },
        model_error,
        least_power_w,
        most_power_w,
        at_limit: mean(
            factors.iter().map(|factor| share((factor - 1.0).abs() >= 0.999 * options.limit)),
        ),
        unfamiliar: mean(grouped().map(|group| share(group.trust < 1.0))),
        problem: refusal.map(String::from),
    };
    (powers_w, advice, Map::new(scan, &planned, &advised, &factors))
}

fn areas(model: &ProcessModel, conditions: &[Conditions]) -> Vec<f64> {
    conditions.iter().map(|conditions| log_area(model, conditions).exp().into()).collect()
}

/// The standard deviation over the mean.
fn variation(values: &[f64]) -> f64 {
    let centre = mean(values.iter().copied());
    mean(values.iter().map(|value| (value / centre - 1.0).powi(2))).sqrt()
}
