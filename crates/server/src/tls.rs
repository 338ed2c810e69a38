//! TLS settings from PEM files.

use std::path::Path;
use std::sync::Arc;

use meltwatch_tls::{self as certificate, provider};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::sign::SingleCertAndKey;
use tokio_rustls::rustls::{ClientConfig, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::{Identity, ServiceError, TlsConfig};

const SUPPORTED: &str = "ring supports the default versions of TLS";

/// One acceptor for each ALPN protocol.
pub(crate) fn acceptors<const N: usize>(
    config: &TlsConfig,
    protocols: [&str; N],
) -> Result<[TlsAcceptor; N], ServiceError> {
    let clients = match &config.client_ca {
        Some(path) => {
            let roots = certificate::authorities(path)?.into();
            (WebPkiClientVerifier::builder_with_provider(roots, provider()).build()).map_err(
                |error| ServiceError::Pem { path: path.clone(), cause: error.to_string() },
            )?
        }
        None => WebPkiClientVerifier::no_client_auth(),
    };
    let Identity { certificate: chain, key } = &config.identity;
    let identity = certificate::identity(chain, key)?;
    if let Some(flaw) = certificate::server_flaw(&identity) {
        tracing::warn!("most clients will refuse {}: the certificate {flaw}", chain.display());
    }
    let server = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .expect(SUPPORTED)
        .with_client_cert_verifier(clients)
        .with_cert_resolver(Arc::new(SingleCertAndKey::from(identity)));
    Ok(protocols.map(|protocol| {
        let mut server = server.clone();
        server.alpn_protocols = vec![protocol.into()];
        Arc::new(server).into()
    }))
}

pub(crate) fn connector(
    ca: &Path,
    identity: Option<&Identity>,
) -> Result<TlsConnector, ServiceError> {
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .expect(SUPPORTED)
        .with_root_certificates(certificate::authorities(ca)?);
    let client = match identity {
        Some(Identity { certificate: chain, key }) => {
            let identity = SingleCertAndKey::from(certificate::identity(chain, key)?);
            builder.with_client_cert_resolver(Arc::new(identity))
        }
        None => builder.with_no_client_auth(),
    };
    Ok(Arc::new(client).into())
}
