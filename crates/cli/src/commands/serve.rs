//! `serve`: the service.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use clap::builder::BoolishValueParser;
use clap::value_parser;
use meltwatch_server::{
    Config, Identity, Limits, MqttConfig, OpcUaConfig, RecordConfig, Service, TlsConfig,
};

use super::remote::secret;
use crate::device::DeviceArgs;
use crate::models::{self, ModelFile};
use crate::output::{print_json, print_line};
use crate::policy::PolicyArgs;

pub(super) const DEFAULT_DATA: &str = "meltwatch-data";
const DEFAULT_HTTP: ([u8; 4], u16) = ([127, 0, 0, 1], 50080);
/// These only move bytes, and get at most half of the cores. Each camera is scored on its own thread.
const MOST_ASYNC_THREADS: usize = 4;

#[derive(clap::Args)]
#[command(
    after_help = "Ctrl-C or SIGTERM scores what is waiting, and then stops. SIGHUP loads the model files again.\n\n\
    Example:\n  meltwatch serve --model steel.model --data /var/lib/meltwatch"
)]
pub(crate) struct Args {
    /// The model file. Give CAMERA=FILE for each camera that has its own. Without one, frames are only recorded
    #[arg(
        long,
        env = "MELTWATCH_MODEL",
        value_name = "[CAMERA=]FILE",
        required_unless_present = "record"
    )]
    model: Vec<ModelFile>,

    /// Where to serve gRPC; port 0 takes a free one
    #[arg(long, env = "MELTWATCH_LISTEN", value_name = "ADDRESS", value_parser = address)]
    #[arg(default_value = "127.0.0.1:50051")]
    listen: SocketAddr,

    /// Where to serve the dashboard and metrics [default: 127.0.0.1:50080, or else a free port]
    #[arg(long, env = "MELTWATCH_HTTP", value_name = "ADDRESS", value_parser = address)]
    http: Option<SocketAddr>,

    /// The folder of the journal, the database of events and alarms
    #[arg(long, env = "MELTWATCH_DATA", value_name = "DIR", default_value = DEFAULT_DATA)]
    data: PathBuf,

    #[command(flatten)]
    policy: PolicyArgs,

    /// Print the addresses as one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    device: DeviceArgs,

    #[command(flatten)]
    recording: RecordArgs,

    #[command(flatten)]
    security: SecurityArgs,

    #[command(flatten)]
    mqtt: MqttArgs,

    #[command(flatten)]
    opcua: OpcUaArgs,

    #[command(flatten)]
    limits: LimitArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Recording")]
struct RecordArgs {
    /// Write the cameras' frames into this folder, as builds that `train` and `score` read
    #[arg(long, env = "MELTWATCH_RECORD", value_name = "DIR")]
    record: Option<PathBuf>,

    /// How large the recordings grow before the oldest ones without marks go
    #[arg(long, env = "MELTWATCH_RECORD_MB", value_name = "MB", requires = "record")]
    #[arg(default_value_t = (RecordConfig::DEFAULT_BYTES >> 20) as u32, value_parser = value_parser!(u32).range(1..))]
    record_mb: u32,

    /// Keep this share of the layers whole, and of the others only the frames around alarms and indications
    #[arg(
        long,
        env = "MELTWATCH_RECORD_SAMPLE",
        value_name = "SHARE",
        requires = "record",
        requires = "model"
    )]
    record_sample: Option<f64>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Security")]
struct SecurityArgs {
    /// Lines of a name, rights and a secret; or put the lines themselves in MELTWATCH_TOKENS
    #[arg(long, env = "MELTWATCH_TOKENS_FILE", value_name = "FILE")]
    tokens_file: Option<PathBuf>,

    /// The service's certificate chain, for gRPC and HTTP
    #[arg(long, env = "MELTWATCH_TLS_CERT", value_name = "PEM", requires = "tls_key")]
    tls_cert: Option<PathBuf>,

    /// Its private key
    #[arg(long, env = "MELTWATCH_TLS_KEY", value_name = "PEM", requires = "tls_cert")]
    tls_key: Option<PathBuf>,

