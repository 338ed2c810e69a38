//! The server's name, endpoints and limits.

use std::net::{IpAddr, Ipv6Addr};

use opcua::crypto::{SecurityPolicy, X509Data};
use opcua::server::{ServerBuilder, ServerEndpoint};
use opcua::types::{BuildInfo, MessageSecurityMode};

use super::certificate::Certificate;
use crate::{OpcUaConfig, ServiceError};

const PRODUCT: &str = "meltwatch";
const PRODUCT_URI: &str = "urn:meltwatch";
/// All that the standard has not deprecated.
const POLICIES: [SecurityPolicy; 3] = [
    SecurityPolicy::Basic256Sha256,
    SecurityPolicy::Aes128Sha256RsaOaep,
    SecurityPolicy::Aes256Sha256RsaPss,
];
const MAX_ITEM_QUEUE: usize = 1000;
/// Keeps a message of alarms near 100 KB.
const MAX_NOTIFICATIONS_IN_A_MESSAGE: u64 = 100;

/// The host that clients are told to connect to.
pub(super) fn host(config: &OpcUaConfig) -> Result<String, ServiceError> {
    let ip = config.address.ip();
    let host = match &config.host {
        Some(host) => host.trim_matches(['[', ']']).to_owned(),
        None if ip.is_unspecified() => X509Data::computer_hostnames().pop().unwrap_or_default(),
        None => ip.to_string(),
    };
    let is_name = |host: &str| {
        !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c))
    };
    if is_name(&host) || host.parse::<IpAddr>().is_ok() {
        return Ok(host);
    }
    let cause =
        format!("{host:?} is not a host; give --opcua-host a name or address without a port");
    Err(ServiceError::OpcUa(cause))
}

pub(super) fn url(host: &str, port: u16) -> String {
    format!("opc.tcp://{}:{port}/", in_url(host))
}

fn in_url(host: &str) -> String {
    if host.parse::<Ipv6Addr>().is_ok() { format!("[{host}]") } else { host.to_owned() }
}

pub(super) fn builder(
    host: &str,
    port: u16,
    offers_plain: bool,
    certificate: &Certificate,
) -> ServerBuilder {
    let mut builder = ServerBuilder::new()
        .application_name(PRODUCT)
        .application_uri(&certificate.application_uri)
        .product_uri(PRODUCT_URI)
        .build_info(BuildInfo {
            product_uri: PRODUCT_URI.into(),
            product_name: PRODUCT.into(),
            software_version: env!("CARGO_PKG_VERSION").into(),
            ..BuildInfo::default()
        })
        .host(in_url(host))
        .port(port)
        .discovery_urls(vec![url(host, port)])
        .pki_dir(&certificate.folder)
        .certificate_path(&certificate.der)
        .private_key_path(&certificate.key)
        // As with TLS and tokens, it is the login that admits a client.
        .trust_client_certs(true);
    for policy in POLICIES {
        let endpoint = ServerEndpoint::new("/", policy, MessageSecurityMode::SignAndEncrypt, &[]);
        builder = builder.add_endpoint(policy.to_string(), endpoint);
    }
    if offers_plain {
        builder = builder.add_endpoint("None", ServerEndpoint::new_none("/", &[]));
    }
    let limits = &mut builder.limits_mut().subscriptions;
    limits.max_monitored_item_queue_size = MAX_ITEM_QUEUE;
    limits.max_notifications_per_publish = MAX_NOTIFICATIONS_IN_A_MESSAGE;
    // The library drops messages beyond this, and a client may ask for one event in each.
    limits.max_queued_notifications = 2 * MAX_ITEM_QUEUE;
    builder
}
