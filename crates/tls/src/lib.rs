//! Certificates and keys, with errors that say which one is at fault, what it lacks and how to make
//! a right one. The client and the service share this, and it is no part of the stable interface.

mod files;
mod handshake;

pub use files::{UnusableFile, authorities, identity, provider, read_pem, server_flaw};
pub use handshake::{Peer, explain, is_about_certificates};

/// `openssl x509 -req` leaves the extensions out unless it is told otherwise, as in mosquitto-tls(7).
const ISSUE_AGAIN: &str = "issue it again with `openssl req -x509 -CA ca.pem -CAkey ca.key \
    -key own.key -out own.pem -days 365 -subj /CN=NAME -addext subjectAltName=DNS:NAME \
    -addext basicConstraints=CA:FALSE` (for an address, IP:ADDRESS in place of DNS:NAME)";
