use std::path::Path;
use std::sync::Arc;

use meltwatch_api::{Client, ClientOptions, v1};
use meltwatch_server::{Identity, TlsConfig};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use tokio_rustls::{TlsConnector, rustls};
use tonic::Code;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};
use tonic_reflection::pb::{v1 as reflection, v1alpha as older_reflection};

use crate::support::{JSON, Plant, faulty, http};

const RIGHTS: [&str; 3] = ["ingest", "read", "acknowledge"];
const ROUTES: [(&str, &str); 11] = [
    ("read", "GET /metrics"),
    ("read", "GET /api/status"),
    ("read", "GET /api/live?machine=m&camera=c"),
    ("read", "GET /api/builds"),
    ("read", "GET /api/build?build=b"),
    ("read", "GET /api/evidence?alarm=1"),
    ("read", "GET /api/marks"),
    ("acknowledge", "POST /api/marks"),
    ("read", "GET /report?build=b"),
    ("acknowledge", "POST /api/alarms/1/acknowledge"),
    ("acknowledge", "POST /api/alarms/1/shelve"),
];

/// Calls every guarded method, and gives the right that it needs, its name and its refusal.
async fn call_all(client: &Client) -> Vec<(&'static str, &'static str, Option<Code>)> {
    macro_rules! calls {
        ($($right:literal: $service:expr => $($method:ident($request:expr)),+;)+) => {
            vec![$($((
                $right,
                stringify!($method),
                $service.$method($request).await.err().map(|status| status.code()),
            )),+),+]
        };
    }
    use older_reflection::server_reflection_client::ServerReflectionClient as OlderReflection;
    use reflection::server_reflection_client::ServerReflectionClient as Reflection;
    calls! {
        "ingest": client.ingest() => stream_frames(tokio_stream::empty());
        "read": client.monitor() =>
            watch_alarms(v1::WatchAlarmsRequest::default()),
            list_active_alarms(v1::ListActiveAlarmsRequest::default()),
            list_alarms(v1::ListAlarmsRequest::default()),
            watch_events(v1::WatchEventsRequest::default()),
            list_events(v1::ListEventsRequest::default()),
            get_film(v1::GetFilmRequest::default()),
            list_layers(v1::ListLayersRequest::default()),
            get_model(v1::GetModelRequest::default());
        "read": client.parts() => watch_layers(v1::WatchLayersRequest::default());
        "acknowledge": client.operator() =>
            acknowledge_alarm(v1::AcknowledgeAlarmRequest { by: "kim".into(), ..Default::default() }),
            shelve_alarm(v1::ShelveAlarmRequest { by: "kim".into(), ..Default::default() });
        "read": client.review() => list_marks(v1::ListMarksRequest::default());
        "acknowledge": client.review() => add_mark(v1::AddMarkRequest {
            subject: Some(v1::add_mark_request::Subject::AlarmId(1)),
            ..v1::AddMarkRequest::default().with_judgement("real").with_by("kim")
        });
        "read": Reflection::new(client.transport()) => server_reflection_info(tokio_stream::empty());
        "read": OlderReflection::new(client.transport()) => server_reflection_info(tokio_stream::empty());
    }
}

fn is_served(code: Option<Code>) -> bool {
    matches!(code, None | Some(Code::NotFound))
}

fn secret(right: &str) -> String {
    format!("secret-of-the-{right}-token")
}

#[tokio::test]
async fn every_method_and_route_needs_a_token_with_its_right() {
    let tokens = RIGHTS.map(|right| format!("{right}er {right} {}", secret(right))).join("\n");
    let plant = Plant::start(|config| config.tokens = Some(tokens.parse().unwrap())).await;
    for holder in [None, Some("unknown")].into_iter().chain(RIGHTS.map(Some)) {
        let is_known = holder.is_some_and(|holder| RIGHTS.contains(&holder));
        let refusal =
            if is_known { (Code::PermissionDenied, 403) } else { (Code::Unauthenticated, 401) };
        let mut options = ClientOptions::new(plant.service.grpc_url());
        options.token = holder.map(secret);
        let client = Client::connect(&options).await.unwrap();
        for (right, method, code) in call_all(&client).await {
            let is_right =
                if holder == Some(right) { is_served(code) } else { code == Some(refusal.0) };
            assert!(is_right, "{method} with {holder:?}: {code:?}");
        }
        HealthClient::new(client.transport()).check(HealthCheckRequest::default()).await.unwrap();

        let header = options.token.map(|token| format!("Authorization: Bearer {token}"));
        let headers: Vec<&str> = header.as_deref().into_iter().chain([JSON]).collect();
        for (right, route) in ROUTES {
            let body = match route {
                "POST /api/marks" => r#"{"alarm_id": 1, "judgement": "real"}"#,
                _ if route.starts_with("POST") => r#"{"duration_s": 1}"#,
                _ => "",
            };
            let (status, body) = plant.http(route, &headers, body).await;
            let expected = if holder == Some(right) { [200, 404] } else { [refusal.1; 2] };
            assert!(expected.contains(&status), "{route} with {holder:?}: {status} {body}");
        }
    }
    assert!(plant.get("/").await.contains("<html") && plant.get("/healthz").await == "ok\n");
}

