//! The default policy and the life cycle, on made-up verdicts.

use meltwatch_alarms::{
    Action, ActionError, AlarmChange, Change, Entry, Finding, Kind, Monitor, Policy, Register,
    Severity, Source, Trigger, Windowing,
};
use meltwatch_detect::{Cause, Diagnosis, Verdict};
use meltwatch_frames::Position;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// A little more than the off-delay.
const CALM: u64 = 4100;

/// A 10 kHz camera over a part of 6 × 4 mm.
struct Plant {
    monitor: Monitor,
    register: Register,
    source: Source,
    layer: u32,
    window: u64,
    frames: u64,
    history: Vec<Entry<AlarmChange>>,
}

impl Plant {
    fn new() -> Self {
        Self::with(Policy::default(), Vec::new())
    }

    fn with(policy: Policy, active: Vec<Entry<AlarmChange>>) -> Self {
        let source = Source { machine: "m".into(), camera: "c".into(), build: "b".into() };
        let last_id = active.len() as u64;
        let mut register = Register::new(&policy, active, last_id);
        register.begin_stream(&source, 0);
        let monitor = Monitor::new(&policy, Windowing { window: 10, hop: 5, alpha: 0.01 });
        Self { monitor, register, source, layer: 1, window: 0, frames: 0, history: Vec::new() }
    }

    /// With one warning, which is on the shelf.
    fn shelved_for(duration_s: u64) -> Self {
        let mut plant = Self::new();
        plant.signals(20, 2.0);
        plant.register.shelve(1, duration_s, plant.action()).unwrap();
        plant
    }

    fn now_ms(&self) -> u64 {
        self.frames / 10
    }

    fn windows(&mut self, count: u64, score: f32, cause: Option<Cause>) {
        for _ in 0..count {
            let (column, row) = ((self.window % 15) as f32, (self.window / 15) as f32);
            self.monitor.verdict(&Verdict {
                layer: self.layer,
                first_frame: 5 * self.window,
                last_frame: 5 * self.window + 9,
                position: Some(Position { x_mm: 0.4 * column, y_mm: 0.1 * row }),
                score,
                causes: cause.into_iter().collect(),
                ..Verdict::default()
            });
            (self.window, self.frames) = (self.window + 1, self.frames + 5);
            self.settle();
        }
    }

    fn in_control(&mut self, count: u64) {
        self.windows(count, 0.1, None);
    }

    fn signals(&mut self, count: u64, score: f32) {
        self.windows(count, score, Some(Cause::T2));
    }

    fn next_layer(&mut self) {
        self.monitor.end_layer(self.layer);
        (self.layer, self.window) = (self.layer + 1, 0);
        self.settle();
    }

    fn settle(&mut self) {
        for finding in self.monitor.take_findings() {
            self.register.report(&self.source, finding, self.frames / 10);
        }
        self.register.tick(self.now_ms());
        self.history.extend(self.register.take_changes());
    }

    fn action(&self) -> Action {
        Action { by: "kim".into(), time_ms: self.now_ms(), ..Action::default() }
    }

    fn acknowledge(&mut self, id: u64) -> Result<(), ActionError> {
        self.register.acknowledge(id, self.action()).inspect(|()| self.settle())
    }

    fn story(&self) -> Vec<(u64, Change)> {
        self.history.iter().map(|entry| (entry.body.alarm.id, entry.body.change)).collect()
    }

    fn raised(&self) -> Vec<Kind> {
        let changes = self.history.iter().map(|entry| &entry.body);
        changes.filter(|body| body.change == Change::Raised).map(|body| body.alarm.kind).collect()
    }

    fn last(&self) -> &AlarmChange {
        &self.history.last().unwrap().body
    }
}

