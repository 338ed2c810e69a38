//! An event as a table of fields.

use opcua::nodes::Event;
use opcua::types::event_field::EventField;
use opcua::types::{
    AttributeId, ByteString, DataTypeId, DateTime, LocalizedText, NodeId, NumericRange, ObjectId,
    ObjectTypeId, QualifiedName, Variant,
};

use super::filter;
use super::nodes::{Field, standard};

pub(super) struct Notification {
    pub(super) event_type: NodeId,
    pub(super) time: DateTime,
    /// The ConditionId. An event without one is about the subscription, and passes every filter.
    pub(super) condition: Option<NodeId>,
    pub(super) source: NodeId,
    pub(super) fields: Vec<Field>,
}

/// What `BaseEventType` requires.
pub(super) struct BaseEventFields<'a> {
    pub(super) event_id: ByteString,
    pub(super) event_type: NodeId,
    pub(super) source: NodeId,
    pub(super) source_name: &'a str,
    pub(super) time: DateTime,
    pub(super) message: &'a str,
    pub(super) severity: u16,
}

impl Notification {
    pub(super) fn new(base_fields: BaseEventFields<'_>) -> Self {
        let BaseEventFields { event_id, event_type, source, source_name, time, message, severity } =
            base_fields;
        let fields = vec![
            standard("EventId", DataTypeId::ByteString, event_id),
            standard("EventType", DataTypeId::NodeId, event_type.clone()),
            standard("SourceNode", DataTypeId::NodeId, source.clone()),
            standard("SourceName", DataTypeId::String, source_name),
            standard("Time", DataTypeId::UtcTime, time),
            standard("ReceiveTime", DataTypeId::UtcTime, time),
            standard("Message", DataTypeId::LocalizedText, english(message)),
            standard("Severity", DataTypeId::UInt16, severity),
        ];
        Self { event_type, time, condition: None, source, fields }
    }

    /// One of the events that begin, end or ask for a refresh.
    pub(super) fn of_refresh(event_type: ObjectTypeId, message: &str) -> Self {
        Self::new(BaseEventFields {
            event_id: opcua::crypto::random::byte_string(16),
            event_type: event_type.into(),
            source: ObjectId::Server.into(),
            source_name: "Server",
            time: DateTime::now(),
            message,
            severity: 100,
        })
    }
}

pub(super) fn english(text: &str) -> LocalizedText {
    LocalizedText::new("en", text)
}

impl EventField for Notification {
    fn get_value(
        &self,
        attribute: AttributeId,
        _: &NumericRange,
        path: &[QualifiedName],
    ) -> Variant {
        filter::answer(path, self.condition.is_none(), |path| match (attribute, path) {
            (AttributeId::NodeId, []) => self.condition.clone().into(),
            (AttributeId::Value, path) => (self.fields.iter())
                .find(|field| field.path == path)
                .map_or(Variant::Empty, |field| field.value.clone()),
            _ => Variant::Empty,
        })
    }
}

impl Event for Notification {
    fn get_field(
        &self,
        _type_definition: &NodeId,
        attribute: AttributeId,
        range: &NumericRange,
        path: &[QualifiedName],
    ) -> Variant {
        self.get_value(attribute, range, path)
    }

    fn time(&self) -> &DateTime {
        &self.time
    }

    fn event_type_id(&self) -> &NodeId {
        &self.event_type
    }
}
