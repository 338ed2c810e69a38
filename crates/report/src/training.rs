//! The training report: can this model be trusted?

use std::f32::consts::LN_10;

use meltwatch_detect::{Description, Diagnostics, Distribution, Model, TrainingGain};
use serde_json::{Value, json};

use crate::dendrogram;
use crate::finding::{Conclusion, Finding, Level, percent};
use crate::page::{self, base64};

const BINS: usize = 60;
/// A tail is long if the upper limit is more than this many times the median.
const LONG_TAIL: f32 = 5.0;
/// A quantile that rests on fewer independent windows beyond it is little more than a guess.
const LEAST_TAIL_WINDOWS: f64 = 5.0;
/// With more anomalies than this, the build is a poor picture of a process in control.
const MOST_ANOMALOUS: f64 = 0.1;
/// A held-out loss this far above the training loss means that frames were learnt by heart.
const MOST_LOSS_RATIO: f32 = 1.5;
/// The last points of the learning curves, whose means are compared. One alone is noisy.
const LAST_POINTS: usize = 5;

/// The self-contained page on how a model was trained.
pub fn training_report(model: &Model, diagnostics: &Diagnostics) -> String {
    render(model.description(), model.training_gain(), diagnostics)
}

/// The same page from a model's description alone, without what training its network gained.
pub fn training_html(model: &Description, diagnostics: &Diagnostics) -> String {
    render(model, None, diagnostics)
}

fn render(model: &Description, gain: Option<TrainingGain>, diagnostics: &Diagnostics) -> String {
    let reconstructions = diagnostics.reconstructions.iter().map(|sample| {
        json!({
            "caption": sample.caption,
            "frames": base64(&sample.frames),
            "reconstructed": base64(&sample.reconstructed),
        })
    });
    let clusters = diagnostics.clusters.iter().map(|cluster| {
        let frames = base64(&cluster.frames);
        json!({ "size": cluster.size, "anomalous": cluster.anomalous, "frames": frames })
    });
    page::TRAINING.render(&json!({
        "model": model,
        "conclusion": conclude(model, gain, diagnostics),
        "side": diagnostics.side,
        "losses": diagnostics.losses,
        "reconstructions": reconstructions.collect::<Value>(),
        "dendrogram": dendrogram::brackets(&diagnostics.dendrogram, diagnostics.cut),
        "cut": diagnostics.cut,
        "cluster_sizes": diagnostics.cluster_sizes,
        "clusters": clusters.collect::<Value>(),
        "histograms": diagnostics.distributions.iter().map(histogram).collect::<Value>(),
    }))
}

fn conclude(
    model: &Description,
    gain: Option<TrainingGain>,
    diagnostics: &Diagnostics,
) -> Conclusion {
    let mut findings = vec![calibration(model), annotation(model)];
    // A gain of nothing is among the warnings.
    let gain = gain.filter(|gain| !gain.is_nothing());
    findings.extend(gain.map(|gain| Level::Good.says(format!("The network {gain}."))));
    findings.extend(learning(diagnostics));
    findings.extend(model.provenance.warnings.iter().map(|warning| Level::Caution.says(warning)));
    Conclusion::new(findings, |level| match level {
        Level::Good => "This model passes the checks that its training data allows",
        Level::Caution | Level::Attention => "Use this model with care",
    })
}

fn calibration(model: &Description) -> Finding {
    let expected = &model.expected;
    let [rate, low, high, alpha] =
        [expected.rate, expected.low, expected.high, model.alpha].map(percent);
    let text = format!(
        "{rate} of the windows of a process in control should signal (95 % interval {low} to \
         {high}), where {alpha} was asked for."
    );
    if expected.effective_windows * model.alpha < LEAST_TAIL_WINDOWS {
        Level::Caution
            .says(text + " They are too few to set so rare a limit: train on more layers.")
    } else if (expected.low..=expected.high).contains(&model.alpha) {
        Level::Good.says(text)
    } else {
        Level::Caution.says(text)
    }
}

