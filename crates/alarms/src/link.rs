//! The rules about a live camera's stream itself: silence, blindness and overload.

use std::time::{Duration, Instant};

use crate::blindness::{Blindness, BlindnessMonitor, FrameOutcomes};
use crate::{Evidence, Finding, Kind, Policy, Severity, Trigger};

/// Scoring that is only a little too slow sheds in short bursts, seconds apart.
const LASTING_BURSTS: u32 = 3;

/// What a pause in the stream would mean.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Silence {
    /// The machine may be recoating.
    Expected,
    /// The camera is known to be within a layer.
    WithinLayer,
    /// The connection broke.
    Disconnected,
    /// The connection broke, and no frame has come over the new one.
    Reconnected,
}

#[derive(Debug)]
struct Shedding {
    since: Instant,
    latest: Instant,
    /// A pause longer than the on-delay begins another burst.
    bursts: u32,
    burst_since: Instant,
    frames: u64,
    reported_frames: u64,
}

/// Holds one live camera's stream against the policy.
#[derive(Debug)]
pub struct LinkMonitor {
    policy: Policy,
    heard: Instant,
    is_silent: bool,
    blindness: BlindnessMonitor,
    shedding: Option<Shedding>,
}

impl LinkMonitor {
    /// A monitor for a stream that begins, whose silence counts from `heard`.
    pub fn new(policy: &Policy, heard: Instant) -> Self {
        let blindness = BlindnessMonitor::default();
        Self { policy: *policy, heard, is_silent: false, blindness, shedding: None }
    }

    /// Since when no frame has come.
    pub fn heard(&self) -> Instant {
        self.heard
    }

    /// Frames have arrived, of which `shed` will not be scored.
    pub fn frames(&mut self, shed: u64, now: Instant) {
        self.heard = now;
        if shed > 0 {
            let begins = Shedding {
                since: now,
                latest: now,
                bursts: 1,
                burst_since: now,
                frames: 0,
                reported_frames: 0,
            };
            let shedding = self.shedding.get_or_insert(begins);
            if now - shedding.latest > Duration::from_secs(self.policy.overload.on_delay_s) {
                (shedding.bursts, shedding.burst_since) = (shedding.bursts + 1, now);
            }
            shedding.latest = now;
            shedding.frames += shed;
        }
    }

    /// Frames have been through the detector. A camera of which too little is judged counts as
    /// silent, until an off-delay's worth of frames has been judged again.
    pub fn judged(&mut self, frames: FrameOutcomes, now: Instant) -> Option<Finding> {
        let was_blind = self.blindness.is_blind();
        match self.blindness.add(&self.policy, frames, now) {
            Some(Blindness { message, frames }) => {
                Some(met(Kind::SilentCamera, Severity::Critical, message, frames))
            }
            None => (was_blind && !self.blindness.is_blind() && !self.is_silent)
                .then_some(Finding::Ended(Kind::SilentCamera)),
        }
    }

    /// What has changed by `now`. Call it several times a second.
    pub fn check(
        &mut self,
        silence: Silence,
        now: Instant,
    ) -> impl Iterator<Item = Finding> + use<> {
        self.check_silence(silence, now).into_iter().chain(self.check_overload(now))
    }

    fn check_silence(&mut self, silence: Silence, now: Instant) -> Option<Finding> {
        let rule = self.policy.silent_camera;
        let (limit_s, circumstance) = match silence {
            Silence::Expected => (rule.between_layers_s, ""),
            Silence::WithinLayer => (rule.within_layer_s, " in the middle of a layer"),
            Silence::Disconnected => (rule.within_layer_s, " and its connection is lost"),
            Silence::Reconnected => (rule.within_layer_s, ", though it has connected again"),
        };
        let quiet_s = (now - self.heard).as_secs();
        if !self.is_silent && quiet_s >= limit_s {
            self.is_silent = true;
            let message = format!("The camera has sent no frame for {quiet_s} s{circumstance}");
            return Some(met(Kind::SilentCamera, Severity::Critical, message, 0));
        }
        // Only frames end it: a camera that connects again and sends nothing is still silent.
        let has_ended = self.is_silent && quiet_s < rule.within_layer_s.min(rule.between_layers_s);
        self.is_silent &= !has_ended;
        (has_ended && !self.blindness.is_blind()).then_some(Finding::Ended(Kind::SilentCamera))
    }

