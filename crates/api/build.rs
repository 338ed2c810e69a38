//! Compiles `proto/` without `protoc`, and says how the messages that users see become JSON.

use std::{env, error::Error, fs, path::PathBuf};

use protox::prost_reflect::{DescriptorPool, FieldDescriptor, Kind};

const PROTO_ROOT: &str = "../../proto";
const SERVICES: [&str; 4] = [
    "meltwatch/v1/ingest.proto",
    "meltwatch/v1/monitor.proto",
    "meltwatch/v1/operator.proto",
    "meltwatch/v1/review.proto",
];

const JSON_MESSAGES: &str = "Action AlarmChange Counts Event Evidence Indication LaserShare Layer Limits Look Mark \
    Model ModelSpan Note Part Place Position Statistics TroubleCount Verdict WorstPlace";

/// Fields that JSON shows as names rather than numbers, with their enums.
const NAMED_FIELDS: [(&str, &str); 3] =
    [("change", "Change"), ("kind", "AlarmKind"), ("severity", "Severity")];

/// Fields that JSON shows as RFC 3339 times, without their `_unix_ms`.
const TIME_FIELDS: [(&str, &str); 7] = [
    ("Action", "time"),
    ("AlarmChange", "time"),
    ("AlarmChange", "raised_at"),
    ("AlarmChange", "cleared_at"),
    ("AlarmChange", "shelved_until"),
    ("Event", "time"),
    ("Layer", "time"),
];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed={PROTO_ROOT}");
    let mut compiler = protox::Compiler::new([PROTO_ROOT])?;
    compiler.include_imports(true).include_source_info(true).open_files(SERVICES)?;
    let out = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(out.join("descriptors.bin"), compiler.encode_file_descriptor_set())?;

    fs::write(out.join("builders.rs"), builders(&compiler.descriptor_pool()))?;

    let mut builder = tonic_prost_build::configure().bytes(".meltwatch.v1.FrameBatch.pixels");
    for message in JSON_MESSAGES.split_whitespace() {
        builder = builder
            .message_attribute(format!(".meltwatch.v1.{message}"), "#[derive(serde::Serialize)]");
    }
    for (field, names) in NAMED_FIELDS {
        builder = builder.field_attribute(
            format!(".meltwatch.v1.AlarmChange.{field}"),
            format!(r#"#[serde(serialize_with = "crate::text::name::<{names}, _>")]"#),
        );
    }
    for (message, field) in TIME_FIELDS {
        builder = builder.field_attribute(
            format!(".meltwatch.v1.{message}.{field}_unix_ms"),
            format!(r#"#[serde(rename = "{field}", serialize_with = "crate::text::time")]"#),
        );
    }
    Ok(builder.compile_fds(compiler.file_descriptor_set())?)
}

/// A method `with_…` for each field of each message, but for those of a `oneof`.
fn builders(pool: &DescriptorPool) -> String {
    let method = |field: FieldDescriptor| {
        let (kind, value) = match field.kind() {
            _ if field.is_map()
                || field.containing_oneof().is_some_and(|it| !it.is_synthetic()) =>
            {
                return None;
            }
            Kind::Message(message) => (message.name().to_owned(), "value"),
            Kind::Enum(names) => (names.name().to_owned(), "value.into()"),
            Kind::String => ("impl Into<String>".to_owned(), "value.into()"),
            Kind::Bytes if field.name() == "pixels" => ("bytes::Bytes".to_owned(), "value"),
            Kind::Bytes => ("Vec<u8>".to_owned(), "value"),
            number => (
                format!("{number:?}")
                    .replace("uint", "u")
                    .replace("int", "i")
                    .replace("float", "f32")
                    .replace("double", "f64"),
                "value",
            ),
        };
        let (name, set) = (
            field.name(),
            match (field.is_list(), field.supports_presence()) {
                (true, _) => format!(".push({value})"),
                (false, true) => format!(" = Some({value})"),
                (false, false) => format!(" = {value}"),
            },
        );
        Some(format!(
            "/// Sets `{name}`, or adds to it if it is a list.
             #[must_use] pub fn with_{name}(mut self, value: {kind}) -> Self {{ self.r#{name}{set}; self }}\n"
        ))
    };
    let own = pool
        .all_messages()
        .filter(|it| it.package_name() == "meltwatch.v1" && it.parent_message().is_none());
    own.map(|it| {
        format!("impl {} {{ {} }}\n", it.name(), String::from_iter(it.fields().filter_map(method)))
    })
    .collect()
}
