//! TLS settings from PEM files.

use std::path::Path;
use std::sync::Arc;

use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::{Identity, ServiceError, TlsConfig};

/// For a listener that speaks the ALPN `protocol`.
pub(crate) fn acceptor(config: &TlsConfig, protocol: &str) -> Result<TlsAcceptor, ServiceError> {
    let clients = match &config.client_ca {
        Some(path) => WebPkiClientVerifier::builder_with_provider(roots(path)?, provider())
            .build()
            .map_err(|error| unusable(path, error))?,
        None => WebPkiClientVerifier::no_client_auth(),
    };
    let Identity { certificate, key } = &config.identity;
    let (chain, private_key) = (certificates(certificate)?, private_key(key)?);
    let mut server = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .and_then(|tls| tls.with_client_cert_verifier(clients).with_single_cert(chain, private_key))
        .map_err(|error| unusable(key, error))?;
    server.alpn_protocols = vec![protocol.into()];
    Ok(Arc::new(server).into())
}

pub(crate) fn connector(
    ca: &Path,
    identity: Option<&Identity>,
) -> Result<TlsConnector, ServiceError> {
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| unusable(ca, error))?
        .with_root_certificates(roots(ca)?);
    let client = match identity {
        Some(Identity { certificate, key }) => builder
            .with_client_auth_cert(certificates(certificate)?, private_key(key)?)
            .map_err(|error| unusable(key, error))?,
        None => builder.with_no_client_auth(),
    };
    Ok(Arc::new(client).into())
}

#[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds with cc alone")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn roots(path: &Path) -> Result<Arc<RootCertStore>, ServiceError> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(path)? {
        roots.add(certificate).map_err(|error| unusable(path, error))?;
    }
    Ok(Arc::new(roots))
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, ServiceError> {
    let pem = std::fs::read(path).map_err(|error| unusable(path, error))?;
    let chain = CertificateDer::pem_slice_iter(&pem).collect::<Result<Vec<_>, _>>();
    let chain = chain.ok().filter(|chain| !chain.is_empty());
    chain.ok_or_else(|| unusable(path, "it holds no certificate in PEM"))
}

/// The parser's own errors quote the file, which is secret.
fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, ServiceError> {
    let pem = std::fs::read(path).map_err(|error| unusable(path, error))?;
    PrivateKeyDer::from_pem_slice(&pem)
        .map_err(|_| unusable(path, "it holds no unencrypted private key in PEM"))
}

fn unusable(path: &Path, cause: impl ToString) -> ServiceError {
    ServiceError::Pem { path: path.to_owned(), cause: cause.to_string() }
}
