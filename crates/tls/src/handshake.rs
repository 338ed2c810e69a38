//! Why a TLS handshake failed.

use std::error::Error;
use std::io;
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use tokio_rustls::rustls::pki_types::UnixTime;
use tokio_rustls::rustls::{self, AlertDescription as Alert, CertificateError};

use super::ISSUE_AGAIN;

/// The other end of a connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Peer {
    Broker,
    Client,
    Service,
}

impl Peer {
    /// What it is called, the flag of the authority that we check it with, and that of the
    /// certificate that we show it.
    fn words(self) -> [&'static str; 3] {
        match self {
            Self::Broker => ["the broker", "--mqtt-ca", "--mqtt-cert"],
            Self::Client => ["the client", "--tls-client-ca", "--tls-cert"],
            Self::Service => ["the service", "--ca", "--cert"],
        }
    }
}

/// The innermost cause of a failed connection to `peer`, in plain words if it lies in TLS. `ca` is
/// the file of the authorities that we trust, where known.
pub fn explain(error: &(dyn Error + 'static), peer: Peer, ca: Option<&Path>) -> String {
    let [peer, ca_flag, own_flag] = peer.words();
    let ca = ca.map_or_else(|| format!("the file of {ca_flag}"), |ca| ca.display().to_string());
    let cause = innermost(error);
    match cause.downcast_ref() {
        Some(rustls::Error::InvalidCertificate(error)) => {
            format!("{peer}'s certificate {}", flaw(error, Some(&ca)))
        }
        Some(rustls::Error::NoCertificatesPresented) => {
            format!("{peer} sent no certificate; it needs one from an authority in {ca}")
        }
        Some(rustls::Error::AlertReceived(Alert::CertificateRequired)) => {
            format!("{peer} requires a client certificate; give one with {own_flag}")
        }
        Some(rustls::Error::AlertReceived(alert)) if rejects_certificate(*alert) => format!(
            "{peer} refused the certificate of {own_flag} ({alert:?}); that must be in date, and \
             issued by an authority that {peer} trusts"
        ),
        Some(rustls::Error::InvalidMessage(_)) => format!("{peer} does not speak TLS here"),
        _ => cause.to_string(),
    }
}

/// Whether the connection failed on a certificate, so that waiting will not help.
pub fn is_about_certificates(error: &(dyn Error + 'static)) -> bool {
    match innermost(error).downcast_ref() {
        Some(rustls::Error::InvalidCertificate(_)) => true,
        Some(rustls::Error::AlertReceived(alert)) => rejects_certificate(*alert),
        _ => false,
    }
}

fn rejects_certificate(alert: Alert) -> bool {
    matches!(
        alert,
        Alert::BadCertificate
            | Alert::CertificateExpired
            | Alert::CertificateRequired
            | Alert::CertificateRevoked
            | Alert::CertificateUnknown
            | Alert::DecryptError
            | Alert::UnknownCA
            | Alert::UnsupportedCertificate
    )
}

/// The `source` of an [`io::Error`] passes over the error that it wraps.
fn innermost<'a>(mut error: &'a (dyn Error + 'static)) -> &'a (dyn Error + 'static) {
    loop {
        error = match error.downcast_ref().and_then(io::Error::get_ref) {
            Some(wrapped) => wrapped,
            None => match error.source() {
                Some(source) => source,
                None => return error,
            },
        };
    }
}

/// Goes on from "the certificate". `ca` names the authorities that it was checked against.
pub(super) fn flaw(error: &CertificateError, ca: Option<&str>) -> String {
    // rustls passes the rarer errors of webpki on without a type that can be matched.
    let is = |name: &str| format!("{error:?}").contains(name);
    let lack = match error {
        CertificateError::UnknownIssuer | CertificateError::BadSignature => {
            let ca = ca.unwrap_or("the trusted file");
            return format!(
                "was not issued by an authority in {ca}; put the issuer's certificate there"
            );
        }
        CertificateError::NotValidYetContext { not_before, .. } => {
            return format!("is not valid before {}; check both clocks", date(*not_before));
        }
        CertificateError::BadEncoding => return "is damaged; copy it again".to_owned(),
        CertificateError::ExpiredContext { not_after, .. } => {
            format!("expired on {}", date(*not_after))
        }
        CertificateError::NotValidForNameContext { presented, .. } if presented.is_empty() => {
            "lacks a subjectAltName, and its common name does not count".to_owned()
        }
        CertificateError::NotValidForNameContext { expected, presented } => {
            let names = presented.iter().map(|name| bare_name(name)).collect::<Vec<_>>().join(", ");
            format!("is for {names}, not for {}; connect by such a name, or", expected.to_str())
        }
        CertificateError::InvalidPurposeContext { required, .. } => {
            format!("has an extendedKeyUsage that does not allow {required}")
        }
        _ if is("UnsupportedCertVersion") => {
            "is X.509 version 1, and must be version 3 with a subjectAltName".to_owned()
        }
        _ if is("CaUsedAsEndEntity") => {
            "is that of an authority (basicConstraints CA:TRUE)".to_owned()
        }
        _ if is("UnsupportedSignatureAlgorithm") => {
            "is signed with an algorithm that is not accepted, such as SHA-1".to_owned()
        }
        error => format!("cannot be used ({error})"),
    };
    let joint = if lack.ends_with(", or") { "" } else { ";" };
    format!("{lack}{joint} {ISSUE_AGAIN}")
}

/// rustls gives a name as `DnsName("printer-1")` or `IpAddress(10.0.0.7)`.
fn bare_name(name: &str) -> &str {
    name.split_once('(').map_or(name, |(_, inner)| inner.trim_matches([')', '"']))
}

fn date(time: UnixTime) -> impl std::fmt::Display {
    humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(time.as_secs()))
}
