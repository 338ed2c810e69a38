//! The variables of a camera, and of the service itself.

use opcua::types::{DataTypeId, Identifier, NodeId, VariableTypeId, Variant};
use serde_json::{Value, json};

use super::nodes::{Field, id, own};
use crate::shared::Shared;
use crate::stream::session::CameraStatus;

pub(super) const CAMERA_TYPE: &str = "MeltPoolCameraType";

/// Each variable, with its place in the camera's JSON of `/api/status`.
const VARIABLES: [(&str, DataTypeId, &str); 19] = [
    ("Machine", DataTypeId::String, "/machine"),
    ("Camera", DataTypeId::String, "/camera"),
    ("Build", DataTypeId::String, "/build"),
    ("State", DataTypeId::String, "/state"),
    ("Connected", DataTypeId::Boolean, "/connected"),
    ("CurrentLayer", DataTypeId::UInt32, "/layer"),
    ("FramesPerSecond", DataTypeId::Double, "/frames_per_second"),
    ("SignalRate", DataTypeId::Double, "/signal_rate"),
    ("FramesScored", DataTypeId::UInt64, "/counts/scored"),
    ("FramesDark", DataTypeId::UInt64, "/counts/dark"),
    ("FramesUnscored", DataTypeId::UInt64, "/counts/unscored"),
    ("FramesMissing", DataTypeId::UInt64, "/counts/missing"),
    ("FramesShed", DataTypeId::UInt64, "/frames_shed"),
    ("Windows", DataTypeId::UInt64, "/counts/windows"),
    ("Signals", DataTypeId::UInt64, "/counts/signals"),
    ("ActiveAlarms", DataTypeId::UInt32, "/active_alarms"),
    ("PartsClear", DataTypeId::String, "/parts_clear"),
    ("PartsToInspect", DataTypeId::String, "/parts_to_inspect"),
    ("PartsNotAssessed", DataTypeId::String, "/parts_not_assessed"),
];

/// The path of a camera's node. Its names are escaped so that no two cameras share one.
pub(super) fn path(machine: &str, camera: &str) -> String {
    let [machine, camera] =
        [machine, camera].map(|name| name.replace('%', "%25").replace('/', "%2F"));
    format!("Cameras/{machine}/{camera}")
}

/// Whether `node` is where a camera is, or may come to be.
pub(super) fn is_camera(node: &NodeId) -> bool {
    let Identifier::String(text) = &node.identifier else { return false };
    let names = text.as_ref().strip_prefix("Cameras/").and_then(|names| names.split_once('/'));
    let unescape = |name: &str| name.replace("%2F", "/").replace("%25", "%");
    names.is_some_and(|(machine, camera)| *node == id(&path(&unescape(machine), &unescape(camera))))
}

/// A camera that has not connected since the service began has no `status`, and mostly nulls.
pub(super) fn camera_fields(
    (machine, camera): (&str, &str),
    status: Option<&CameraStatus>,
    active_alarms: usize,
) -> Vec<Field> {
    let mut json = match status {
        Some(status) => json!(status),
        None => json!({
            "machine": machine, "camera": camera, "state": "disconnected", "connected": false
        }),
    };
    let counts = status.map(|status| status.counts).filter(|counts| counts.windows > 0);
    json["signal_rate"] = counts.map(|counts| counts.signals as f64 / counts.windows as f64).into();
    json["active_alarms"] = active_alarms.into();
    let field = |(name, data_type, pointer)| {
        let value = json.pointer(pointer).unwrap_or(&Value::Null);
        let value: Variant = match data_type {
            DataTypeId::Boolean => value.as_bool().into(),
            DataTypeId::Double => value.as_f64().into(),
            DataTypeId::UInt32 => value.as_u64().map(|number| number as u32).into(),
            DataTypeId::UInt64 => value.as_u64().into(),
            _ => match value.as_array() {
                Some(parts) => Vec::from_iter(parts.iter().map(Value::to_string)).join(" ").into(),
                None => value.as_str().into(),
            },
        };
        data(name, data_type, value)
    };
    VARIABLES.map(field).into()
}

pub(super) fn service_fields(shared: &Shared, active_alarms: usize) -> Vec<Field> {
    let health = shared.trouble().unwrap_or_else(|| "ok".to_owned());
    vec![
        data("Health", DataTypeId::String, health),
        data("Model", DataTypeId::String, shared.models.borrow().id()),
        data("ActiveAlarms", DataTypeId::UInt32, active_alarms as u32),
    ]
}

fn data(name: &str, data_type: DataTypeId, value: impl Into<Variant>) -> Field {
    own(name, data_type, value).of_type(VariableTypeId::BaseDataVariableType)
}
