//! Who may call: the holder of the token, by one of the node's own names, and from no foreign page.

use std::{net::IpAddr, sync::Arc};

use axum::{
    extract::{Request, State},
    http::{HeaderValue, header, uri::Authority},
    middleware::Next,
    response::Response,
};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::{ApiConfig, Error, ErrorCode};

pub(super) struct Guard {
    token: Zeroizing<String>,
    scheme: &'static str,
    address: IpAddr,
    hosts: Vec<String>,
}

impl Guard {
    pub(super) fn new(api: &ApiConfig, token: Zeroizing<String>) -> Self {
        let scheme = if api.certificate.is_some() {
            "https"
        } else {
            "http"
        };
        Self {
            token,
            scheme,
            address: api.listen.ip(),
            hosts: api.hosts.clone(),
        }
    }

    /// A page elsewhere can point a name of its own at this address, so other names are refused.
    fn is_own(&self, authority: &Authority) -> bool {
        let host = authority.host().trim_matches(['[', ']']);
        host.parse()
            .is_ok_and(|ip: IpAddr| ip.is_loopback() || ip == self.address)
            || self
                .hosts
                .iter()
                .map(String::as_str)
                .chain(["localhost"])
                .any(|own| own.eq_ignore_ascii_case(host))
    }
}

pub(super) async fn require_own_origin(
    State(guard): State<Arc<Guard>>,
    request: Request,
    next: Next,
) -> Result<Response, Error> {
    let headers = request.headers();
    let host = headers
        .get(header::HOST)
        .and_then(|host| Authority::try_from(host.as_bytes()).ok());
    let Some(host) = host.filter(|host| guard.is_own(host)) else {
        let hint = "call the node as localhost, or add this name or address to `hosts` in [api]";
        return Err(Error::new(
            ErrorCode::Forbidden,
            "the Host header does not name this node",
            hint,
        ));
    };
    let own_origin = format!("{}://{host}", guard.scheme);
    if headers.get(header::ORIGIN).is_some_and(|origin| {
        !origin
            .as_bytes()
            .eq_ignore_ascii_case(own_origin.as_bytes())
    }) {
        let hint = "only the node's own console may call it from a browser";
        return Err(Error::new(
            ErrorCode::Forbidden,
            "the request comes from a foreign origin",
            hint,
        ));
    }
    Ok(next.run(request).await)
}

/// Keeps a browser from storing an answer, and from running one that is not the console.
pub(super) async fn restrict(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.insert(
        header::X_CONTENT_TYPE_OPTIONS,
        HeaderValue::from_static("nosniff"),
    );
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers
        .entry(header::CONTENT_SECURITY_POLICY)
        .or_insert(HeaderValue::from_static("default-src 'none'; sandbox"));
    response
}

pub(super) async fn require_token(
    State(guard): State<Arc<Guard>>,
    request: Request,
    next: Next,
) -> Result<Response, Error> {
    let credentials = request
        .headers()
        .get(header::AUTHORIZATION)
        .and_then(|value| value.to_str().ok()?.split_once(' '));
    let token = credentials
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .map(|(_, token)| token.trim());
    if !token.is_some_and(|token| token.as_bytes().ct_eq(guard.token.as_bytes()).into()) {
        let hint = "send `Authorization: Bearer` with the content of this node's token file";
        return Err(Error::new(
            ErrorCode::Unauthorized,
            "the token is missing or wrong",
            hint,
        ));
    }
    Ok(next.run(request).await)
}
