//! The policy's rules as they apply to events that have ended, for reports and tables of parts.

use meltwatch_detect::internal::SearchLimits;
use meltwatch_detect::{Cause, Event};
use serde::Serialize;

use crate::policy::IndicationRule;
use crate::{Policy, Windowing};

/// An event stored without its highest scores keeps only its peak, and a single spark can score
/// high. A peak this many times the severe score then stands in for a score that is held.
const PEAK_FOR_HELD: f32 = 1.5;

/// The settings of a [`Policy`] that a report quotes.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ReportRules {
    /// A run of signals over this many lit frames is a fault.
    pub long_frames: u64,
    /// So is one that holds `severe_score` over this many.
    pub severe_frames: u64,
    /// That score.
    pub severe_score: f32,
    /// A place recurs once it has failed in this many layers in a row.
    pub recurring_layers: u32,
    /// Failures this close together are at one place.
    pub recurring_radius_mm: f32,
    /// Only runs with this score count towards that.
    pub recurring_score: f32,
    /// And only those over this many lit frames.
    pub recurring_frames: u64,
}

impl Policy {
    /// The settings that a report quotes.
    pub fn report_rules(&self) -> ReportRules {
        ReportRules {
            long_frames: self.fault.long_frames,
            severe_frames: self.fault.severe_frames,
            severe_score: self.fault.severe_score,
            recurring_layers: self.recurring.layers,
            recurring_radius_mm: self.recurring.radius_mm,
            recurring_score: self.recurring.min_score,
            recurring_frames: self.recurring.min_frames,
        }
    }

    /// Whether an event is more than chance would give: long or severe by the rule for a fault,
    /// or with a missing pool or a camera that has failed.
    pub fn stands_out(&self, event: &Event, windowing: Windowing) -> bool {
        let (rule, scores) = (self.fault, &event.highest_scores);
        let severe_windows =
            match scores.iter().filter(|&&score| score >= rule.severe_score).count() {
                _ if scores.is_empty() && event.peak.score < PEAK_FOR_HELD * rule.severe_score => 0,
                all if all == scores.len() => event.windows.into(),
                some => some as u64,
            };
        windowing.frames_under(event.windows.into()) >= rule.long_frames
            || windowing.frames_under(severe_windows) >= rule.severe_frames
            || event.causes.contains(Cause::MissingPool)
            || event.causes.is_of_camera()
    }

    /// Whether an event is an indication by itself. One of drift alone is so only while its alarm stands.
    pub fn is_indication(&self, event: &Event, windowing: Windowing) -> bool {
        self.stands_out(event, windowing)
            && !event.causes.iter().eq([Cause::Drift])
            && !event.causes.contains(Cause::Picture)
    }

    /// How far an event that stands out is beyond the limit for that, which is 1.
    pub(crate) fn strength(&self, event: &Event) -> f32 {
        (event.peak.score / self.fault.severe_score).max(1.0)
    }

    /// When the mean residual at a place on the part is an indication.
    #[doc(hidden)]
    pub fn search_limits(&self) -> SearchLimits {
        let IndicationRule { false_per_cm3, layer_mm, min_change, min_score } = self.indications;
        SearchLimits {
            false_per_mm2: 1e-3 * false_per_cm3 * layer_mm,
            least_means: [min_change, min_change, min_score],
        }
    }

    /// The share of windows above which their signals are too many, where `alpha` is expected.
    pub(crate) fn most_signals(&self, alpha: f64) -> f64 {
        (self.event_rate.times_alpha * alpha).max(self.event_rate.min_share)
    }
}
