//! The rules about a live camera whose frames keep coming, but are not judged.

use std::time::{Duration, Instant};

use crate::Policy;

/// A longer wait for the next frames is a pause, and no time in the dark.
const LONGEST_STEP: Duration = Duration::from_secs(1);
/// The few frames that a layer's end may leave over say nothing of a stream.
const FEWEST_FRAMES: u64 = 100;

/// What became of a live camera's latest frames. Those that were shed are left out: overload has a
/// rule of its own.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FrameOutcomes {
    /// Frames in a judged window.
    pub scored: u64,
    /// Lit frames in no window.
    pub unscored: u64,
    /// Frames that never arrived, between two of one layer that did.
    pub missing: u64,
    /// The most of those in a row.
    pub longest_gap: u64,
    /// Dark frames of which no command says whether the laser was on.
    pub dark: u64,
    /// Whether the laser is known to be at work, so that recoating cannot explain darkness.
    pub is_exposing: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Blindness {
    pub(crate) message: String,
    pub(crate) frames: u64,
}

/// Finds a stream that loses too many frames, or stays dark.
#[derive(Debug, Default)]
pub(crate) struct BlindnessMonitor {
    /// The frames whose share is taken next, and when the first of them came.
    stretch: Option<(FrameOutcomes, Instant)>,
    latest: Option<Instant>,
    dark_for: Duration,
    dark_frames: u64,
    /// Frames that must be judged before the alarm clears.
    to_prove: u64,
}

impl BlindnessMonitor {
    pub(crate) fn is_blind(&self) -> bool {
        self.to_prove > 0
    }

    pub(crate) fn add(
        &mut self,
        policy: &Policy,
        frames: FrameOutcomes,
        now: Instant,
    ) -> Option<Blindness> {
        self.to_prove = self.to_prove.saturating_sub(frames.scored);
        let (loss, darkness) = (self.loss(policy, frames, now), self.darkness(policy, frames, now));
        loss.or(darkness).inspect(|_| self.to_prove = policy.alarms.off_delay_frames)
    }

    fn loss(&mut self, policy: &Policy, frames: FrameOutcomes, now: Instant) -> Option<Blindness> {
        let rule = policy.silent_camera;
        let (sum, since) = self.stretch.get_or_insert((FrameOutcomes::default(), now));
        sum.scored += frames.scored;
        sum.unscored += frames.unscored;
        sum.missing = sum.missing.saturating_add(frames.missing);
        sum.longest_gap = sum.longest_gap.max(frames.longest_gap);
        let arrived = sum.scored + sum.unscored;
        let is_slow = arrived >= FEWEST_FRAMES && (now - *since).as_secs() >= rule.within_layer_s;
        if arrived < rule.judged_over_frames && !is_slow {
            return None;
        }
        // One gap is a hiccup. If it is long, the camera has been found silent already.
        let (scored, missing) = (sum.scored, sum.missing.saturating_sub(sum.longest_gap));
        self.stretch = None;
        let all = arrived.saturating_add(missing);
        let share = scored as f64 / all as f64;
        (share < rule.min_judged_share).then(|| Blindness {
            message: format!(
                "Only {:.0} % of the last {all} frames were judged, because {missing} of them \
                 never arrived and {} are in no window",
                100.0 * share,
                arrived - scored
            ),
            frames: all - scored,
        })
    }

    fn darkness(
        &mut self,
        policy: &Policy,
        frames: FrameOutcomes,
        now: Instant,
    ) -> Option<Blindness> {
        if frames.scored > 0 {
            (self.latest, self.dark_for, self.dark_frames) = (None, Duration::ZERO, 0);
        }
        if frames.scored > 0 || frames.dark == 0 {
            return None;
        }
        let step = self.latest.replace(now).map_or(Duration::ZERO, |latest| now - latest);
        self.dark_for += step.min(LONGEST_STEP);
        self.dark_frames += frames.dark;
        let rule = policy.silent_camera;
        let limit_s = if frames.is_exposing { rule.within_layer_s } else { rule.between_layers_s };
        (self.dark_for.as_secs() >= limit_s).then(|| {
            let (dark_for, frames) = (self.dark_for, std::mem::take(&mut self.dark_frames));
            self.dark_for = Duration::ZERO;
            let message = format!(
                "The camera has sent only dark frames for {} s, so the process is not watched",
                dark_for.as_secs()
            );
            Blindness { message, frames }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NONE: FrameOutcomes = FrameOutcomes {
        scored: 0,
        unscored: 0,
        missing: 0,
        longest_gap: 0,
        dark: 0,
        is_exposing: true,
    };

    /// Gives `frames(step)` ten times a second, and says after how many seconds it is found blind.
    fn blind_after(seconds: u64, frames: impl Fn(u64) -> FrameOutcomes) -> Option<u64> {
        let (policy, start) = (Policy::default(), Instant::now());
        let mut monitor = BlindnessMonitor::default();
        let at = |step| start + Duration::from_millis(100 * step);
        let is_found = |&step: &u64| monitor.add(&policy, frames(step), at(step)).is_some();
        (0..10 * seconds).find(is_found).map(|step| step / 10)
    }

    #[test]
    fn loss_is_found_at_any_frame_rate_and_in_any_pattern() {
        let in_pieces =
            |unscored, missing| FrameOutcomes { unscored, missing, longest_gap: 1, ..NONE };
        assert_eq!(blind_after(60, |_| in_pieces(858, 142)), Some(0));
        assert_eq!(blind_after(60, |_| in_pieces(6, 1)), Some(10));
        let in_bursts = FrameOutcomes { scored: 500, missing: 4500, longest_gap: 4500, ..NONE };
        assert_eq!(blind_after(60, |_| in_bursts), Some(0));
    }

    #[test]
    fn one_long_gap_and_a_little_loss_are_tolerated() {
        let frames = |step| {
            let missing = if step == 33 { 50_000 } else { 100 };
            FrameOutcomes { scored: 800, unscored: 100, missing, longest_gap: missing, ..NONE }
        };
        assert_eq!(blind_after(60, frames), None);
    }

    #[test]
    fn darkness_may_be_recoating_unless_the_laser_is_at_work() {
        let dark = |is_exposing| FrameOutcomes { dark: 1000, is_exposing, ..NONE };
        assert_eq!(blind_after(1000, |_| dark(true)), Some(10));
        assert_eq!(blind_after(1000, |_| dark(false)), Some(900));
        let with_tracks = |step| FrameOutcomes { scored: u64::from(step % 90 == 0), ..dark(true) };
        assert_eq!(blind_after(1000, with_tracks), None);
    }

    #[test]
    fn a_pause_between_two_dark_frames_is_no_darkness() {
        let frames = |step| FrameOutcomes { dark: u64::from(step % 600 == 0), ..NONE };
        assert_eq!(blind_after(300, frames), None);
    }
}
