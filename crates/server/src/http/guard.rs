//! Keeping out callers without the right, and pages of other sites.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, header};
use axum::middleware::Next;
use axum::response::{Html, IntoResponse, Response};

use crate::access::{self, Right};
use crate::refusal::{Reason, Refusal};
use crate::shared::Shared;

const PROTECTIONS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; \
         img-src data: blob:; connect-src 'self'; base-uri 'none'; form-action 'none'; \
         frame-ancestors 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::CACHE_CONTROL, "no-store"),
    (header::REFERRER_POLICY, "same-origin"),
];

pub(super) async fn require_right(
    State((shared, right)): State<(Arc<Shared>, Right)>,
    mut request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    let authorization = request.headers().get(header::AUTHORIZATION).map(HeaderValue::as_bytes);
    let admitted = access::admit(shared.config.tokens.as_ref(), authorization, right);
    // A browser that follows a link cannot send a token, so it gets a page that can.
    let follows_link = authorization.is_none()
        && request.uri().path() == "/report"
        && text(request.headers(), header::ACCEPT).is_some_and(|it| it.contains("text/html"));
    let caller = match admitted {
        Err(refusal) if follows_link => {
            let (mut head, _) = refusal.into_response().into_parts();
            head.headers.remove(header::CONTENT_TYPE);
            return Ok((head, Html(meltwatch_report::token_request_html())).into_response());
        }
        admitted => admitted?,
    };
    request.extensions_mut().insert(caller);
    Ok(next.run(request).await)
}

pub(super) async fn require_own_site(
    State(shared): State<Arc<Shared>>,
    request: Request,
    next: Next,
) -> Result<Response, Refusal> {
    let (config, headers) = (&shared.config, request.headers());
    let host = text(headers, header::HOST).unwrap_or_default();
    // Here nothing but being local admits a caller, and a browser is local on any site's behalf.
    let trusts_locality = config.http.ip().is_loopback() && config.tokens.is_none();
    if trusts_locality && !names_loopback(host) {
        return Err(Reason::Forbidden.because("without tokens, the host must be localhost"));
    }
    let is_own = |origin: &str| origin.split_once("://").is_some_and(|(_, site)| site == host);
    if request.method() == Method::POST && !text(headers, header::ORIGIN).is_none_or(is_own) {
        return Err(Reason::Forbidden.because("the request comes from a page of another site"));
    }
    let mut response = next.run(request).await;
    let protections = PROTECTIONS.map(|(name, value)| (name, HeaderValue::from_static(value)));
    response.headers_mut().extend(protections);
    Ok(response)
}

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}

fn names_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    })
}
