//! An OPC UA server: cameras as variables, and alarms as the conditions of Part 9.
//!
//! async-opcua has sessions, subscriptions and nodes, but knows nothing of conditions.

mod cameras;
mod certificate;
mod condition;
mod event;
mod filter;
mod login;
mod methods;
mod nodes;
mod plant;
mod settings;
mod subscribers;
mod user;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use meltwatch_alarms::{AlarmChange, Filter, Page};
use opcua::server::diagnostics::{DiagnosticsNodeManagerBuilder, NamespaceMetadata};
use opcua::server::node_manager::memory::{
    CoreNodeManagerBuilder, InMemoryNodeManagerBuilder, simple_node_manager,
};
use opcua::server::{Server, ServerBuilder};
use tokio::net::TcpListener;
use tokio::time::MissedTickBehavior;

use self::certificate::Certificate;
use self::filter::FilterRewriter;
use self::login::Logins;
use self::methods::Methods;
use self::nodes::{NAMESPACE_URI, Nodes};
use self::plant::Plant;
use self::subscribers::{NewSessions, Subscribers};
use super::sink::{Cursor, Outlet, Sink};
use crate::lock::lock;
use crate::refusal::Refusal;
use crate::shared::Shared;
use crate::{Config, OpcUaConfig, ServiceError};

/// Its name in health.
const NAME: &str = "opcua";
/// Half the shortest publishing interval, so that each can carry an event.
const FEED_EVERY: Duration = Duration::from_millis(50);
const SAMPLE_EVERY: Duration = Duration::from_millis(250);
/// At shutdown, how long clients have to fetch the last events.
const LAST_EVENTS_WITHIN: Duration = Duration::from_secs(1);

pub(super) struct OpcUaServer {
    listener: TcpListener,
    host: String,
    port: u16,
    offers_plain: bool,
    certificate: Certificate,
}

impl OpcUaServer {
    pub(super) async fn bind(config: &Config, opcua: &OpcUaConfig) -> Result<Self, ServiceError> {
        let failed = |cause| ServiceError::Listen { address: opcua.address, cause };
        let listener = TcpListener::bind(opcua.address).await.map_err(failed)?;
        let (host, port) = (settings::host(opcua)?, listener.local_addr().map_err(failed)?.port());
        let certificate = Certificate::prepare(&config.data, opcua.identity.as_ref(), &host)?;
        let offers_plain = opcua.address.ip().is_loopback() || config.allow_insecure;
        Ok(Self { listener, host, port, offers_plain, certificate })
    }

    /// A builder cannot go from one thread to another, so it is made where it is used.
    fn builder(&self, config: &Config) -> ServerBuilder {
        settings::builder(&self.host, self.port, self.offers_plain, &self.certificate)
            .max_sessions(config.limits.subscribers)
            .with_authenticator(Arc::new(Logins(config.tokens.clone())))
    }

    async fn serve(self, shared: &Arc<Shared>) -> Result<(), String> {
        let (server, plant) = build(self.builder(&shared.config), shared)?;
        let mut conditions = Conditions { shared, plant: &plant, sequence: 0 };
        conditions.load_active().await.map_err(|refusal| refusal.to_string())?;
        let mut cursor = Cursor::new(conditions.sequence, Filter::default());
        lock(&plant).show_cameras(shared);

        let follow = async {
            cursor.follow_with_retries(shared, NAME, &mut conditions).await;
            let fetched = async {
                while lock(&plant).subscribers.feed() {
                    tokio::time::sleep(FEED_EVERY).await;
                }
            };
            tokio::time::timeout(LAST_EVENTS_WITHIN, fetched).await.ok();
        };
        // Dropping the server closes its connections.
        tokio::select! {
            outcome = server.run_with(self.listener) => outcome,
            () = follow => Ok(()),
            () = every(FEED_EVERY, || _ = lock(&plant).subscribers.feed()) => Ok(()),
            () = every(SAMPLE_EVERY, || lock(&plant).show_cameras(shared)) => Ok(()),
            () = every(certificate::KEEP_CLIENTS_FOR, || self.certificate.forget_clients()) => Ok(()),
        }
    }
}

#[tonic::async_trait]
impl Outlet for OpcUaServer {
    fn url(&self) -> Option<String> {
        Some(settings::url(&self.host, self.port))
    }

    async fn run(self: Box<Self>, shared: Arc<Shared>) {
        if let Err(cause) = self.serve(&shared).await {
            shared.undelivered.set(NAME, &cause);
        }
    }
}

/// Turns alarm changes into conditions.
struct Conditions<'a> {
    shared: &'a Shared,
    plant: &'a Mutex<Plant>,
    /// The last change that the plant shows.
    sequence: u64,
}

impl Conditions<'_> {
    async fn load_active(&mut self) -> Result<(), Refusal> {
        let active = self.shared.store.active_alarms(Filter::default()).await?;
        self.sequence = active.after;
        lock(self.plant).replace_alarms(active.entries);
        Ok(())
    }
}

impl Sink<AlarmChange> for Conditions<'_> {
    async fn deliver(&mut self, mut page: Page<AlarmChange>) -> Result<(), Refusal> {
        if page.lost > 0 {
            self.load_active().await?;
        }
        page.entries.retain(|change| change.sequence > self.sequence);
        self.sequence = self.sequence.max(page.after);
        lock(self.plant).show_alarms(page.entries);
        Ok(())
    }
}

fn build(
    builder: ServerBuilder,
    shared: &Arc<Shared>,
) -> Result<(Server, Arc<Mutex<Plant>>), String> {
    let namespace =
        NamespaceMetadata { namespace_uri: NAMESPACE_URI.to_owned(), ..Default::default() };
    let new_sessions = Arc::new(NewSessions::default());
    let (server, handle) = builder
        .with_type_tree_getter(new_sessions.clone())
        // A call goes to the first manager that claims its method, so ours precedes the core's.
        .without_node_managers()
        .with_node_manager(Methods::new)
        .with_node_manager(InMemoryNodeManagerBuilder::new(CoreNodeManagerBuilder))
        .with_node_manager(DiagnosticsNodeManagerBuilder)
        .with_node_manager(simple_node_manager(namespace, "meltwatch"))
        .build()?;
    FilterRewriter::precede(&mut handle.info().type_loaders.write());
    let subscribers = Subscribers::new(&handle, new_sessions);
    let plant = Plant::new(Nodes::new(&handle)?, subscribers, shared.config.policy.max_shelve_s());
    let plant = Arc::new(Mutex::new(plant));
    let methods = handle.node_managers().get_of_type::<Methods>().ok_or("there are no methods")?;
    methods.attach(Arc::clone(&plant), shared.recorder.clone());
    Ok((server, plant))
}

/// Never returns.
async fn every(period: Duration, mut work: impl FnMut()) {
    let mut ticks = tokio::time::interval(period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        work();
    }
}
