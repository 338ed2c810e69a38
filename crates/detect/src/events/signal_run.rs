//! Sums up a run of signalling windows, for an event or an alarm.

use crate::{Diagnosis, Verdict};

/// A diagnosis stands if its windows carry this share of the run's weight.
const LEAST_SHARE: f32 = 0.3;
/// A window weighs its score, up to this.
const MOST_WEIGHT: f32 = 10.0;
/// The share by which an area must differ from the expected one to be worth a word.
const NOTABLE: f32 = 0.12;

/// A run of signalling windows in one layer and part.
#[derive(Debug, Clone)]
pub struct SignalRun {
    /// The weight of the windows with each of [`Diagnosis::ALL`].
    weights: [f32; Diagnosis::ALL.len()],
    first_frame: u64,
    last_frame: u64,
    duration_ms: Option<f32>,
    length_mm: Option<f32>,
    peak: Verdict,
}

impl SignalRun {
    /// A run of one window.
    pub fn new(verdict: &Verdict) -> Self {
        let mut trouble = Self {
            weights: Default::default(),
            first_frame: verdict.first_frame,
            last_frame: verdict.last_frame,
            duration_ms: verdict.duration_ms,
            length_mm: verdict.length_mm,
            peak: *verdict,
        };
        trouble.weigh(verdict);
        trouble
    }

    /// Adds a later window.
    pub fn add(&mut self, verdict: &Verdict) {
        // Windows overlap, so only the frames that are new add to the time and the length.
        let frames = verdict.last_frame.saturating_sub(verdict.first_frame) as f32 + 1.0;
        let new = verdict.last_frame.saturating_sub(self.last_frame) as f32 / frames;
        let grow = |total: Option<f32>, more: Option<f32>, share: f32| match more {
            Some(more) => Some(total.unwrap_or(0.0) + share * more),
            None => total,
        };
        self.duration_ms = grow(self.duration_ms, verdict.duration_ms, new);
        self.length_mm = grow(self.length_mm, verdict.length_mm, new.min(1.0));
        self.last_frame = verdict.last_frame;
        if verdict.score > self.peak.score {
            self.peak = *verdict;
        }
        self.weigh(verdict);
    }

    fn weigh(&mut self, verdict: &Verdict) {
        self.weights[verdict.diagnosis.unwrap_or_default() as usize] +=
            verdict.score.min(MOST_WEIGHT);
    }

    /// The window with the highest score.
    pub fn peak(&self) -> &Verdict {
        &self.peak
    }

    /// How long it lasted, if the camera's rate is known.
    pub fn duration_ms(&self) -> Option<f32> {
        self.duration_ms
    }

    /// The length of track that it covers, if the positions are known.
    pub fn length_mm(&self) -> Option<f32> {
        self.length_mm
    }

    /// The diagnosis that most of its windows have.
    pub fn diagnosis(&self) -> Diagnosis {
        let weight = |diagnosis: &Diagnosis| self.weights[*diagnosis as usize];
        let known = Diagnosis::ALL.iter().copied().filter(|&other| other != Diagnosis::Unknown);
        let likeliest = known.max_by(|a, b| weight(a).total_cmp(&weight(b)));
        let least = LEAST_SHARE * self.weights.iter().sum::<f32>();
        likeliest.filter(|diagnosis| weight(diagnosis) > least).unwrap_or_default()
    }

    /// As in "Overheating in part 3, layer 8: pool 2.5 times its expected area for 14 ms over 11 mm".
    pub fn headline(&self) -> String {
        let diagnosis = self.diagnosis();
        let part = self.peak.part.map_or(String::new(), |part| format!("part {part}, "));
        let time = match self.duration_ms {
            Some(ms @ 1000.0..) => format!("{} s", rounded(1e-3 * ms)),
            Some(ms) => format!("{} ms", rounded(ms)),
            None => format!(
                "{} frames",
                self.last_frame.saturating_sub(self.first_frame).saturating_add(1)
            ),
        };
        let length = self.length_mm.map_or(String::new(), |mm| format!(" over {} mm", rounded(mm)));
        let (title, sign) = (diagnosis.title(), self.sign(diagnosis));
        format!("{title} in {part}layer {}: {sign} for {time}{length}", self.peak.layer)
    }

    fn sign(&self, diagnosis: Diagnosis) -> String {
        let ratio = self.peak.look.area_px / self.peak.expected_area_px;
        let sign = match diagnosis {
            Diagnosis::Spatter => "sparks in most frames",
            Diagnosis::Plume => "a broad glow beside the pool",
            Diagnosis::SecondPool => "a bright spot beside the pool",
            Diagnosis::UnstablePool => "unusual change from frame to frame",
            Diagnosis::LostPool => "no pool while the laser is on",
            Diagnosis::Laser => "the laser did not follow its commands",
            Diagnosis::Camera => "one image repeated",
            _ if ratio.is_finite() && ratio >= 1.0 + NOTABLE => {
                return format!("pool {ratio:.1} times its expected area");
            }
            _ if ratio <= 1.0 - NOTABLE => {
                return format!("pool at {:.0} % of its expected area", 100.0 * ratio);
            }
            Diagnosis::Overheating => "pool brighter than expected",
            Diagnosis::LowEnergy => "pool dimmer than expected",
            Diagnosis::Unknown => "outside the control limits",
        };
        sign.to_owned()
    }
}

/// With one decimal below 10, and none above.
fn rounded(value: f32) -> String {
    format!("{value:.*}", usize::from(value < 9.95))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::PoolFeatures;

    #[test]
    fn overlapping_windows_count_their_time_and_length_once() {
        let window = |first_frame: u64| Verdict {
            layer: 8,
            part: Some(3),
            first_frame,
            last_frame: first_frame + 9,
            score: if first_frame == 0 { 1.5 } else { 6.0 },
            diagnosis: Some(if first_frame == 0 {
                Diagnosis::Plume
            } else {
                Diagnosis::Overheating
            }),
            look: PoolFeatures { area_px: 500.0, ..PoolFeatures::default() },
            expected_area_px: 200.0,
            duration_ms: Some(1.0),
            length_mm: Some(0.8),
            ..Verdict::default()
        };
        let mut trouble = SignalRun::new(&window(0));
        (5..=130).step_by(5).for_each(|first| trouble.add(&window(first)));
        assert_eq!(
            trouble.headline(),
            "Overheating in part 3, layer 8: pool 2.5 times its expected area for 14 ms over 11 mm"
        );
    }
}
