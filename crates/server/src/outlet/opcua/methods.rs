//! The services of Part 9: subscribing to a camera, refreshing, acknowledging and shelving.

use std::sync::{Arc, Mutex, OnceLock};

use opcua::nodes::DefaultTypeTree;
use opcua::server::CreateMonitoredItem;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::memory::{CoreNodeManager, SimpleNodeManager};
use opcua::server::node_manager::{
    BrowseNode, BrowsePathItem, MethodCall, NodeManager, NodeManagersRef, ReadNode, RequestContext,
    ServerContext,
};
use opcua::types::{
    AttributeId, MethodId, NodeId, ObjectTypeId, StatusCode, TimestampsToReturn, Variant,
    VariantScalarTypeId,
};

use super::cameras::is_camera;
use super::plant::Plant;
use super::subscribers::Refresh;
use super::user::User;
use crate::journal::recorder::{OperatorCommand, Recorder};
use crate::lock::lock;
use crate::refusal::Reason;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Method {
    Refresh,
    RefreshItem,
    Acknowledge,
    TimedShelve,
    Unshelve,
    /// The life cycle has no such step.
    Unsupported,
}

impl Method {
    pub(super) fn of(node: &NodeId) -> Option<Self> {
        Some(match node.as_method_id().ok()? {
            MethodId::ConditionType_ConditionRefresh => Self::Refresh,
            MethodId::ConditionType_ConditionRefresh2 => Self::RefreshItem,
            MethodId::AcknowledgeableConditionType_Acknowledge => Self::Acknowledge,
            MethodId::ShelvedStateMachineType_TimedShelve
            | MethodId::AlarmConditionType_ShelvingState_TimedShelve => Self::TimedShelve,
            MethodId::ShelvedStateMachineType_Unshelve
            | MethodId::AlarmConditionType_ShelvingState_Unshelve => Self::Unshelve,
            MethodId::ConditionType_Enable
            | MethodId::ConditionType_Disable
            | MethodId::ConditionType_AddComment
            | MethodId::AcknowledgeableConditionType_Confirm
            | MethodId::ShelvedStateMachineType_OneShotShelve
            | MethodId::AlarmConditionType_ShelvingState_OneShotShelve => Self::Unsupported,
            _ => return None,
        })
    }

    /// Whether it needs the right `acknowledge`.
    pub(super) fn acts(self) -> bool {
        !matches!(self, Self::Refresh | Self::RefreshItem)
    }

    fn argument_count(self) -> usize {
        match self {
            Self::Unshelve | Self::Unsupported => 0,
            Self::Refresh | Self::TimedShelve => 1,
            Self::RefreshItem | Self::Acknowledge => 2,
        }
    }
}

/// Takes the calls of these methods, and the subscriptions to cameras. The nodes stay with their managers.
pub(super) struct Methods {
    managers: NodeManagersRef,
    /// Set once the server is built, which the plant needs, and before it listens.
    target: OnceLock<(Arc<Mutex<Plant>>, Recorder)>,
}

impl Methods {
    pub(super) fn new(context: ServerContext) -> Self {
        Self { managers: context.node_managers, target: OnceLock::new() }
    }

    pub(super) fn attach(&self, plant: Arc<Mutex<Plant>>, recorder: Recorder) {
        self.target.get_or_init(|| (plant, recorder));
    }

    fn manager_of(&self, node: &NodeId) -> Result<Arc<dyn NodeManager + Send + Sync>, StatusCode> {
        let manager = match is_camera(node) {
            true => self.managers.get_of_type::<SimpleNodeManager>().map(|it| it as _),
            false => self.managers.get_of_type::<CoreNodeManager>().map(|it| it as _),
        };
        manager.ok_or(StatusCode::BadOutOfService)
    }

    async fn call_one(
        &self,
        context: &RequestContext,
        call: &MethodCall,
    ) -> Result<(), StatusCode> {
        let (plant, recorder) = self.target.get().ok_or(StatusCode::BadOutOfService)?;
        let method = Method::of(call.method_id()).ok_or(StatusCode::BadMethodInvalid)?;
        let user = User::of(&context.token);
        match call.arguments().len() {
            _ if method == Method::Unsupported => return Err(StatusCode::BadNotSupported),
            _ if method.acts() && !user.may_acknowledge() => {
                return Err(StatusCode::BadUserAccessDenied);
            }
            count if count < method.argument_count() => {
                return Err(StatusCode::BadArgumentsMissing);
            }
            count if count > method.argument_count() => {
                return Err(StatusCode::BadTooManyArguments);
            }
            _ if !method.acts() => return lock(plant).refresh(refresh(context, call)?),
            _ => {}
        }
        let (id, act, comment) = action(&lock(plant), method, call)?;
        let outcome = recorder.act(id, act, user.caller(), user.name.to_owned(), comment).await;
        outcome.map(drop).map_err(|refusal| match (refusal.reason, method) {
            (Reason::NotFound, _) => StatusCode::BadNodeIdUnknown,
            (Reason::WrongState, Method::Acknowledge) => StatusCode::BadConditionBranchAlreadyAcked,
            (Reason::WrongState, _) => StatusCode::BadConditionNotShelved,
            (Reason::Invalid, Method::TimedShelve) => StatusCode::BadShelvingTimeOutOfRange,
            (Reason::Invalid, _) => StatusCode::BadInvalidArgument,
            _ => StatusCode::BadResourceUnavailable,
        })
    }
}

