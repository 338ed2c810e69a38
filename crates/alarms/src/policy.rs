//! The settings that say when signals become alarms. `policy.toml` explains each.

use std::str::FromStr;

use serde::{Deserialize, Serialize};
use toml::{Table, Value};

/// No setting needs more, and no arithmetic on one overflows below it.
const LARGEST: f64 = 1e9;
/// The only settings that may be 0.
const MAY_BE_ZERO: [&str; 4] = [
    "fault.bridge_frames",
    "verdict.max_missing_layers",
    "indications.min_change",
    "indications.min_score",
];
/// Those that can never be met above 1.
const SHARES: [&str; 2] = ["silent_camera.min_judged_share", "verdict.min_coverage"];

/// Why a policy cannot be used.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its variant")]
pub enum PolicyError {
    #[error("{0}")]
    Syntax(#[from] toml::de::Error),
    #[error("there is no `{name}`; there are {}", known.join(", "))]
    Unknown { name: String, known: Vec<String> },
    #[error("`{name}` must be {expected}")]
    Value { name: String, expected: &'static str },
}

/// When signals become alarms. Parse one from TOML, which needs only what differs from
/// [`Policy::DEFAULTS`].
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Policy {
    pub(crate) alarms: LifeCycle,
    pub(crate) fault: FaultRule,
    pub(crate) recurring: RecurringRule,
    #[serde(default = "usual_indications")]
    pub(crate) indications: IndicationRule,
    #[serde(default = "usual_verdict")]
    pub(crate) verdict: VerdictRule,
    pub(crate) event_rate: RateRule,
    pub(crate) drift: OnDelay,
    pub(crate) frozen_camera: OnDelay,
    pub(crate) silent_camera: SilenceRule,
    pub(crate) overload: OverloadRule,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct LifeCycle {
    pub(crate) off_delay_frames: u64,
    pub(crate) update_interval_s: u64,
    pub(crate) max_shelve_s: u64,
    pub(crate) max_active: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct FaultRule {
    pub(crate) bridge_frames: u64,
    pub(crate) separate_frames: u64,
    pub(crate) long_frames: u64,
    pub(crate) severe_score: f32,
    pub(crate) severe_frames: u64,
    pub(crate) critical_frames: u64,
    pub(crate) critical_score: f32,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct RecurringRule {
    pub(crate) layers: u32,
    pub(crate) radius_mm: f32,
    pub(crate) min_score: f32,
    pub(crate) min_frames: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct IndicationRule {
    pub(crate) false_per_cm3: f64,
    pub(crate) layer_mm: f64,
    pub(crate) min_change: f32,
    pub(crate) min_score: f32,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct VerdictRule {
    pub(crate) min_coverage: f64,
    pub(crate) max_missing_layers: u32,
}

// A program may deserialise a whole policy that it wrote before these sections were there.
fn usual_indications() -> IndicationRule {
    Policy::default().indications
}

fn usual_verdict() -> VerdictRule {
    Policy::default().verdict
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct RateRule {
    pub(crate) over_frames: u64,
    pub(crate) times_alpha: f64,
    pub(crate) min_share: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct OnDelay {
    pub(crate) on_delay_frames: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct SilenceRule {
    pub(crate) within_layer_s: u64,
    pub(crate) between_layers_s: u64,
    pub(crate) min_judged_share: f64,
    pub(crate) judged_over_frames: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct OverloadRule {
    pub(crate) on_delay_s: u64,
    pub(crate) off_delay_s: u64,
}

impl Policy {
    /// The default policy, as commented TOML.
    pub const DEFAULTS: &str = include_str!("policy.toml");

    /// The longest that an alarm can be shelved.
    pub fn max_shelve_s(&self) -> u64 {
        self.alarms.max_shelve_s
    }
}

impl Default for Policy {
    fn default() -> Self {
        "".parse().expect("the defaults are a valid policy")
    }
}

impl FromStr for Policy {
    type Err = PolicyError;

    fn from_str(text: &str) -> Result<Self, PolicyError> {
        let mut settings: Table = Self::DEFAULTS.parse()?;
        overlay(&mut settings, text.parse()?, "")?;
        Ok(settings.try_into()?)
    }
}

/// Replaces defaults by what is `given`. The defaults serve as the schema.
fn overlay(defaults: &mut Table, given: Table, prefix: &str) -> Result<(), PolicyError> {
    for (key, value) in given {
        let key = key.to_lowercase();
        let name = format!("{prefix}{key}");
        let Some(default) = defaults.get_mut(&key) else {
            return Err(PolicyError::Unknown { name, known: defaults.keys().cloned().collect() });
        };
        let largest = if SHARES.contains(&&*name) { 1.0 } else { LARGEST };
        let fits = |number: f64| {
            number <= largest && (number > 0.0 || number == 0.0 && MAY_BE_ZERO.contains(&&*name))
        };
        match (default, value) {
            (Value::Table(section), Value::Table(given)) => {
                overlay(section, given, &format!("{name}."))?;
            }
            (Value::Integer(old), Value::Integer(new)) if fits(new as f64) => *old = new,
            (Value::Float(old), Value::Integer(new)) if fits(new as f64) => *old = new as f64,
            (Value::Float(old), Value::Float(new)) if fits(new) => *old = new,
            (default, _) => {
                let expected = match default {
                    Value::Table(_) => "a section",
                    Value::Integer(_) => "a whole number above 0, up to a billion",
                    _ if SHARES.contains(&&*name) => "a number above 0, up to 1",
                    _ => "a number above 0, up to a billion",
                };
                return Err(PolicyError::Value { name, expected });
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_changes_only_what_it_names() {
        let policy: Policy = "[Fault]\r\nSevere_Score = 9\r\nbridge_frames = 0".parse().unwrap();
        let mut expected = Policy::default();
        (expected.fault.severe_score, expected.fault.bridge_frames) = (9.0, 0);
        assert_eq!(policy, expected);
    }

    #[test]
    fn a_mistake_is_named() {
        for (text, cause) in [
            ("[fault]\nlong_frame = 3", "no `fault.long_frame`"),
            ("[faults]", "no `faults`"),
            ("fault = 3", "`fault` must be a section"),
            ("[fault]\nlong_frames = 0", "`fault.long_frames` must be a whole number"),
            ("[fault]\nlong_frames = 1.5", "`fault.long_frames` must be a whole number"),
            ("[recurring]\nradius_mm = nan", "`recurring.radius_mm` must be a number"),
            ("[recurring]\nradius_mm = 0,5", "line 2"),
            ("silent_camera.min_judged_share = 50", "up to 1"),
        ] {
            let message = text.parse::<Policy>().unwrap_err().to_string();
            assert!(message.contains(cause), "{text}: {message}");
        }
    }
}
