//! Event filters, rewritten as they are decoded so that async-opcua evaluates them as the standard
//! says. Left alone, it
//!
//! - drops a select clause that it does not know, such as ConditionId, and so shifts the later ones;
//! - finds no two node ids or strings equal, so that the usual `InList(EventType, …)` passes nothing;
//! - filters the events that frame a refresh, which must reach every client.
//!
//! The last two are mended with fields that no client sees, which [`answer`] computes.

use std::io::Read;
use std::sync::Arc;

use opcua::types::{
    AttributeId, BinaryDecodable, ContentFilterElement, Context, DynEncodable, EncodingResult,
    EventFilter, ExtensionObject, FilterOperator, LiteralOperand, NodeId, ObjectId, ObjectTypeId,
    Operand, QualifiedName, SimpleAttributeOperand, TypeLoader, TypeLoaderCollection,
    TypeLoaderPriority, Variant,
};

/// The namespace of the computed fields.
const COMPUTED: u16 = u16::MAX;
/// The whole path of the field that says whether an event passes every filter.
const ALWAYS_PASSES: &str = "AlwaysPasses";

pub(super) struct FilterRewriter;

impl FilterRewriter {
    /// The standard loader has the highest priority there is, and of equals the first is asked.
    pub(super) fn precede(loaders: &mut TypeLoaderCollection) {
        let mut first = TypeLoaderCollection::new_empty();
        first.add(Arc::new(Self));
        loaders.iter().for_each(|loader| first.add(Arc::clone(loader)));
        *loaders = first;
    }
}

impl TypeLoader for FilterRewriter {
    fn load_from_binary(
        &self,
        node_id: &NodeId,
        stream: &mut dyn Read,
        context: &Context<'_>,
        _length: Option<usize>,
    ) -> Option<EncodingResult<Box<dyn DynEncodable>>> {
        (*node_id == ObjectId::EventFilter_Encoding_DefaultBinary).then(|| {
            let filter = rewrite(EventFilter::decode(stream, context)?);
            Ok(Box::new(filter) as Box<dyn DynEncodable>)
        })
    }

    fn priority(&self) -> TypeLoaderPriority {
        TypeLoaderPriority::Dynamic(0)
    }
}

fn rewrite(mut filter: EventFilter) -> EventFilter {
    filter.select_clauses.iter_mut().flatten().for_each(untype);
    let Some(elements) = filter.where_clause.elements.as_mut().filter(|all| !all.is_empty()) else {
        return filter;
    };
    elements.iter_mut().for_each(rewrite_element);
    // The first element is the root, and nothing may refer to it, so it can move to the end.
    let end = elements.len() as u32;
    let operands = vec![field(vec![computed(ALWAYS_PASSES)]), Operand::element(end + 1)];
    let root = std::mem::replace(&mut elements[0], (FilterOperator::Or, operands).into());
    // To the library, true or null is null. A comparison is never null.
    let root_is_true = vec![Operand::element(end), Operand::literal(true)];
    elements.extend([root, (FilterOperator::Equals, root_is_true).into()]);
    filter
}

/// A field of `BaseEventType` is looked up in the event itself, and is null where that lacks it.
fn untype(field: &mut SimpleAttributeOperand) {
    field.type_definition_id = ObjectTypeId::BaseEventType.into();
    let path = field.browse_path.get_or_insert_default();
    if ![AttributeId::Value as u32, AttributeId::NodeId as u32].contains(&field.attribute_id) {
        (*path, field.attribute_id) = (vec![computed("Unknown")], AttributeId::Value as u32);
    }
}

/// Turns `field in (a, b)`, where those are not numbers, into `field/a/b == true`.
fn rewrite_element(element: &mut ContentFilterElement) {
    let (mut fields, mut texts) = (Vec::new(), Vec::new());
    let operands = element.filter_operands.get_or_insert_default();
    for operand in operands.iter_mut() {
        if let Some(mut field) = operand.inner_as::<SimpleAttributeOperand>().cloned() {
            untype(&mut field);
            *operand = ExtensionObject::from_message(field.clone());
            fields.push(field);
        }
        texts.extend(operand.inner_as().and_then(|it: &LiteralOperand| text(&it.value)));
    }
    let compares =
        matches!(element.filter_operator, FilterOperator::Equals | FilterOperator::InList);
    if let [field] = &mut fields[..]
        && compares
        && !texts.is_empty()
        && texts.len() + 1 == operands.len()
    {
        field.browse_path.get_or_insert_default().extend(texts.iter().map(|text| computed(text)));
        *element =
            (FilterOperator::Equals, vec![field.clone().into(), Operand::literal(true)]).into();
    }
}

/// The value of `path`, which may be a computed field, in an event whose own fields `own` gives.
pub(super) fn answer(
    path: &[QualifiedName],
    always_passes: bool,
    own: impl FnOnce(&[QualifiedName]) -> Variant,
) -> Variant {
    let own_names = path.iter().take_while(|name| name.namespace_index != COMPUTED).count();
    match path.split_at(own_names) {
        (path, []) => own(path),
        ([], [name]) if name.name.as_ref() == ALWAYS_PASSES => always_passes.into(),
        (path, candidates) => text(&own(path)).map_or(Variant::Empty, |value| {
            candidates.iter().any(|candidate| candidate.name.as_ref() == value).into()
        }),
    }
}

/// For the values that the library cannot compare.
fn text(value: &Variant) -> Option<String> {
    match value {
        Variant::NodeId(id) => Some(id.to_string()),
        Variant::ExpandedNodeId(id) => Some(id.node_id.to_string()),
        Variant::String(text) => Some(text.as_ref().to_owned()),
        Variant::LocalizedText(text) => Some(text.text.as_ref().to_owned()),
        _ => None,
    }
}

fn computed(name: &str) -> QualifiedName {
    QualifiedName::new(COMPUTED, name)
}

fn field(path: Vec<QualifiedName>) -> Operand {
    Operand::from(SimpleAttributeOperand {
        type_definition_id: ObjectTypeId::BaseEventType.into(),
        browse_path: Some(path),
        attribute_id: AttributeId::Value as u32,
        ..SimpleAttributeOperand::default()
    })
}