fn annotation(model: &Description) -> Finding {
    let provenance = &model.provenance;
    let share = provenance.anomalous_windows as f64 / provenance.windows.max(1) as f64;
    let text = format!("{} of the windows were set aside as anomalous.", percent(share));
    if share > MOST_ANOMALOUS {
        Level::Caution
            .says(text + " That is much for a training build: look at the clusters below.")
    } else {
        Level::Good.says(text)
    }
}

fn learning(diagnostics: &Diagnostics) -> Option<Finding> {
    let last = diagnostics.losses.iter().rev().take(LAST_POINTS);
    let (held_out, training) =
        last.map(|at| (at.held_out, at.training)).reduce(|a, b| (a.0 + b.0, a.1 + b.1))?;
    Some(if held_out <= MOST_LOSS_RATIO * training {
        Level::Good
            .says("The network does about as well on unseen windows as on those it learnt from.")
    } else {
        Level::Caution
            .says("The network does worse on unseen windows than on those it learnt from.")
    })
}

/// Bars as a density, over a range that shows both limits and that no outlier can stretch.
fn histogram(distribution: &Distribution) -> Value {
    let Distribution { name, values, density, lower, upper } = distribution;
    let least = values.iter().chain(lower).fold(*upper, |least, &value| least.min(value));
    // With a long tail, the usual values would all fall into the first few bars. But values near 0
    // would stretch a logarithmic axis to the left.
    let is_above_median = |at: f32| 2 * values.iter().filter(|&&it| it < at).count() > values.len();
    let is_logarithmic =
        least > 0.0 && is_above_median(upper / LONG_TAIL) && is_above_median(100.0 * least);
    let scaled = |value: f32| if is_logarithmic { value.log10() } else { value };
    let stretch = |value: f32| if is_logarithmic { value * LN_10 } else { 1.0 };
    let density = density.iter().filter(|&&(value, _)| scaled(value).is_finite());
    let density = density.map(|&(value, height)| (scaled(value), height * stretch(value)));
    let (least, limit) = (scaled(least), scaled(*upper));
    let reach = (limit - least).max(f32::EPSILON * limit.abs()).max(f32::MIN_POSITIVE);
    let (start, width) = (least - 0.05 * reach, 1.3 * reach / BINS as f32);
    let mut bars = vec![0.0; BINS];
    let mut beyond = 0_usize;
    for value in values {
        match bars.get_mut(((scaled(*value) - start) / width) as usize) {
            Some(bar) => *bar += 1.0 / (width * values.len() as f32),
            None => beyond += 1,
        }
    }
    json!({
        "name": name,
        "is_logarithmic": is_logarithmic,
        "start": start,
        "width": width,
        "bars": bars,
        "beyond": beyond,
        "density": Vec::from_iter(density),
        "lower": lower,
        "upper": upper,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_tail_gets_a_logarithmic_axis_on_which_bars_and_density_agree() {
        // Even in the logarithm from 1 to 1,000: a third in each power of ten.
        let values = Vec::from_iter((0..30_000).map(|at| 10_f32.powf(at as f32 / 10_000.0)));
        let density = vec![(100.0, 1.0 / (100.0 * 1000_f32.ln()))];
        let wide = Distribution { name: "T²".into(), values, density, lower: None, upper: 900.0 };
        let drawn = histogram(&wide);
        assert_eq!(
            (&drawn["is_logarithmic"], &drawn["density"][0][0]),
            (&json!(true), &json!(2.0))
        );
        for height in [&drawn["bars"][BINS / 2], &drawn["density"][0][1]] {
            assert!((height.as_f64().unwrap() - 1.0 / 3.0).abs() < 0.005, "{height}");
        }
        let near_zero = Distribution { lower: Some(1e-5), ..wide.clone() };
        for other in [near_zero, Distribution { upper: 100.0, ..wide }] {
            assert_eq!(histogram(&other)["is_logarithmic"], false);
        }
    }
}
