//! An alarm as a condition of Part 9.

use std::collections::VecDeque;
use std::sync::Arc;

use meltwatch_alarms::{AlarmChange, Entry};
use meltwatch_api::v1;
use opcua::types::{
    ByteString, DataTypeId as Type, DateTime, NodeId, ObjectId, ObjectTypeId, StatusCode,
    VariableTypeId,
};

use super::cameras;
use super::event::{BaseEventFields, Notification, english};
use super::nodes::{Field, id, own, standard};
use crate::wire::Published;

pub(super) const ALARM_TYPE: &str = "MeltPoolAlarmType";
/// More than an hour of the updates of an alarm whose trouble goes on.
const MOST_ACKNOWLEDGEABLE: usize = 1000;

pub(super) fn path(alarm: u64) -> String {
    format!("Alarms/{alarm}")
}

/// The latest change of an alarm.
pub(super) struct Condition {
    pub(super) alarm: v1::AlarmChange,
    pub(super) event: Arc<Notification>,
    /// The latest events, which an acknowledgement may refer to. Whoever has seen only an earlier one
    /// has not seen what needs acknowledging now.
    acknowledgeable: VecDeque<ByteString>,
    last_severity: u16,
}

impl Condition {
    pub(super) fn new(entry: Entry<AlarmChange>, earlier: Option<Self>, max_shelve_s: u64) -> Self {
        let alarm = AlarmChange::message(entry);
        let (mut acknowledgeable, last_severity) = match earlier {
            None => (VecDeque::new(), 0),
            Some(earlier) if earlier.alarm.severity != alarm.severity => {
                (VecDeque::new(), severity(&earlier.alarm))
            }
            Some(earlier) => {
                let is_withdrawn =
                    earlier.alarm.acknowledged.is_some() && alarm.acknowledged.is_none();
                let is_new = is_withdrawn || earlier.alarm.kind != alarm.kind;
                (
                    if is_new { VecDeque::new() } else { earlier.acknowledgeable },
                    earlier.last_severity,
                )
            }
        };
        acknowledgeable.push_front(event_id(&alarm));
        acknowledgeable.truncate(MOST_ACKNOWLEDGEABLE);
        let mut event = Notification::new(BaseEventFields {
            event_id: event_id(&alarm),
            event_type: id(ALARM_TYPE),
            source: id(&cameras::path(&alarm.machine, &alarm.camera)),
            source_name: &format!("{}/{}", alarm.machine, alarm.camera),
            time: time(alarm.time_unix_ms),
            message: &alarm.message,
            severity: severity(&alarm),
        });
        event.condition = Some(id(&path(alarm.id)));
        event.fields.extend(condition_fields(&alarm, last_severity));
        event.fields.extend(shelving_fields(&alarm, alarm.time_unix_ms));
        event.fields.push(standard("MaxTimeShelved", Type::Duration, 1000.0 * max_shelve_s as f64));
        event.fields.extend(own_fields(&alarm));
        Self { alarm, event: Arc::new(event), acknowledgeable, last_severity }
    }

    /// Whether an acknowledgement of the event `seen` covers the alarm as it is now.
    pub(super) fn is_covered_by(&self, seen: &ByteString) -> bool {
        self.acknowledgeable.contains(seen)
    }
}

/// It comes from the journal, so it is the same in a refresh and after a restart. A journal that is
/// restored from a backup gives its numbers anew, but at other times.
fn event_id(alarm: &v1::AlarmChange) -> ByteString {
    [alarm.id, alarm.sequence, alarm.time_unix_ms].map(u64::to_be_bytes).concat().into()
}

/// The middles of the standard's bands "medium" and "high".
fn severity(alarm: &v1::AlarmChange) -> u16 {
    if alarm.severity() == v1::Severity::Critical { 900 } else { 500 }
}

fn time(unix_ms: u64) -> DateTime {
    /// From 1601, where OPC UA's time begins, to 1970.
    const EPOCHS_APART_MS: i64 = 11_644_473_600_000;
    const TICKS_IN_A_MS: i64 = 10_000;
    DateTime::from((unix_ms as i64).saturating_add(EPOCHS_APART_MS).saturating_mul(TICKS_IN_A_MS))
}