    fn check_overload(&mut self, now: Instant) -> Option<Finding> {
        let rule = self.policy.overload;
        let Shedding { since, latest, bursts, burst_since, frames, reported_frames } =
            self.shedding.as_mut()?;
        if now - *latest >= Duration::from_secs(rule.off_delay_s) {
            self.shedding = None;
            return Some(Finding::Ended(Kind::Overload));
        }
        let lasted_s = (*latest - *since).as_secs();
        let is_lasting = *reported_frames > 0
            || *bursts >= LASTING_BURSTS
            || (*latest - *burst_since).as_secs() >= rule.on_delay_s;
        (is_lasting && frames > reported_frames).then(|| {
            let message = format!("Scoring cannot keep up: {frames} frames shed in {lasted_s} s");
            let new_frames = *frames - std::mem::replace(reported_frames, *frames);
            met(Kind::Overload, Severity::Warning, message, new_frames)
        })
    }
}

fn met(kind: Kind, severity: Severity, message: String, frames: u64) -> Finding {
    let evidence = Evidence { frames, ..Evidence::default() };
    Finding::Met(Trigger { evidence, ..Trigger::new(kind, severity, message) })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Plays (second, frames shed or no frames, silence) and gives (second, kind, whether met).
    fn play(steps: &[(u64, Option<u64>, Silence)]) -> Vec<(u64, Kind, bool)> {
        let start = Instant::now();
        let mut link = LinkMonitor::new(&Policy::default(), start);
        let mut found = Vec::new();
        for &(second, shed, silence) in steps {
            let now = start + Duration::from_secs(second);
            if let Some(shed) = shed {
                link.frames(shed, now);
            }
            found.extend(link.check(silence, now).map(|finding| match finding {
                Finding::Met(trigger) => (second, trigger.kind, true),
                Finding::Ended(kind) => (second, kind, false),
            }));
        }
        found
    }

    #[test]
    fn recoating_is_no_fault_but_silence_within_a_layer_is() {
        let found = play(&[
            (300, None, Silence::Expected),
            (301, Some(0), Silence::WithinLayer),
            (310, None, Silence::WithinLayer),
            (311, None, Silence::WithinLayer),
            (320, None, Silence::Expected),
            (330, Some(0), Silence::Expected),
        ]);
        assert_eq!(found, [(311, Kind::SilentCamera, true), (330, Kind::SilentCamera, false)]);
    }

    #[test]
    fn a_camera_that_was_not_judged_is_silent_until_it_has_been_for_the_off_delay() {
        let now = Instant::now();
        let mut link = LinkMonitor::new(&Policy::default(), now);
        let found = link.judged(FrameOutcomes { unscored: 2000, ..FrameOutcomes::default() }, now);
        assert!(matches!(found, Some(Finding::Met(Trigger { kind: Kind::SilentCamera, .. }))));
        let found = [19_999, 1, 5000]
            .map(|scored| link.judged(FrameOutcomes { scored, ..FrameOutcomes::default() }, now));
        assert_eq!(found, [None, Some(Finding::Ended(Kind::SilentCamera)), None]);
    }

    #[test]
    fn two_hiccups_are_no_overload_but_bursts_that_keep_coming_are() {
        let found = play(&[0, 9, 12].map(|second| (second, Some(500), Silence::Expected)));
        assert_eq!(found, [(12, Kind::Overload, true)]);
    }

    #[test]
    fn one_hiccup_is_no_overload() {
        let steps = [(0, 500), (5, 0), (10, 0), (20, 9), (21, 9), (23, 0), (32, 0)];
        let found = play(&steps.map(|(second, shed)| (second, Some(shed), Silence::Expected)));
        let met: Vec<_> = found.iter().filter(|(.., met)| *met).collect();
        assert_eq!(met, [&(21, Kind::Overload, true)]);
        assert_eq!(found.last(), Some(&(32, Kind::Overload, false)));
    }
}