    /// Require of each client a certificate from this authority
    #[arg(long, env = "MELTWATCH_TLS_CLIENT_CA", value_name = "PEM", requires = "tls_cert")]
    tls_client_ca: Option<PathBuf>,

    /// Accept connections from other computers even without TLS and tokens or client certificates
    #[arg(long, env = "MELTWATCH_ALLOW_INSECURE", value_parser = BoolishValueParser::new())]
    allow_insecure: bool,
}

#[derive(clap::Args)]
#[command(next_help_heading = "MQTT")]
struct MqttArgs {
    /// Publish to this broker: mqtt://host[:port] or mqtts://host[:port]
    #[arg(long, env = "MELTWATCH_MQTT", value_name = "URL", requires = "mqtt_topic")]
    mqtt: Option<String>,

    /// The start of every topic, such as meltwatch/printer-1; each service needs its own
    #[arg(long, env = "MELTWATCH_MQTT_TOPIC", value_name = "TOPIC", requires = "mqtt")]
    mqtt_topic: Option<String>,

    /// Publish every event too: tens a second
    #[arg(long, env = "MELTWATCH_MQTT_EVENTS", value_parser = BoolishValueParser::new())]
    mqtt_events: bool,

    /// The user name at the broker
    #[arg(long, env = "MELTWATCH_MQTT_USER", value_name = "NAME", requires = "mqtt")]
    mqtt_user: Option<String>,

    /// A file that holds the password; or put the password itself in MELTWATCH_MQTT_PASSWORD
    #[arg(long, env = "MELTWATCH_MQTT_PASSWORD_FILE", value_name = "FILE", requires = "mqtt_user")]
    mqtt_password_file: Option<PathBuf>,

    /// Trust a broker whose certificate this authority signed
    #[arg(long, env = "MELTWATCH_MQTT_CA", value_name = "PEM", requires = "mqtt")]
    mqtt_ca: Option<PathBuf>,

    /// A client certificate for the broker
    #[arg(long, env = "MELTWATCH_MQTT_CERT", value_name = "PEM", requires = "mqtt_key")]
    mqtt_cert: Option<PathBuf>,

    /// Its private key
    #[arg(long, env = "MELTWATCH_MQTT_KEY", value_name = "PEM", requires = "mqtt_cert")]
    mqtt_key: Option<PathBuf>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "OPC UA (in a program built with --features opcua)")]
struct OpcUaArgs {
    /// Serve OPC UA here; the flag alone means 127.0.0.1:4840
    #[arg(long, env = "MELTWATCH_OPCUA", value_name = "ADDRESS", value_parser = opcua_address)]
    #[arg(num_args = 0..=1, default_missing_value = "127.0.0.1:4840")]
    opcua: Option<SocketAddr>,

    /// The host that clients connect to [default: that of --opcua, or this computer's name]
    #[arg(long, env = "MELTWATCH_OPCUA_HOST", value_name = "NAME", requires = "opcua")]
    opcua_host: Option<String>,

    /// The server's certificate, as PEM or DER [default: one that it makes in --data]
    #[arg(long, env = "MELTWATCH_OPCUA_CERT", value_name = "FILE", requires = "opcua_key")]
    opcua_cert: Option<PathBuf>,

    /// Its private RSA key
    #[arg(long, env = "MELTWATCH_OPCUA_KEY", value_name = "PEM")]
    #[arg(requires = "opcua_cert", requires = "opcua")]
    opcua_key: Option<PathBuf>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
struct LimitArgs {
    /// Cameras connected at one time
    #[arg(long, env = "MELTWATCH_MAX_CAMERAS", value_name = "N")]
    #[arg(default_value_t = Limits::DEFAULT.cameras as u16, value_parser = value_parser!(u16).range(1..))]
    max_cameras: u16,

    /// Clients that follow alarms or events at one time
    #[arg(long, env = "MELTWATCH_MAX_SUBSCRIBERS", value_name = "N")]
    #[arg(default_value_t = Limits::DEFAULT.subscribers as u16)]
    max_subscribers: u16,