#[test]
fn ten_minutes_of_chance_raise_no_alarm() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut plant = Plant::new();
    while plant.frames < 6_000_000 {
        if plant.window >= 600 {
            plant.next_layer();
        }
        // Twice the promised share of signals, in runs of up to eight with scores of up to 3.9.
        plant.in_control(1 + (-90.0 * random.r#gen::<f32>().ln()) as u64);
        let length = (1.0 - 1.2 * random.r#gen::<f32>().ln()).min(8.0);
        plant.signals(length as u64, (1.0 - 0.5 * random.r#gen::<f32>().ln()).min(3.9));
    }
    assert_eq!(plant.raised(), []);
}

#[test]
fn a_fault_is_raised_before_it_ends() {
    let mut faint = Plant::new();
    faint.signals(18, 1.2);
    assert_eq!(faint.raised(), [Kind::Fault]);
    assert_eq!(faint.last().alarm.severity, Severity::Warning);

    let mut severe = Plant::new();
    severe.signals(2, 90.0);
    assert_eq!(severe.raised(), [], "a spark lies in two windows");
    severe.signals(2, 90.0);
    assert_eq!(severe.raised(), [Kind::Fault]);
    assert_eq!(severe.last().alarm.severity, Severity::Critical);
}

#[test]
fn ten_seconds_of_a_flickering_fault_are_one_alarm() {
    let mut plant = Plant::new();
    while plant.frames < 100_000 {
        for _ in 0..10 {
            plant.signals(40, 4.0);
            plant.windows(15, 1.5, Some(Cause::Drift));
            plant.in_control(5);
        }
        plant.next_layer();
    }
    plant.in_control(3 * CALM);
    plant.next_layer();
    assert_eq!(plant.raised(), [Kind::Fault]);
    assert!(plant.history.len() < 8, "{:?}", plant.story());
    assert_eq!(plant.last().change, Change::Cleared);
    assert!(plant.last().alarm.evidence.frames > 60_000);
}

#[test]
fn each_slow_trouble_has_its_kind() {
    let mut rate = Plant::new();
    for _ in 0..2000 {
        rate.signals(1, 1.2);
        rate.in_control(9);
    }
    assert_eq!(rate.raised(), [Kind::EventRate]);
    // The 201st signal is one more than 5 % of 20,000 frames.
    let message = &rate.last().alarm.message;
    assert!(message.contains("10 % of the windows in 10005 frames"), "{message}");

    for (cause, kind) in [(Cause::Drift, Kind::Drift), (Cause::Frozen, Kind::FrozenCamera)] {
        let mut plant = Plant::new();
        plant.windows(20_000, 9.0, Some(cause));
        assert_eq!(plant.raised(), [kind]);
        assert_eq!(plant.last().alarm.cleared_ms, None);
    }
}

#[test]
fn a_drift_is_told_in_per_cent_of_the_expected_brightness() {
    for (diagnosis, words) in
        [(Diagnosis::LowEnergy, "20 % dimmer"), (Diagnosis::Overheating, "25 % brighter")]
    {
        let (causes, diagnosis) = ([Cause::Drift].into_iter().collect(), Some(diagnosis));
        let mut verdict = Verdict { causes, diagnosis, ..Verdict::default() };
        verdict.statistics.drift = 1.25_f32.ln();
        let mut plant = Plant::new();
        (0..1000).for_each(|_| plant.monitor.verdict(&verdict));
        plant.settle();
        let alarm = &plant.last().alarm;
        assert!(alarm.message.contains(words) && Some(alarm.diagnosis()) == diagnosis, "{alarm:?}");
    }
}

#[test]
fn a_frozen_camera_does_not_hide_a_fault() {
    let mut plant = Plant::new();
    plant.windows(10, 10.0, Some(Cause::Frozen));
    plant.signals(20, 2.0);
    assert_eq!(plant.raised(), [Kind::FrozenCamera, Kind::Fault]);
}

#[test]
fn a_place_must_fail_in_consecutive_layers() {
    let mut plant = Plant::new();
    let layer_failing_at = |plant: &mut Plant, window| {
        plant.in_control(window);
        plant.signals(4, 3.5);
        plant.in_control(5);
        plant.next_layer();
    };
    for window in [100, 100, 400, 100, 100] {
        layer_failing_at(&mut plant, window);
    }
    assert_eq!(plant.raised(), []);
    layer_failing_at(&mut plant, 115);
    assert_eq!(plant.raised(), [Kind::Recurring]);
    layer_failing_at(&mut plant, 400);
    assert_eq!(plant.last().change, Change::Cleared);
}

#[test]
fn an_alarm_is_active_until_cleared_and_acknowledged() {
    let mut plant = Plant::new();
    plant.signals(20, 2.0);
    plant.in_control(CALM);
    assert_eq!(plant.story(), [(1, Change::Raised), (1, Change::Cleared)]);
    assert!(plant.last().is_active());
    plant.acknowledge(1).unwrap();
    assert!(!plant.last().is_active());
    assert_eq!(plant.acknowledge(1), Err(ActionError::NotActive(1)));
}

#[test]
fn worse_news_reaches_a_person_who_has_acknowledged() {
    let mut plant = Plant::new();
    plant.windows(1200, 1.5, Some(Cause::Drift));
    plant.acknowledge(1).unwrap();
    plant.signals(20, 2.0);
    assert_eq!(plant.raised(), [Kind::Drift, Kind::Fault]);

    plant.acknowledge(2).unwrap();
    assert!(matches!(plant.acknowledge(2), Err(ActionError::Acknowledged { .. })));
    plant.signals(1, 50.0);
    assert_eq!((plant.last().alarm.id, plant.last().change), (2, Change::Updated));
    assert_eq!(plant.last().alarm.acknowledged, None);
}

#[test]
fn a_shelved_alarm_is_quiet_until_its_time_is_over() {
    let mut plant = Plant::new();
    plant.signals(20, 2.0);
    let too_long = plant.register.shelve(1, 1_000_000, plant.action());
    assert_eq!(too_long, Err(ActionError::TooLong { limit_s: 28_800 }));
    plant.register.shelve(1, 10, plant.action()).unwrap();
    for _ in 0..4 {
        plant.in_control(CALM);
        plant.signals(20, 2.0);
    }
    assert_eq!(plant.story(), [(1, Change::Raised), (1, Change::Shelved)]);
    plant.in_control(3700);
    assert_eq!(plant.last().change, Change::Unshelved);
    assert_eq!(plant.last().alarm.evidence.occurrences, 5);
}

#[test]
fn an_alarm_outlives_a_restart_until_the_process_proves_in_control() {
    let mut before = Plant::new();
    before.signals(20, 2.0);
    let mut after = Plant::with(Policy::default(), before.history);
    after.signals(20, 2.0);
    after.in_control(CALM);
    assert_eq!(after.story(), [(1, Change::Cleared)]);
}

#[test]
fn acknowledging_closes_the_alarm_of_a_camera_that_is_gone() {
    let mut plant = Plant::new();
    plant.signals(20, 2.0);
    plant.register.end_stream(&plant.source, false, 9);
    plant.acknowledge(1).unwrap();
    assert_eq!(plant.story()[1..], [(1, Change::Acknowledged), (1, Change::Cleared)]);
    assert!(!plant.last().is_active());
}

#[test]
fn the_active_list_is_bounded() {
    let mut plant = Plant::with("alarms.max_active = 2".parse().unwrap(), Vec::new());
    for _ in 0..3 {
        plant.in_control(CALM);
        plant.signals(20, 2.0);
    }
    assert_eq!(plant.story().last(), Some(&(1, Change::Expired)));
    assert!(!plant.last().is_active());
}

#[test]
fn a_separate_fault_withdraws_an_acknowledgement_but_a_lasting_one_does_not() {
    let mut plant = Plant::new();
    plant.in_control(200);
    plant.signals(120, 3.0);
    plant.acknowledge(1).unwrap();
    for _ in 0..2 {
        plant.in_control(20);
        plant.signals(120, 2.0);
        plant.next_layer();
    }
    assert_eq!(plant.last().change, Change::Acknowledged);

    plant.in_control(200);
    plant.signals(15, 2.0);
    let AlarmChange { change, alarm } = plant.last();
    assert_eq!((*change, alarm.id, &alarm.acknowledged), (Change::Updated, 1, &None));
    assert_eq!(alarm.place.map(|place| (place.layer, place.first_frame)), Some((3, 1000)));
}

#[test]
fn a_fault_that_came_and_went_on_the_shelf_still_needs_acknowledging() {
    let mut plant = Plant::shelved_for(10);
    plant.acknowledge(1).unwrap();
    plant.in_control(CALM);
    plant.signals(20, 2.0);
    plant.in_control(4 * CALM);
    assert_eq!(plant.last().change, Change::Unshelved);
    assert!(plant.last().alarm.cleared_ms.is_some() && plant.last().is_active());
}

#[test]
fn a_critical_fault_takes_a_warning_off_the_shelf() {
    let mut plant = Plant::shelved_for(600);
    plant.signals(1, 50.0);
    let AlarmChange { change, alarm } = plant.last();
    assert_eq!((*change, alarm.severity), (Change::Unshelved, Severity::Critical));
    assert_eq!(alarm.shelved, None);
}

#[test]
fn what_the_shelf_held_back_is_announced_before_a_restart() {
    let mut plant = Plant::shelved_for(600);
    plant.in_control(CALM);
    plant.signals(20, 2.0);
    plant.register.flush(plant.now_ms());
    plant.settle();
    let alarm = &plant.last().alarm;
    assert_eq!((alarm.evidence.occurrences, alarm.shelved.is_some()), (2, true));
}

#[test]
fn a_shelved_alarm_does_not_take_the_faults_of_the_next_build() {
    let mut plant = Plant::shelved_for(600);
    plant.register.end_stream(&plant.source, true, plant.now_ms());
    plant.source.build = "next".into();
    plant.register.begin_stream(&plant.source, plant.now_ms());
    plant.next_layer();
    plant.signals(20, 2.0);
    assert_eq!(plant.story().last(), Some(&(2, Change::Raised)));
}

#[test]
fn a_person_has_seen_a_fault_that_goes_on_but_not_a_separate_or_a_worse_one() {
    for (quiet, score, is_unseen) in
        [(0, 2.0, false), (30, 1.5, false), (30, 3.0, true), (200, 1.5, true), (0, 50.0, true)]
    {
        let mut plant = Plant::new();
        plant.signals(20, 2.0);
        let seen = plant.last().alarm.clone();
        plant.in_control(quiet);
        plant.signals(20, score);
        assert_eq!(
            plant.register.has_unseen_fault(&seen, plant.now_ms()),
            is_unseen,
            "{quiet}, {score}"
        );
        // The refusal has announced what was held back, and that can be acknowledged.
        plant.settle();
        let seen = plant.last().alarm.clone();
        assert!(!plant.register.has_unseen_fault(&seen, plant.now_ms()), "{quiet}, {score}");
    }
}

#[test]
fn an_alarm_counts_each_trouble_by_itself() {
    let (source, mut register) =
        (Source::default(), Register::new(&Policy::default(), Vec::new(), 0));
    // The third run is reported twice, and has come to look like spatter by then.
    for (message, occurrences) in
        [("Overheating", 1), ("Overheating", 1), ("Plume", 1), ("Spatter", 0)]
    {
        let mut trigger = Trigger::new(Kind::Fault, Severity::Warning, message.into());
        (trigger.evidence.occurrences, trigger.evidence.frames) = (occurrences, 80);
        register.report(&source, Finding::Met(trigger), 0);
    }
    register.flush(0);
    let alarm = register.take_changes().pop().unwrap().body.alarm;
    assert_eq!(alarm.troubles, [(Diagnosis::Overheating, 2), (Diagnosis::Spatter, 1)].into());
    assert_eq!(alarm.evidence.occurrences, 3);
}
