//! All that the server shows: the service, its cameras and its alarms.

use std::collections::{BTreeMap, BTreeSet};

use meltwatch_alarms::{AlarmChange, Entry};
use meltwatch_api::v1;
use opcua::types::ReferenceTypeId::{HasComponent, HasCondition, HasNotifier, Organizes};
use opcua::types::{MethodId, NodeId, ObjectId, ObjectTypeId, StatusCode};

use super::cameras::{self, CAMERA_TYPE};
use super::condition::{self, ALARM_TYPE, Condition};
use super::nodes::{Nodes, ROOT, id, own_name};
use super::subscribers::{Refresh, Subscribers};
use crate::clock::unix_ms;
use crate::shared::Shared;

const CAMERAS: &str = "Cameras";
const ALARMS: &str = "Alarms";
const SHELVING: &str = "ShelvingState";

pub(super) struct Plant {
    pub(super) subscribers: Subscribers,
    nodes: Nodes,
    /// The active alarms, by their ids.
    conditions: BTreeMap<u64, Condition>,
    /// Machines and cameras that have a node.
    cameras: BTreeSet<(String, String)>,
    max_shelve_s: u64,
}

impl Plant {
    pub(super) fn new(mut nodes: Nodes, subscribers: Subscribers, max_shelve_s: u64) -> Self {
        let fields = condition::own_fields(&v1::AlarmChange::default());
        nodes.add_type(ALARM_TYPE, ObjectTypeId::AlarmConditionType, &fields);
        let fields = cameras::camera_fields(("", ""), None, 0);
        nodes.add_type(CAMERA_TYPE, ObjectTypeId::BaseObjectType, &fields);
        let parents =
            [(ObjectId::ObjectsFolder.into(), Organizes), (ObjectId::Server.into(), HasNotifier)];
        nodes.add(ROOT, own_name(ROOT), ObjectTypeId::BaseObjectType, &parents);
        for folder in [CAMERAS, ALARMS] {
            nodes.add(folder, own_name(folder), ObjectTypeId::FolderType, &[(id(ROOT), Organizes)]);
        }
        let (conditions, cameras) = Default::default();
        Self { subscribers, nodes, conditions, cameras, max_shelve_s }
    }

    /// The alarm whose node, or whose `ShelvingState`, is `node`.
    pub(super) fn condition(&self, node: &NodeId) -> Option<&Condition> {
        self.conditions.values().find(|condition| {
            let path = condition::path(condition.alarm.id);
            *node == id(&path) || *node == id(&format!("{path}/{SHELVING}"))
        })
    }

    /// Sends the active alarms again.
    pub(super) fn refresh(&mut self, refresh: Refresh) -> Result<(), StatusCode> {
        let mut conditions: Vec<_> = self.conditions.values().collect();
        conditions.sort_by_key(|condition| condition.alarm.sequence);
        let events: Vec<_> = conditions.into_iter().map(|it| it.event.clone()).collect();
        self.subscribers.refresh(refresh, &events)
    }

    /// Shows just these, when the changes that led to them are not known.
    pub(super) fn replace_alarms(&mut self, active: Vec<Entry<AlarmChange>>) {
        for id in std::mem::take(&mut self.conditions).into_keys() {
            self.remove_alarm(&condition::path(id));
        }
        self.show_alarms(active);
        self.subscribers.require_refresh();
    }

    pub(super) fn show_alarms(&mut self, changes: Vec<Entry<AlarmChange>>) {
        let mut events = Vec::new();
        for change in changes {
            let earlier = self.conditions.remove(&change.body.alarm.id);
            let condition = Condition::new(change, earlier, self.max_shelve_s);
            events.push(condition.event.clone());
            let path = condition::path(condition.alarm.id);
            if condition.alarm.active {
                if !self.nodes.has(&path) {
                    self.add_alarm(&path, &condition.alarm);
                }
                self.nodes.set(&path, &condition.event.fields);
                self.conditions.insert(condition.alarm.id, condition);
            } else {
                self.remove_alarm(&path);
            }
        }
        self.subscribers.announce(&events);
    }

    /// A camera stays for as long as the dashboard shows it or it has an active alarm.
    pub(super) fn show_cameras(&mut self, shared: &Shared) {
        let (statuses, now_ms) = (shared.cameras.statuses(), unix_ms());
        let mut present = BTreeMap::new();
        for status in &statuses {
            present.insert((status.machine.clone(), status.camera.clone()), (Some(status), 0));
        }
        for Condition { alarm, .. } in self.conditions.values() {
            present.entry((alarm.machine.clone(), alarm.camera.clone())).or_default().1 += 1;
            if alarm.shelved.is_some() {
                let fields = condition::shelving_fields(alarm, now_ms);
                self.nodes.set(&condition::path(alarm.id), &fields);
            }
        }
        for (machine, camera) in self.cameras.extract_if(.., |key| !present.contains_key(key)) {
            self.nodes.remove(&cameras::path(&machine, &camera));
        }
        for ((machine, camera), (status, active_alarms)) in present {
            let path = self.camera(&machine, &camera);
            self.nodes
                .set(&path, &cameras::camera_fields((&machine, &camera), status, active_alarms));
        }
        self.nodes.set(ROOT, &cameras::service_fields(shared, self.conditions.len()));
    }

    /// Gives the path of a camera's node, which is added if need be.
    fn camera(&mut self, machine: &str, camera: &str) -> String {
        let path = cameras::path(machine, camera);
        if self.cameras.insert((machine.to_owned(), camera.to_owned())) {
            let parents = [(id(CAMERAS), Organizes), (id(ROOT), HasNotifier)];
            let name = own_name(&format!("{machine}/{camera}"));
            self.nodes.add(&path, name, id(CAMERA_TYPE), &parents);
        }
        path
    }

    fn remove_alarm(&mut self, path: &str) {
        self.nodes.remove(path);
        self.nodes.remove(&format!("{path}/{SHELVING}"));
    }

    fn add_alarm(&mut self, path: &str, alarm: &v1::AlarmChange) {
        let camera = self.camera(&alarm.machine, &alarm.camera);
        let parents = [(id(ALARMS), Organizes), (id(&camera), HasCondition)];
        self.nodes.add(path, own_name(&format!("Alarm {}", alarm.id)), id(ALARM_TYPE), &parents);
        self.nodes.add_component(path, MethodId::AcknowledgeableConditionType_Acknowledge);

        let (shelving, parents) = (format!("{path}/{SHELVING}"), [(id(path), HasComponent)]);
        self.nodes.add(&shelving, SHELVING.into(), ObjectTypeId::ShelvedStateMachineType, &parents);
        self.nodes.add_component(&shelving, MethodId::ShelvedStateMachineType_TimedShelve);
        self.nodes.add_component(&shelving, MethodId::ShelvedStateMachineType_Unshelve);
    }
}
