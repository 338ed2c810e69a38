//! A connection to the service.

use std::path::{Path, PathBuf};
use std::time::Duration;

use tonic::metadata::AsciiMetadataValue;
use tonic::service::{Interceptor, interceptor::InterceptedService};
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Request, Status};

use crate::error::root_cause;
use crate::v1::ingest_service_client::IngestServiceClient;
use crate::v1::monitor_service_client::MonitorServiceClient;
use crate::v1::operator_service_client::OperatorServiceClient;
use crate::v1::part_service_client::PartServiceClient;
use crate::v1::review_service_client::ReviewServiceClient;
use crate::v1::{AcknowledgeAlarmRequest, AcknowledgeAlarmResponse};
use crate::{ClientError, STREAM_WINDOW_BYTES};
use meltwatch_tls::{self as certificate, Peer, UnusableFile};

/// The metadata that names the change of an alarm which a person saw before they acknowledged it.
pub const SEEN_KEY: &str = "meltwatch-seen";

const PATIENCE: Duration = Duration::from_secs(10);

/// Where the service is, and how to prove who is calling.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct ClientOptions {
    /// `http://host:port` or `https://host:port`. Without a scheme, `ca_pem` decides.
    pub url: String,
    /// A bearer token.
    pub token: Option<String>,
    /// The authority that signed the service's certificate.
    pub ca_pem: Option<Vec<u8>>,
    /// A certificate chain and its private key, for mutual TLS.
    pub identity_pem: Option<(Vec<u8>, Vec<u8>)>,
    /// Where `ca_pem` came from, for messages.
    ca_file: Option<PathBuf>,
}

impl ClientOptions {
    /// Neither TLS nor a token.
    pub fn new(url: impl ToString) -> Self {
        Self { url: url.to_string(), ..Self::default() }
    }

    /// Sets `ca_pem` from a file. An error names the file and what it lacks.
    pub fn load_ca(&mut self, path: &Path) -> Result<(), ClientError> {
        certificate::authorities(path)?;
        (self.ca_pem, self.ca_file) = (Some(certificate::read_pem(path)?), Some(path.to_owned()));
        Ok(())
    }

    /// Sets `identity_pem` from two files. An error names the file at fault and what it lacks.
    pub fn load_identity(&mut self, chain: &Path, key: &Path) -> Result<(), ClientError> {
        certificate::identity(chain, key)?;
        self.identity_pem = Some((certificate::read_pem(chain)?, certificate::read_pem(key)?));
        Ok(())
    }

    fn endpoint(&self) -> Result<Endpoint, String> {
        let url = match (self.url.contains("://"), &self.ca_pem) {
            (true, _) => self.url.clone(),
            (false, None) => format!("http://{}", self.url),
            (false, Some(_)) => format!("https://{}", self.url),
        };
        let endpoint = Endpoint::from_shared(url)
            .map_err(|error| format!("{:?} is not a URL: {}", self.url, root_cause(&error)))?
            .connect_timeout(PATIENCE)
            .tcp_nodelay(true)
            .initial_stream_window_size(STREAM_WINDOW_BYTES / 8)
            .initial_connection_window_size(8 * STREAM_WINDOW_BYTES)
            .http2_keep_alive_interval(PATIENCE)
            .keep_alive_timeout(PATIENCE);
        match (endpoint.uri().scheme_str(), &self.ca_pem) {
            (Some("http"), None) if self.identity_pem.is_none() => Ok(endpoint),
            (Some("http"), _) => Err(format!("certificates need https://, not {}", self.url)),
            (Some("https"), Some(ca)) => {
                let mut tls = ClientTlsConfig::new()
                    .ca_certificate(Certificate::from_pem(ca))
                    .timeout(PATIENCE);
                if let Some((chain, key)) = &self.identity_pem {
                    tls = tls.identity(Identity::from_pem(chain, key));
                }
                endpoint
                    .tls_config(tls)
                    .map_err(|error| format!("unusable certificate or key: {}", root_cause(&error)))
            }
            (Some("https"), None) => {
                Err(format!("{} needs the certificate of the authority to trust", self.url))
            }
            _ => Err(format!("{} must begin with http:// or https://", self.url)),
        }
    }
}

impl From<UnusableFile> for ClientError {
    fn from(error: UnusableFile) -> Self {
        Self::Options(error.to_string())
    }
}

/// Adds the token to each call.
#[derive(Debug, Clone)]
pub struct Bearer(Option<AsciiMetadataValue>);

impl Bearer {
    fn new(token: Option<&str>) -> Result<Self, ClientError> {
        let Some(token) = token else { return Ok(Self(None)) };
        let mut value = AsciiMetadataValue::try_from(format!("Bearer {token}"))
            .map_err(|_| ClientError::Options("a token is one line of ASCII".to_owned()))?;
        value.set_sensitive(true);
        Ok(Self(Some(value)))
    }
}

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(value) = &self.0 {
            request.metadata_mut().insert("authorization", value.clone());
        }
        Ok(request)
    }
}

/// What carries the calls of a [`Client`].
pub type Transport = InterceptedService<Channel, Bearer>;

/// A connection to the service, made again by the next call when it breaks. Clones share it.
#[derive(Debug, Clone)]
pub struct Client {
    transport: Transport,
}

impl Client {
    /// Fails unless the service can be reached now.
    pub async fn connect(options: &ClientOptions) -> Result<Self, ClientError> {
        let bearer = Bearer::new(options.token.as_deref())?;
        let endpoint = options.endpoint().map_err(ClientError::Options)?;
        let channel = endpoint.connect().await.map_err(|error| ClientError::Connect {
            url: options.url.clone(),
            cause: certificate::explain(&error, Peer::Service, options.ca_file.as_deref()),
        })?;
        Ok(Self { transport: InterceptedService::new(channel, bearer) })
    }

    /// The camera's calls.
    pub fn ingest(&self) -> IngestServiceClient<Transport> {
        IngestServiceClient::new(self.transport())
    }

    /// The calls that read the journal.
    pub fn monitor(&self) -> MonitorServiceClient<Transport> {
        MonitorServiceClient::new(self.transport())
    }

    /// The calls that follow the verdicts on the parts.
    pub fn parts(&self) -> PartServiceClient<Transport> {
        PartServiceClient::new(self.transport())
    }

    /// The calls that act on alarms.
    pub fn operator(&self) -> OperatorServiceClient<Transport> {
        OperatorServiceClient::new(self.transport())
    }

    /// Acknowledges an alarm. With `seen`, the number of the change that the person saw, that is refused
    /// if a separate or a worse fault has joined the alarm since.
    pub async fn acknowledge(
        &self,
        request: AcknowledgeAlarmRequest,
        seen: Option<u64>,
    ) -> Result<AcknowledgeAlarmResponse, ClientError> {
        let mut request = Request::new(request);
        if let Some(seen) = seen {
            request.metadata_mut().insert(SEEN_KEY, seen.into());
        }
        Ok(self.operator().acknowledge_alarm(request).await?.into_inner())
    }

    /// The calls that give and list marks.
    pub fn review(&self) -> ReviewServiceClient<Transport> {
        ReviewServiceClient::new(self.transport())
    }

    /// For the clients of standard services, such as health.
    pub fn transport(&self) -> Transport {
        self.transport.clone()
    }
}
