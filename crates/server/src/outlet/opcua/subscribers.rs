//! Getting events to the clients that monitor them.
//!
//! async-opcua drops events from a full queue without a word, and gives a client that asks for the
//! default a queue of one. So each monitored item has a backlog here, from which its queue is filled
//! only when that is empty.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::{Arc, Mutex};

use opcua::nodes::DefaultTypeTree;
use opcua::server::node_manager::{
    RequestContext, TypeTreeForUser, TypeTreeForUserStatic, TypeTreeReadContext,
};
use opcua::server::{MonitoredItem, ServerHandle, Subscription, SubscriptionCache};
use opcua::sync::RwLock;
use opcua::types::{AttributeId, NodeId, ObjectId, ObjectTypeId, StatusCode};

use super::event::Notification;
use super::nodes::{ROOT, id};
use crate::lock::lock;

/// Beyond this, a client is told to refresh instead.
const MAX_BACKLOG: usize = 4096;

/// The sessions that have begun to subscribe. The library cannot list them, but each asks for the
/// type tree when it makes its first subscription or takes one over.
#[derive(Default)]
pub(super) struct NewSessions(Mutex<Vec<u32>>);

impl TypeTreeForUser for NewSessions {
    fn get_type_tree_for_user<'a>(
        &'a self,
        context: &'a RequestContext,
    ) -> Box<dyn TypeTreeReadContext + 'a> {
        Box::new(context.type_tree.read())
    }

    fn get_type_tree_static(&self, context: &RequestContext) -> Arc<dyn TypeTreeForUserStatic> {
        lock(&self.0).push(context.session_id);
        context.type_tree.clone()
    }
}

/// Who has asked for a refresh.
#[derive(Debug, Clone, Copy)]
pub(super) struct Refresh {
    pub(super) session: u32,
    pub(super) subscription: u32,
    /// Without one, each item of the subscription.
    pub(super) item: Option<u32>,
}

/// What one monitored item has yet to be given.
struct Backlog {
    notifier: NodeId,
    events: VecDeque<Arc<Notification>>,
}

impl Backlog {
    fn add(&mut self, events: &[Arc<Notification>]) {
        let hears_all = self.notifier == ObjectId::Server || self.notifier == id(ROOT);
        let heard = events.iter().filter(|event| hears_all || event.source == self.notifier);
        self.events.extend(heard.cloned());
    }

    fn add_marker(&mut self, event_type: ObjectTypeId, message: &str) {
        self.events.push_back(Arc::new(Notification::of_refresh(event_type, message)));
    }

    fn require_refresh(&mut self) {
        self.add_marker(ObjectTypeId::RefreshRequiredEventType, "Alarm changes were left out");
    }

    fn has(&self, event_type: ObjectTypeId) -> bool {
        self.events.iter().any(|event| event.event_type == event_type)
    }

    /// A refresh that is under way is left to end, however many alarms it has.
    fn limit(&mut self) {
        let is_end =
            |event: &Arc<Notification>| event.event_type == ObjectTypeId::RefreshEndEventType;
        let refresh = self.events.iter().rposition(is_end).map_or(0, |at| at + 1);
        if self.events.len() - refresh > MAX_BACKLOG {
            self.events.truncate(refresh);
            self.require_refresh();
        }
    }
}

pub(super) struct Subscribers {
    cache: Arc<SubscriptionCache>,
    types: Arc<RwLock<DefaultTypeTree>>,
    new_sessions: Arc<NewSessions>,
    sessions: HashSet<u32>,
    /// By the id of the monitored item, which is unique in the server.
    backlogs: HashMap<u32, Backlog>,
}

impl Subscribers {
    pub(super) fn new(server: &ServerHandle, new_sessions: Arc<NewSessions>) -> Self {
        let (cache, types) = (server.subscriptions().clone(), server.info().type_tree.clone());
        Self { cache, types, new_sessions, sessions: HashSet::new(), backlogs: HashMap::new() }
    }

    pub(super) fn announce(&mut self, events: &[Arc<Notification>]) {
        // This finds the items that are new.
        self.feed();
        for backlog in self.backlogs.values_mut() {
            backlog.add(events);
            backlog.limit();
        }
        self.feed();
    }

    pub(super) fn require_refresh(&mut self) {
        self.backlogs.values_mut().for_each(Backlog::require_refresh);
    }

