//! Our namespace: objects that come and go, each with a table of fields as its variables.

use std::collections::HashMap;
use std::sync::Arc;

use opcua::nodes::{
    EventNotifier, ObjectBuilder, ObjectTypeBuilder, ReferenceDirection, VariableBuilder,
};
use opcua::server::node_manager::memory::SimpleNodeManager;
use opcua::server::{ServerHandle, SubscriptionCache};
use opcua::types::{
    AttributeId, DataTypeId, DataValue, DateTime, NodeId, ObjectId, ObjectTypeId, QualifiedName,
    ReferenceTypeId, StatusCode, VariableTypeId, Variant,
};

pub(super) const NAMESPACE_URI: &str = "urn:meltwatch:model";
pub(super) const ROOT: &str = "Meltwatch";
/// After the standard's and the server's own.
const NAMESPACE: u16 = 2;

/// A node's id is its path below the root object, such as `ns=2;s=Alarms/7/Severity`.
pub(super) fn id(path: &str) -> NodeId {
    NodeId::new(NAMESPACE, path.to_owned())
}

/// One variable of an object, or one field of an event.
#[derive(Debug, Clone)]
pub(super) struct Field {
    pub(super) path: Vec<QualifiedName>,
    pub(super) value: Variant,
    data_type: DataTypeId,
    variable_type: VariableTypeId,
}

impl Field {
    pub(super) fn of_type(self, variable_type: VariableTypeId) -> Self {
        Self { variable_type, ..self }
    }
}

/// A property that the standard names, with `/` between the names of its path.
pub(super) fn standard(path: &str, data_type: DataTypeId, value: impl Into<Variant>) -> Field {
    let path = path.split('/').map(QualifiedName::from).collect();
    Field { path, value: value.into(), data_type, variable_type: VariableTypeId::PropertyType }
}

/// A property that we name.
pub(super) fn own(name: &str, data_type: DataTypeId, value: impl Into<Variant>) -> Field {
    Field { path: vec![own_name(name)], ..standard(name, data_type, value) }
}

pub(super) fn own_name(name: &str) -> QualifiedName {
    QualifiedName::new(NAMESPACE, name)
}

pub(super) struct Nodes {
    manager: Arc<SimpleNodeManager>,
    subscriptions: Arc<SubscriptionCache>,
    /// The variables of each object, with their values.
    shown: HashMap<String, HashMap<NodeId, Variant>>,
}

impl Nodes {
    pub(super) fn new(server: &ServerHandle) -> Result<Self, String> {
        let manager = server.node_managers().get_of_type::<SimpleNodeManager>();
        let manager = manager.filter(|manager| manager.namespaces().contains_key(&NAMESPACE));
        let manager = manager.ok_or("the namespace is not where it should be")?;
        Ok(Self { manager, subscriptions: server.subscriptions().clone(), shown: HashMap::new() })
    }

    /// Declares a type whose instances all have `fields`.
    pub(super) fn add_type(&mut self, name: &str, supertype: ObjectTypeId, fields: &[Field]) {
        let mut space = self.manager.address_space().write();
        ObjectTypeBuilder::new(&id(name), own_name(name), name)
            .subtype_of(supertype)
            .insert(&mut *space);
        for field in fields {
            let variable = variable(name, field).value(Variant::Empty);
            variable.has_modelling_rule(ObjectId::ModellingRule_Mandatory).insert(&mut *space);
        }
    }

    pub(super) fn has(&self, path: &str) -> bool {
        self.shown.contains_key(path)
    }

    /// Adds an object without variables. `parents` refer to it.
    pub(super) fn add(
        &mut self,
        path: &str,
        name: QualifiedName,
        object_type: impl Into<NodeId>,
        parents: &[(NodeId, ReferenceTypeId)],
    ) {
        let label = name.name.as_ref().to_owned();
        let mut object =
            ObjectBuilder::new(&id(path), name, label).has_type_definition(object_type);
        for (parent, reference) in parents {
            object = object.reference(parent.clone(), *reference, ReferenceDirection::Inverse);
            if *reference == ReferenceTypeId::HasNotifier {
                object = object.event_notifier(EventNotifier::SUBSCRIBE_TO_EVENTS);
            }
        }
        object.insert(&mut *self.manager.address_space().write());
        self.shown.insert(path.to_owned(), HashMap::new());
    }

    pub(super) fn add_component(&mut self, path: &str, component: impl Into<NodeId>) {
        let mut space = self.manager.address_space().write();
        space.insert_reference(&id(path), &component.into(), ReferenceTypeId::HasComponent);
    }

    /// Gives an object these variables and values, and tells subscribers of those that are new.
    pub(super) fn set(&mut self, path: &str, fields: &[Field]) {
        let Some(shown) = self.shown.get_mut(path) else { return };
        let mut changed = Vec::new();
        for field in fields {
            let id = below(path, &field.path);
            match shown.insert(id.clone(), field.value.clone()) {
                Some(earlier) if earlier == field.value => continue,
                Some(_) => {}
                None => {
                    _ = variable(path, field).insert(&mut *self.manager.address_space().write())
                }
            }
            changed.push((id, DataValue::new_now(field.value.clone())));
        }
        let values = changed.iter().map(|(id, value)| (id, None, value.clone()));
        if let Err(status) = self.manager.set_values(&self.subscriptions, values) {
            tracing::error!(path, %status, "an OPC UA variable cannot be set");
        }
    }

    /// Whoever still monitors one of its variables learns that it has gone.
    pub(super) fn remove(&mut self, path: &str) {
        let Some(variables) = self.shown.remove(path) else { return };
        let mut space = self.manager.address_space().write();
        for node in variables.keys().chain([&id(path)]) {
            space.delete(node, true);
        }
        drop(space);
        let gone =
            DataValue::new_at_status(Variant::Empty, DateTime::now(), StatusCode::BadNodeIdUnknown);
        let values = variables.keys().map(|id| (gone.clone(), id, AttributeId::Value));
        self.subscriptions.notify_data_change(values);
    }
}

fn below(path: &str, names: &[QualifiedName]) -> NodeId {
    id(&names.iter().fold(path.to_owned(), |path, name| format!("{path}/{}", name.name)))
}

fn variable(object: &str, field: &Field) -> VariableBuilder {
    let (name, parents) = field.path.split_last().expect("a path has at least one name");
    let reference = match field.variable_type {
        VariableTypeId::PropertyType => ReferenceTypeId::HasProperty,
        _ => ReferenceTypeId::HasComponent,
    };
    VariableBuilder::new(&below(object, &field.path), name.clone(), name.name.as_ref())
        .data_type(field.data_type)
        .has_type_definition(field.variable_type)
        .reference(below(object, parents), reference, ReferenceDirection::Inverse)
}