    /// Megabytes of one live camera's frames that may wait for scoring; more are skipped and counted
    #[arg(long, env = "MELTWATCH_QUEUE_MB", value_name = "MB")]
    #[arg(default_value_t = Limits::DEFAULT.queue_bytes >> 20, value_parser = value_parser!(u32).range(1..=2048))]
    queue_mb: u32,

    /// How long a live frame may wait for scoring before it is skipped and counted
    #[arg(long, env = "MELTWATCH_QUEUE_DELAY", value_name = "TIME")]
    #[arg(default_value_t = Limits::DEFAULT.queue_delay.into())]
    queue_delay: humantime::Duration,

    /// How long an interrupted stream can be resumed
    #[arg(long, env = "MELTWATCH_RESUME_WITHIN", value_name = "TIME")]
    #[arg(default_value_t = Limits::DEFAULT.resume_within.into())]
    resume_within: humantime::Duration,

    /// How large the journal grows before its oldest entries go; a larger one is shrunk at the start
    #[arg(long, env = "MELTWATCH_JOURNAL_MB", value_name = "MB")]
    #[arg(default_value_t = (Limits::DEFAULT.journal_bytes >> 20) as u32, value_parser = value_parser!(u32).range(1..))]
    journal_mb: u32,

    /// How long shutdown may take
    #[arg(long, env = "MELTWATCH_DRAIN_WITHIN", value_name = "TIME")]
    #[arg(default_value_t = Limits::DEFAULT.drain_within.into())]
    drain_within: humantime::Duration,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let (config, models, device) =
        (args.config()?, models::load(&args.model)?, args.device.clone());
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    // The OPC UA library signs and reads certificates on these threads, which would hold up frames.
    let threads = (cores / 2).clamp(1, MOST_ASYNC_THREADS) + usize::from(config.opcua.is_some());
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(threads).enable_all().build()?;
    let outcome = runtime.block_on(async {
        let mut signals = Signals::listen()?;
        let service =
            Service::start_with_models(config, models, move |model| Ok(device.engine(model)?))
                .await?;
        announce(&service, &args)?;
        while signals.next_is_reload().await {
            for file in &args.model {
                reload(&service, file).await;
            }
        }
        tracing::info!("shutting down");
        Ok(service.shutdown().await?)
    });
    // Whatever has missed the deadline is not waited for.
    runtime.shutdown_background();
    outcome
}

fn announce(service: &Service, args: &Args) -> anyhow::Result<()> {
    let (grpc, http) = (service.grpc_url(), service.http_url());
    let (model, device) = (Some(service.model().id).filter(|id| !id.is_empty()), service.device());
    let opcua = service.opcua_url();
    tracing::info!(grpc, http, opcua, model, device, data = %args.data.display(), "serving");
    if args.json {
        return print_json(&serde_json::json!({
            "grpc": grpc, "http": http, "opcua": opcua, "model": model, "device": device
        }));
    }
    match model {
        Some(model) => {
            print_line(format_args!("Listening on {grpc}, with model {model} on {device}"))
        }
        None => print_line(format_args!("Listening on {grpc}, without a model: nothing is judged")),
    }?;
    if let Some(folder) = &args.recording.record {
        print_line(format_args!("Recording into {}", folder.display()))?;
    }
    print_line(format_args!("Dashboard at {http}"))?;
    opcua.map_or(Ok(()), |url| print_line(format_args!("OPC UA at {url}")))
}

async fn reload(service: &Service, ModelFile { camera, path }: &ModelFile) {
    let outcome = service.load_model_for(camera.as_deref(), path).await;
    let model = camera.is_none().then(|| service.model().id);
    match outcome {
        Ok(()) => tracing::info!(model, camera, "loaded the model"),
        Err(error) => tracing::error!(model, camera, "kept the old model: {error}"),
    }
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let found = text.to_socket_addrs().map_err(|error| format!("{error}; write host:port"))?;
    found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| "the name has no address".to_owned())
}

fn opcua_address(text: &str) -> Result<SocketAddr, String> {
    address(text.trim_start_matches("opc.tcp://").trim_end_matches('/'))
}

fn identity(certificate: &Option<PathBuf>, key: &Option<PathBuf>) -> Option<Identity> {
    Some(Identity { certificate: certificate.clone()?, key: key.clone()? })
}

