//! Whether a figure moves steadily from one print of a job to the next.

use crate::PartRecord;

/// Fewer prints cannot tell a trend from the differences between days.
const LEAST_PRINTS: usize = 5;
/// One odd print among five gives 0.71.
const LEAST_CORRELATION: f64 = 0.75;
/// The least change of the pools' size, as a logarithm, from the first print to the last. A gain that
/// differs by 3 % from day to day gives at most 0.06, and a laser that loses 2 % a print gives 0.11.
const LEAST_SIZE_CHANGE: f64 = 0.07;
/// The rate of signals must have doubled, and passed what sound days give.
const LEAST_RATE_CHANGE: f64 = std::f64::consts::LN_2;
const LEAST_RATE: f64 = 0.03;

/// What a part or a print adds up to.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Sums {
    judged: f64,
    log_area: f64,
    windows: u64,
    signals: u64,
}

impl From<&PartRecord> for Sums {
    fn from(PartRecord { track, counts, .. }: &PartRecord) -> Self {
        let (windows, signals) = (counts.windows, counts.signals);
        Self { judged: track.judged, log_area: track.log_area, windows, signals }
    }
}

impl std::ops::AddAssign for Sums {
    fn add_assign(&mut self, more: Self) {
        self.judged += more.judged;
        self.log_area += more.log_area;
        self.windows += more.windows;
        self.signals += more.signals;
    }
}

impl Sums {
    pub(crate) fn area_ratio(self) -> Option<f64> {
        (self.judged > 0.0).then(|| (self.log_area / self.judged).exp())
    }

    pub(crate) fn signal_rate(self) -> Option<f64> {
        (self.windows > 0).then(|| self.signals as f64 / self.windows as f64)
    }
}

/// A sentence on each trend that leads up to the last of these `prints`. `whose` names the camera.
pub(crate) fn find(prints: &[Sums], whose: &str) -> impl Iterator<Item = String> + use<> {
    let sizes = Vec::from_iter(prints.iter().filter_map(|it| it.area_ratio()));
    let size = longest(&sizes, LEAST_SIZE_CHANGE);
    // Pools that grow back towards what was trained, as when a window is cleaned, are no trouble.
    let is_recovery = |count| sizes[sizes.len() - count..].iter().product::<f64>() < 1.0;
    let size = size.filter(|&(count, change)| change < 0.0 || !is_recovery(count)).map(|(count, change)| {
        let (way, advice) = match change < 0.0 {
            true => ("shrunk", "check the laser's power, its focus and the window"),
            false => ("grown", "check the laser's power and the camera's gain"),
        };
        let [all, each] = [change, change / (count - 1) as f64].map(|it| 100.0 * it.exp_m1().abs());
        format!(
            "the pools{whose} have {way} by {all:.0} % over the last {count} prints of this job, \
             {each:.1} % a print; {advice}"
        )
    });
    let rates = Vec::from_iter(prints.iter().filter_map(|it| Some(it.signal_rate()?.max(1e-3))));
    let rate = longest(&rates, LEAST_RATE_CHANGE).and_then(|(count, change)| {
        let (first, last) = (rates[rates.len() - count], rates[rates.len() - 1]);
        (change > 0.0 && last >= LEAST_RATE).then(|| {
            format!(
                "the share of windows{whose} that signal has risen from {:.1} % to {:.1} % over the \
                 last {count} prints of this job",
                100.0 * first,
                100.0 * last
            )
        })
    });
    size.into_iter().chain(rate)
}

/// The most of the latest `values` whose logarithms follow a line to its end, and the change along it.
fn longest(values: &[f64], least_change: f64) -> Option<(usize, f64)> {
    (LEAST_PRINTS..=values.len()).rev().find_map(|count| {
        let logs = Vec::from_iter(values[values.len() - count..].iter().map(|it| it.ln()));
        let (middle, mean) = ((count - 1) as f64 / 2.0, logs.iter().sum::<f64>() / count as f64);
        let (mut xx, mut xy, mut yy) = (0.0, 0.0, 0.0);
        for (at, log) in logs.iter().enumerate() {
            let (x, y) = (at as f64 - middle, log - mean);
            (xx, xy, yy) = (xx + x * x, xy + x * y, yy + y * y);
        }
        let (change, goes_on) = (xy / xx * 2.0 * middle, xy * (logs[count - 1] - mean) > 0.0);
        (goes_on
            && change.abs() >= least_change
            && xy.abs() >= LEAST_CORRELATION * (xx * yy).sqrt())
        .then_some((count, change))
    })
}
