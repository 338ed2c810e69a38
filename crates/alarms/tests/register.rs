//! Which alarm takes a finding, and what it then says.

use meltwatch_alarms::{
    Action, ActionError, Change, Evidence, Finding, Kind, Policy, Register, Severity, Source,
    Trigger,
};
use meltwatch_detect::Diagnosis;

fn camera(name: &str) -> Source {
    Source { machine: "m".into(), camera: name.into(), build: "b".into() }
}

fn register(cameras: &[&str]) -> Register {
    let mut register = Register::new(&Policy::default(), Vec::new(), 0);
    cameras.iter().for_each(|name| register.begin_stream(&camera(name), 0));
    register
}

fn met(kind: Kind, message: &str, peak_score: f32) -> Finding {
    let evidence = Evidence { peak_score, ..Evidence::default() };
    Finding::Met(Trigger { evidence, ..Trigger::new(kind, Severity::Warning, message.into()) })
}

fn story(register: &mut Register) -> Vec<(u64, Change)> {
    register.take_changes().iter().map(|entry| (entry.body.alarm.id, entry.body.change)).collect()
}

#[test]
fn once_acknowledged_an_alarm_takes_only_its_own_symptoms() {
    use Kind::{Drift, EventRate, Fault, FrozenCamera, Recurring};
    for (first, second, is_news) in [
        (Fault, Drift, false),
        (Drift, EventRate, false),
        (EventRate, Drift, true),
        (Drift, Fault, true),
        (Recurring, Fault, true),
        (FrozenCamera, Drift, true),
    ] {
        let mut register = register(&["a"]);
        register.report(&camera("a"), met(first, "", 2.0), 0);
        register.acknowledge(1, Action::default()).unwrap();
        register.report(&camera("a"), met(second, "", 2.0), 0);
        let is_raised = story(&mut register).contains(&(2, Change::Raised));
        assert_eq!(is_raised, is_news, "{second:?} after {first:?}");
    }
}

#[test]
fn a_fault_alarm_tells_of_its_worst_fault() {
    let mut register = register(&["a"]);
    for (message, score) in
        [("Spatter in part 1", 5.0), ("Plume in part 1", 9.0), ("Overheating", 6.0)]
    {
        register.report(&camera("a"), met(Kind::Fault, message, score), 0);
    }
    register.flush(0);
    let alarm = register.take_changes().pop().unwrap().body.alarm;
    assert_eq!(
        (alarm.id, &alarm.message[..], alarm.diagnosis()),
        (1, "Plume in part 1", Diagnosis::Plume)
    );
}

#[test]
fn acknowledging_clears_the_alarm_of_the_camera_that_left_and_no_other() {
    let mut register = register(&["a", "b"]);
    ["a", "b"].iter().for_each(|name| register.report(&camera(name), met(Kind::Fault, "", 2.0), 0));
    register.end_stream(&camera("b"), false, 0);
    register.take_changes();
    [1, 2].into_iter().for_each(|id| register.acknowledge(id, Action::default()).unwrap());
    let expected = [(1, Change::Acknowledged), (2, Change::Acknowledged), (2, Change::Cleared)];
    assert_eq!(story(&mut register), expected);
}

#[test]
fn only_a_shelved_alarm_can_be_taken_off_the_shelf() {
    let mut register = register(&["a"]);
    register.report(&camera("a"), met(Kind::Fault, "", 2.0), 0);
    let outcomes = [0, 60, 0].map(|seconds| register.shelve(1, seconds, Action::default()));
    assert_eq!(outcomes, [Err(ActionError::NotShelved(1)), Ok(()), Ok(())]);
    let expected = [Change::Raised, Change::Shelved, Change::Unshelved].map(|change| (1, change));
    assert_eq!(story(&mut register), expected);
}