fn condition_fields(alarm: &v1::AlarmChange, last_severity: u16) -> Vec<Field> {
    use v1::AlarmKind::{Drift, EventRate, Fault, Recurring};
    let (class, class_name) = match alarm.kind() {
        Drift | EventRate | Fault | Recurring => {
            (ObjectTypeId::ProcessConditionClassType, "Process")
        }
        _ => (ObjectTypeId::SystemConditionClassType, "System"),
    };
    let actions = alarm.acknowledged.iter().chain(&alarm.shelved);
    let action = actions.max_by_key(|action| action.time_unix_ms).cloned().unwrap_or_default();
    let mut fields = vec![
        standard("ConditionClassId", Type::NodeId, NodeId::from(class)),
        standard("ConditionClassName", Type::LocalizedText, english(class_name)),
        standard("ConditionName", Type::String, format!("Alarm {}", alarm.id)),
        standard("BranchId", Type::NodeId, NodeId::null()),
        standard("Retain", Type::Boolean, alarm.active),
        standard("ClientUserId", Type::String, action.by),
        standard("InputNode", Type::NodeId, NodeId::null()),
        standard("SuppressedOrShelved", Type::Boolean, alarm.shelved.is_some()),
    ];
    let stands = alarm.active && alarm.cleared_at_unix_ms.is_none();
    for (name, is_true, words) in [
        ("EnabledState", true, ["Disabled", "Enabled"]),
        ("ActiveState", stands, ["Inactive", "Active"]),
        ("AckedState", alarm.acknowledged.is_some(), ["Unacknowledged", "Acknowledged"]),
    ] {
        let state = standard(name, Type::LocalizedText, english(words[usize::from(is_true)]));
        fields.push(state.of_type(VariableTypeId::TwoStateVariableType));
        fields.push(standard(&format!("{name}/Id"), Type::Boolean, is_true));
    }
    for variable in [
        standard("Quality", Type::StatusCode, StatusCode::Good),
        standard("LastSeverity", Type::UInt16, last_severity),
        standard("Comment", Type::LocalizedText, opcua::types::LocalizedText::from(action.comment)),
    ] {
        let timestamp = format!("{}/SourceTimestamp", variable.path[0].name);
        fields.push(variable.of_type(VariableTypeId::ConditionVariableType));
        fields.push(standard(&timestamp, Type::UtcTime, time(alarm.time_unix_ms)));
    }
    fields
}

/// `UnshelveTime` counts down, so these depend on the time.
pub(super) fn shelving_fields(alarm: &v1::AlarmChange, now_ms: u64) -> [Field; 3] {
    let (state, name) = match alarm.shelved {
        Some(_) => (ObjectId::ShelvedStateMachineType_TimedShelved, "TimedShelved"),
        None => (ObjectId::ShelvedStateMachineType_Unshelved, "Unshelved"),
    };
    let left_ms = alarm.shelved_until_unix_ms.unwrap_or(0).saturating_sub(now_ms);
    [
        standard("ShelvingState/CurrentState", Type::LocalizedText, english(name))
            .of_type(VariableTypeId::FiniteStateVariableType),
        standard("ShelvingState/CurrentState/Id", Type::NodeId, NodeId::from(state)),
        standard("ShelvingState/UnshelveTime", Type::Duration, left_ms as f64),
    ]
}

/// What [`ALARM_TYPE`] adds to `AlarmConditionType`.
pub(super) fn own_fields(alarm: &v1::AlarmChange) -> Vec<Field> {
    let (place, evidence) = (alarm.place.as_ref(), alarm.evidence.as_ref());
    let position = place.and_then(|place| place.position);
    vec![
        own("AlarmId", Type::UInt64, alarm.id),
        own("Sequence", Type::UInt64, alarm.sequence),
        own("Change", Type::String, alarm.change().to_string()),
        own("Kind", Type::String, alarm.kind().to_string()),
        own("Diagnosis", Type::String, alarm.diagnosis.as_str()),
        own("Machine", Type::String, alarm.machine.as_str()),
        own("Camera", Type::String, alarm.camera.as_str()),
        own("Build", Type::String, alarm.build.as_str()),
        own("Layer", Type::UInt32, place.map(|place| place.layer)),
        own("FirstFrame", Type::UInt64, place.map(|place| place.first_frame)),
        own("LastFrame", Type::UInt64, place.map(|place| place.last_frame)),
        own("Part", Type::UInt32, place.and_then(|place| place.part)),
        own("PositionX", Type::Float, position.map(|position| position.x_mm)),
        own("PositionY", Type::Float, position.map(|position| position.y_mm)),
        own("PeakScore", Type::Float, evidence.map(|evidence| evidence.peak_score)),
    ]
}