    pub(super) fn refresh(
        &mut self,
        Refresh { session, subscription, item }: Refresh,
        events: &[Arc<Notification>],
    ) -> Result<(), StatusCode> {
        let session = self.cache.get_session_subscriptions(session);
        let items = session.and_then(|session| session.lock().get(subscription).map(event_items));
        let mut items = items.ok_or(StatusCode::BadSubscriptionIdInvalid)?;
        items.retain(|&id| item.is_none_or(|item| item == id));
        if item.is_some() && items.is_empty() {
            return Err(StatusCode::BadMonitoredItemIdInvalid);
        }
        self.feed();
        let backlogs = self.backlogs.iter_mut().filter(|(id, _)| items.contains(id));
        let backlogs: Vec<_> = backlogs.map(|(_, backlog)| backlog).collect();
        if backlogs.iter().any(|backlog| backlog.has(ObjectTypeId::RefreshEndEventType)) {
            return Err(StatusCode::BadRefreshInProgress);
        }
        for backlog in backlogs {
            backlog.add_marker(ObjectTypeId::RefreshStartEventType, "The active alarms follow");
            backlog.add(events);
            backlog.add_marker(ObjectTypeId::RefreshEndEventType, "Those were the active alarms");
        }
        self.feed();
        Ok(())
    }

    /// Fills the queues that are empty, and says whether any client has yet to fetch something.
    pub(super) fn feed(&mut self) -> bool {
        let (mut alive, mut is_awaited) = (HashSet::new(), false);
        self.sessions.extend(lock(&self.new_sessions.0).drain(..));
        self.sessions.retain(|&session| {
            let Some(session) = self.cache.get_session_subscriptions(session) else { return false };
            let (mut session, types) = (session.lock(), self.types.read());
            for id in session.subscription_ids() {
                let Some(subscription) = session.get_mut(id) else { continue };
                for item in event_items(subscription) {
                    is_awaited |= feed_item(subscription, item, &mut self.backlogs, &types);
                    alive.insert(item);
                }
            }
            true
        });
        // An item may have moved to a session that only the next call will see.
        if lock(&self.new_sessions.0).is_empty() {
            self.backlogs.retain(|item, _| alive.contains(item));
        }
        is_awaited
    }
}

/// Says whether the item's queue holds anything afterwards.
fn feed_item(
    subscription: &mut Subscription,
    id: u32,
    backlogs: &mut HashMap<u32, Backlog>,
    types: &DefaultTypeTree,
) -> bool {
    while let Some(item) = subscription.get(&id) {
        let backlog = backlogs.entry(id).or_insert_with(|| Backlog {
            notifier: item.item_to_monitor().node_id.clone(),
            events: VecDeque::new(),
        });
        if item.has_notifications() || backlog.events.is_empty() {
            return item.has_notifications();
        }
        // The item's filter may pass none of these, and then there is room for more.
        for event in backlog.events.drain(..item.queue_size().min(backlog.events.len())) {
            subscription.notify_event(&id, &*event, types);
        }
    }
    false
}

fn event_items(subscription: &Subscription) -> Vec<u32> {
    let is_for_events =
        |item: &&MonitoredItem| item.item_to_monitor().attribute_id == AttributeId::EventNotifier;
    subscription.items().filter(is_for_events).map(MonitoredItem::id).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backlog_that_overflows_asks_for_a_refresh_and_stays_bounded() {
        let event = Arc::new(Notification::of_refresh(ObjectTypeId::AlarmConditionType, ""));
        let mut backlog = Backlog { notifier: ObjectId::Server.into(), events: VecDeque::new() };
        backlog.add(&vec![event.clone(); MAX_BACKLOG]);
        backlog.limit();
        assert!(!backlog.has(ObjectTypeId::RefreshRequiredEventType));
        backlog.add_marker(ObjectTypeId::RefreshEndEventType, "");
        for _ in 0..3 {
            backlog.add(&vec![event.clone(); MAX_BACKLOG + 1]);
            backlog.limit();
            let last = backlog.events.range(MAX_BACKLOG..).map(|event| event.event_type.clone());
            let expected =
                [ObjectTypeId::RefreshEndEventType, ObjectTypeId::RefreshRequiredEventType];
            assert_eq!(last.collect::<Vec<_>>(), expected.map(NodeId::from));
        }
    }
}