fn refresh(context: &RequestContext, call: &MethodCall) -> Result<Refresh, StatusCode> {
    if *call.object_id() != ObjectTypeId::ConditionType {
        return Err(StatusCode::BadMethodInvalid);
    }
    // Clients without types for numbers send whichever they have.
    let id = |argument: &Variant| match argument.cast(VariantScalarTypeId::UInt32) {
        Variant::UInt32(id) => Ok(id),
        _ => Err(StatusCode::BadInvalidArgument),
    };
    let (subscription, item) = (id(&call.arguments()[0])?, call.arguments().get(1).map(id));
    Ok(Refresh { session: context.session_id, subscription, item: item.transpose()? })
}

/// The alarm, what to do to it, and the comment.
fn action(
    plant: &Plant,
    method: Method,
    call: &MethodCall,
) -> Result<(u64, OperatorCommand, String), StatusCode> {
    let condition = plant.condition(call.object_id()).ok_or(StatusCode::BadNodeIdUnknown)?;
    let (act, comment) = match (method, call.arguments()) {
        (Method::Acknowledge, [Variant::ByteString(seen), comment]) => {
            if !condition.is_covered_by(seen) {
                return Err(StatusCode::BadEventIdUnknown);
            }
            match comment {
                Variant::LocalizedText(comment) => {
                    (OperatorCommand::Acknowledge, comment.text.as_ref())
                }
                Variant::String(comment) => (OperatorCommand::Acknowledge, comment.as_ref()),
                Variant::Empty => (OperatorCommand::Acknowledge, ""),
                _ => return Err(StatusCode::BadInvalidArgument),
            }
        }
        (Method::TimedShelve, [duration]) => match duration.as_f64() {
            Some(ms) if ms > 0.0 => {
                (OperatorCommand::Shelve { duration_s: (ms / 1000.0).ceil().max(1.0) as u64 }, "")
            }
            Some(_) => return Err(StatusCode::BadShelvingTimeOutOfRange),
            None => return Err(StatusCode::BadInvalidArgument),
        },
        (Method::Unshelve, []) => (OperatorCommand::Shelve { duration_s: 0 }, ""),
        _ => return Err(StatusCode::BadInvalidArgument),
    };
    Ok((condition.alarm.id, act, comment.to_owned()))
}

#[tonic::async_trait]
impl NodeManager for Methods {
    fn owns_node(&self, id: &NodeId) -> bool {
        Method::of(id).is_some() || is_camera(id)
    }

    fn name(&self) -> &str {
        "conditions"
    }

    fn namespaces_for_user(&self, _: &RequestContext) -> Vec<NamespaceMetadata> {
        Vec::new()
    }

    async fn init(&self, _: &mut DefaultTypeTree, _: ServerContext) {}

    async fn call(
        &self,
        context: &RequestContext,
        calls: &mut [&mut MethodCall],
    ) -> Result<(), StatusCode> {
        for call in calls {
            let outcome = self.call_one(context, call).await;
            call.set_status(outcome.err().unwrap_or(StatusCode::Good));
        }
        Ok(())
    }

    /// A read, too, goes only to the first manager that claims its node.
    async fn read(
        &self,
        context: &RequestContext,
        max_age: f64,
        timestamps: TimestampsToReturn,
        nodes: &mut [&mut ReadNode],
    ) -> Result<(), StatusCode> {
        for node in nodes {
            let manager = self.manager_of(&node.node().node_id)?;
            manager.read(context, max_age, timestamps, &mut [node]).await?;
        }
        Ok(())
    }

    /// A camera that has yet to stream has no node, but its events can be waited for.
    async fn create_monitored_items(
        &self,
        context: &RequestContext,
        items: &mut [&mut CreateMonitoredItem],
    ) -> Result<(), StatusCode> {
        for item in items {
            let wanted = item.item_to_monitor();
            if is_camera(&wanted.node_id) && wanted.attribute_id == AttributeId::EventNotifier {
                item.set_status(StatusCode::Good);
            } else {
                self.manager_of(&wanted.node_id)?
                    .create_monitored_items(context, &mut [item])
                    .await?;
            }
        }
        Ok(())
    }

    async fn browse(&self, _: &RequestContext, _: &mut [BrowseNode]) -> Result<(), StatusCode> {
        Ok(())
    }

    async fn translate_browse_paths_to_node_ids(
        &self,
        _: &RequestContext,
        _: &mut [&mut BrowsePathItem],
    ) -> Result<(), StatusCode> {
        Ok(())
    }
}
