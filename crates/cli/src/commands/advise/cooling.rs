//! What `advise dwell` and `advise speed` share.

use std::path::PathBuf;

use meltwatch_advise::cooling::Cooling;
use meltwatch_advise::wording::short;
use meltwatch_advise::{Limits, Outlook};

#[derive(clap::Args)]
pub(super) struct CoolingArgs {
    /// A CSV file of layer,position,time_s,temperature_c, where time counts from when the position
    /// was printed
    pub(super) table: PathBuf,

    /// The temperature of the air
    #[arg(long, value_name = "°C", allow_negative_numbers = true)]
    ambient: f64,

    /// The surface temperatures that may be printed on
    #[arg(long, value_name = "LOW:HIGH", value_parser = parse_range, allow_hyphen_values = true)]
    range: (f64, f64),

    /// The surface temperature to come closest to
    #[arg(long, value_name = "°C", allow_negative_numbers = true)]
    best: f64,

    /// How much saving time counts: at 4, a second weighs as much as one position 2 degrees off
    /// the best
    #[arg(long, value_name = "WEIGHT", default_value_t = 1.0, allow_negative_numbers = true)]
    time_weight: f64,

    /// The least probability, from 0 to 1, that all positions are in range together
    #[arg(long, value_name = "SHARE", default_value_t = 0.95)]
    confidence: f64,
}

impl CoolingArgs {
    pub(super) fn read(&self) -> anyhow::Result<(Cooling, Limits)> {
        let mut limits = Limits::new(self.range.0, self.range.1, self.best);
        (limits.time_weight, limits.confidence) = (self.time_weight, self.confidence);
        Ok((Cooling::read(&self.table, self.ambient)?, limits))
    }
}

pub(super) fn parse_range(text: &str) -> Result<(f64, f64), &'static str> {
    let number = |text: &str| text.trim().parse().ok().filter(|number: &f64| number.is_finite());
    let range = text.split_once(':').and_then(|(low, high)| number(low).zip(number(high)));
    range.filter(|(low, high)| low <= high).ok_or("write the lower number first, as in 120:150")
}

/// The lines that give the start times which keep the limits, and each position's temperature.
pub(super) fn details(
    bounds_s: [Option<f64>; 2],
    limits: &Limits,
    positions: &[Outlook],
) -> Vec<(String, String)> {
    let [earliest, latest] = bounds_s.map(|at| at.map_or("no bound".into(), |s| short(s) + " s"));
    let mut lines = vec![
        ("Earliest".into(), earliest),
        ("Latest".into(), latest),
        ("Keeps".into(), format!("every position {}", limits.in_words())),
    ];
    lines.extend(positions.iter().map(|at| {
        let [expected, low, high] = [at.temperature_c, at.low_c, at.high_c].map(short);
        ("Position".into(), format!("{}: {expected} °C ({low} to {high})", at.position))
    }));
    lines
}