#[tokio::test]
async fn no_method_of_the_proto_files_is_left_out_above() {
    let proto = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../proto/meltwatch/v1");
    let text = |file: std::io::Result<std::fs::DirEntry>| std::fs::read_to_string(file?.path());
    let files = proto.read_dir().unwrap().map(|file| text(file).unwrap());
    let declared: usize = files.map(|file| file.matches("\n  rpc ").count()).sum();
    let called = call_all(&Plant::start(|_| {}).await.client().await).await;
    assert_eq!(called.iter().filter(|call| call.1 != "server_reflection_info").count(), declared);
}

type Pem = (Vec<u8>, Vec<u8>);

struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    fn issue(&self) -> Pem {
        let (key, params) =
            (KeyPair::generate().unwrap(), CertificateParams::new(["127.0.0.1".into()]));
        (params.unwrap().signed_by(&key, &self.0).unwrap().pem().into(), key.serialize_pem().into())
    }

    #[expect(deprecated, reason = "ring is the only provider that is built")]
    fn connector(&self, identity: Option<&Pem>) -> TlsConnector {
        let mut roots = rustls::RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        let builder = rustls::ClientConfig::builder().with_root_certificates(roots);
        Arc::new(match identity {
            None => builder.with_no_client_auth(),
            Some((certificate, key)) => {
                let chain = vec![CertificateDer::from_pem_slice(certificate).unwrap()];
                builder
                    .with_client_auth_cert(chain, PrivateKeyDer::from_pem_slice(key).unwrap())
                    .unwrap()
            }
        })
        .into()
    }
}

#[tokio::test]
async fn every_method_and_route_needs_a_known_client_certificate() {
    let (authority, files) = (Authority::new(), tempfile::tempdir().unwrap());
    let save = |name: &str, pem: &[u8]| {
        std::fs::write(files.path().join(name), pem).unwrap();
        files.path().join(name)
    };
    let (certificate, key) = authority.issue();
    let identity = Identity { certificate: save("cert", &certificate), key: save("key", &key) };
    let client_ca = Some(save("ca", authority.0.pem().as_bytes()));
    let plant = Plant::start(|config| config.tls = Some(TlsConfig { identity, client_ca })).await;

    for (identity, is_known) in
        [(Some(authority.issue()), true), (Some(Authority::new().issue()), false), (None, false)]
    {
        let connector = authority.connector(identity.as_ref());
        for route in ROUTES.map(|(_, route)| route).into_iter().chain(["GET /", "GET /healthz"]) {
            let exchange = async {
                let socket =
                    connector.connect("127.0.0.1".try_into().unwrap(), plant.socket().await);
                http(socket.await?, route, &[], "").await
            };
            assert_eq!(exchange.await.is_ok(), is_known, "{route}");
        }
        let mut options = ClientOptions::new(plant.service.grpc_url());
        (options.ca_pem, options.identity_pem) = (Some(authority.0.pem().into()), identity);
        // In TLS 1.3 a client hears of its refusal only after its own handshake has ended.
        match Client::connect(&options).await {
            Ok(client) => {
                for (_, method, code) in call_all(&client).await {
                    assert_eq!(is_served(code), is_known, "{method}: {code:?}");
                }
            }
            Err(error) => assert!(!is_known, "{error}"),
        }
    }
    assert!(http(plant.socket().await, "GET /", &[], "").await.is_err(), "served without TLS");
}

#[tokio::test]
async fn without_tokens_pages_of_other_sites_are_kept_out() {
    let plant = Plant::start(|_| {}).await;
    plant.replay("m", faulty()).await;
    let acknowledge = async |headers: &[&str]| {
        plant.http("POST /api/alarms/1/acknowledge", headers, r#"{"by": "kim"}"#).await.0
    };
    assert_eq!(acknowledge(&["Content-Type: text/plain"]).await, 400);
    assert_eq!(acknowledge(&[JSON, "Origin: http://other.example"]).await, 403);
    assert_eq!(acknowledge(&[JSON, "Origin: null"]).await, 403);
    for (host, status) in [("other.example", 403), ("localhost.example:80", 403), ("[::1]:80", 200)]
    {
        assert_eq!(plant.http("GET /api/status", &[&format!("Host: {host}")], "").await.0, status);
    }
    assert_eq!(acknowledge(&[JSON, "Origin: http://localhost"]).await, 200);
}
