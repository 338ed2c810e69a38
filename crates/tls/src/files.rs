//! Reading and checking PEM files.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio_rustls::rustls::client::verify_server_name;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use tokio_rustls::rustls::server::ParsedCertificate;
use tokio_rustls::rustls::sign::CertifiedKey;
use tokio_rustls::rustls::{CertificateError, Error, RootCertStore};

use super::handshake::flaw;

/// A certificate or key that cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("cannot use {}: {cause}", path.display())]
pub struct UnusableFile {
    /// The file at fault.
    pub path: PathBuf,
    /// What it lacks.
    pub cause: String,
}

fn unusable(path: &Path, cause: impl ToString) -> UnusableFile {
    UnusableFile { path: path.to_owned(), cause: cause.to_string() }
}

/// The cryptography of all TLS here.
#[expect(deprecated, reason = "ring has no post-quantum key exchange, but builds with cc alone")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

/// The text of a PEM file, as ASCII without indentation.
pub fn read_pem(path: &Path) -> Result<Vec<u8>, UnusableFile> {
    let mut bytes = std::fs::read(path).map_err(|error| unusable(path, error))?;
    if matches!(bytes[..], [0x30, 0x81 | 0x82, ..]) {
        let cause = "it is DER or PKCS #12, not PEM; convert it with `openssl x509 -inform der`, \
            `openssl pkey -inform der` or `openssl pkcs12 -nodes`";
        return Err(unusable(path, cause));
    }
    // PEM is ASCII, so this undoes both a byte-order mark and UTF-16.
    bytes.retain(|byte| (1..0x80).contains(byte));
    let lines = bytes.split(|byte| b"\r\n".contains(byte)).map(<[u8]>::trim_ascii);
    Ok(lines.filter(|line| !line.is_empty()).flat_map(|line| [line, b"\n"].concat()).collect())
}

/// The authorities to trust.
pub fn authorities(path: &Path) -> Result<RootCertStore, UnusableFile> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(path)? {
        roots.add(certificate).map_err(|error| unusable_certificate(path, &error))?;
    }
    Ok(roots)
}

/// A certificate chain, with the key that belongs to its first certificate.
pub fn identity(chain_path: &Path, key_path: &Path) -> Result<CertifiedKey, UnusableFile> {
    let chain = certificates(chain_path)?;
    let key = provider().key_provider.load_private_key(private_key(key_path)?).map_err(|_| {
        let cause = "the key must be RSA of 2048 to 4096 bits, ECDSA on P-256 or P-384, or Ed25519; \
            make one with `openssl genpkey -algorithm ec -pkeyopt ec_paramgen_curve:P-256`";
        unusable(key_path, cause)
    })?;
    let identity = CertifiedKey::new(chain, key);
    match identity.keys_match() {
        Ok(()) => Ok(identity),
        Err(Error::InconsistentKeys(_)) => {
            let chain = chain_path.display();
            let cause = format!(
                "it is not the key of the first certificate in {chain}; give the key with which that \
                 was requested, and put a certificate before those of its authorities"
            );
            Err(unusable(key_path, cause))
        }
        Err(error) => Err(unusable_certificate(chain_path, &error)),
    }
}

/// Why most clients will refuse a server that has this identity, whatever name they ask for.
pub fn server_flaw(identity: &CertifiedKey) -> Option<String> {
    let certificate = ParsedCertificate::try_from(identity.cert.first()?).ok()?;
    match verify_server_name(&certificate, &"nobody.invalid".try_into().ok()?) {
        Err(Error::InvalidCertificate(error)) => match &error {
            CertificateError::NotValidForNameContext { presented, .. } if presented.is_empty() => {
                Some(flaw(&error, None))
            }
            _ => None,
        },
        _ => None,
    }
}

fn unusable_certificate(path: &Path, error: &Error) -> UnusableFile {
    match error {
        Error::InvalidCertificate(error) => {
            unusable(path, format!("the certificate {}", flaw(error, None)))
        }
        error => unusable(path, error),
    }
}

/// Never empty.
fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, UnusableFile> {
    let pem = read_pem(path)?;
    let cause = match CertificateDer::pem_slice_iter(&pem).collect::<Result<Vec<_>, _>>() {
        Ok(chain) if !chain.is_empty() => return Ok(chain),
        Err(_) => "its PEM is damaged or cut short; copy it again",
        _ if has(&pem, "PRIVATE KEY-----") => "it holds a private key, but no certificate",
        _ if has(&pem, "CERTIFICATE REQUEST-----") => {
            "it holds a request for a certificate; give the certificate that was issued for it"
        }
        _ => "it holds no certificate in PEM, which begins with -----BEGIN CERTIFICATE-----",
    };
    Err(unusable(path, cause))
}

/// The parser's own errors quote the file, which is secret.
fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, UnusableFile> {
    let pem = read_pem(path)?;
    let cause = match PrivateKeyDer::from_pem_slice(&pem) {
        _ if has(&pem, "ENCRYPTED PRIVATE KEY-----") || has(&pem, "Proc-Type: 4,ENCRYPTED") => {
            "the key has a passphrase; remove it with `openssl pkey -in old.key -out new.key`"
        }
        Ok(key) => return Ok(key),
        _ if has(&pem, "CERTIFICATE-----") => "it holds a certificate, but no private key",
        _ => "it holds no whole private key in PEM, which begins with -----BEGIN PRIVATE KEY-----",
    };
    Err(unusable(path, cause))
}

fn has(pem: &[u8], words: &str) -> bool {
    pem.windows(words.len()).any(|window| window == words.as_bytes())
}