impl Args {
    fn config(&self) -> anyhow::Result<Config> {
        let mut config = Config::new(&self.data);
        config.grpc = self.listen;
        config.http = self.http.unwrap_or(DEFAULT_HTTP.into());
        config.http_may_move = self.http.is_none();
        config.policy = self.policy.load()?;
        self.security.apply(&mut config)?;
        config.mqtt = self.mqtt.config()?;
        config.opcua = self.opcua.config();
        config.record = self.recording.record.as_ref().map(RecordConfig::new);
        if let Some(record) = &mut config.record {
            record.bytes = u64::from(self.recording.record_mb) << 20;
            record.sample = self.recording.record_sample.unwrap_or(record.sample);
        }
        self.limits.apply(&mut config.limits);
        Ok(config)
    }
}

impl SecurityArgs {
    fn apply(&self, config: &mut Config) -> anyhow::Result<()> {
        const VARIABLE: &str = "MELTWATCH_TOKENS";
        let file = self.tokens_file.as_deref();
        let origin = || file.map_or(VARIABLE.to_owned(), |file| file.display().to_string());
        let tokens = secret(file, VARIABLE)?.map(|lines| lines.parse());
        config.tokens = tokens.transpose().with_context(origin)?;
        config.tls = identity(&self.tls_cert, &self.tls_key)
            .map(|identity| TlsConfig { identity, client_ca: self.tls_client_ca.clone() });
        config.allow_insecure = self.allow_insecure;
        Ok(())
    }
}

impl MqttArgs {
    fn config(&self) -> anyhow::Result<Option<MqttConfig>> {
        let (Some(url), Some(topic)) = (&self.mqtt, &self.mqtt_topic) else { return Ok(None) };
        let password = secret(self.mqtt_password_file.as_deref(), "MELTWATCH_MQTT_PASSWORD")?;
        let mut config = MqttConfig::new(url, topic);
        config.events = self.mqtt_events;
        config.login = self.mqtt_user.clone().map(|user| (user, password.unwrap_or_default()));
        config.ca.clone_from(&self.mqtt_ca);
        config.identity = identity(&self.mqtt_cert, &self.mqtt_key);
        Ok(Some(config))
    }
}

impl OpcUaArgs {
    fn config(&self) -> Option<OpcUaConfig> {
        let mut config = OpcUaConfig::new(self.opcua?);
        config.host.clone_from(&self.opcua_host);
        config.identity = identity(&self.opcua_cert, &self.opcua_key);
        Some(config)
    }
}

impl LimitArgs {
    fn apply(&self, limits: &mut Limits) {
        /// Longer is as good as for ever, and would overflow a clock.
        const YEAR: Duration = Duration::from_secs(365 * 86_400);
        limits.cameras = self.max_cameras.into();
        limits.subscribers = self.max_subscribers.into();
        limits.queue_bytes = self.queue_mb << 20;
        limits.queue_delay = *self.queue_delay;
        limits.resume_within = *self.resume_within;
        limits.journal_bytes = u64::from(self.journal_mb) << 20;
        limits.drain_within = YEAR.min(*self.drain_within);
    }
}

/// SIGHUP, SIGINT and SIGTERM.
#[cfg(unix)]
struct Signals([tokio::signal::unix::Signal; 3]);

#[cfg(unix)]
impl Signals {
    fn listen() -> std::io::Result<Self> {
        use tokio::signal::unix::{SignalKind as Kind, signal};
        Ok(Self([signal(Kind::hangup())?, signal(Kind::interrupt())?, signal(Kind::terminate())?]))
    }

    async fn next_is_reload(&mut self) -> bool {
        let [hangup, interrupt, terminate] = &mut self.0;
        tokio::select! {
            _ = hangup.recv() => true,
            _ = interrupt.recv() => false,
            _ = terminate.recv() => false,
        }
    }
}

/// Only Ctrl-C.
#[cfg(not(unix))]
struct Signals;

#[cfg(not(unix))]
impl Signals {
    fn listen() -> std::io::Result<Self> {
        Ok(Self)
    }

    async fn next_is_reload(&mut self) -> bool {
        tokio::signal::ctrl_c().await.ok();
        false
    }
}
