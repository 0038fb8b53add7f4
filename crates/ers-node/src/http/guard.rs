//! How the node may be called: only by one of the node's own names, and from no foreign page.

use std::net::IpAddr;

use axum::{
    http::{HeaderMap, HeaderValue, header, uri::Authority},
    response::Response,
};

use crate::{ApiConfig, Error, ErrorCode};

pub(super) struct Guard {
    scheme: &'static str,
    address: IpAddr,
    hosts: Vec<String>,
}

impl Guard {
    pub(super) fn new(api: &ApiConfig) -> Self {
        let scheme = if api.certificate.is_some() {
            "https"
        } else {
            "http"
        };
        Self {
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
            || host.eq_ignore_ascii_case("localhost")
            || self.is_listed(authority)
    }

    fn is_listed(&self, authority: &Authority) -> bool {
        let host = authority.host().trim_matches(['[', ']']);
        self.hosts.iter().any(|own| own.eq_ignore_ascii_case(host))
    }

    /// Whether the page that makes a request was served where the request goes.
    ///
    /// A proxy may end TLS and rewrite `Host`, so the node cannot always see where that is. The
    /// browser can, and says so in a header that no page can set. The page's name must be one of
    /// the node's in any case, since a foreign name can be pointed at the proxy too.
    fn is_own_origin(&self, origin: &str, host: &Authority, headers: &HeaderMap) -> bool {
        let Some((scheme, page)) = origin.split_once("://").and_then(|(scheme, rest)| {
            let page = Authority::try_from(rest).ok()?;
            (self.is_own(&page) && !rest.contains('@')).then_some((scheme, page))
        }) else {
            return false;
        };
        let says = |name, word: &str| {
            let value = headers.get(name)?;
            Some(value.as_bytes().eq_ignore_ascii_case(word.as_bytes()))
        };
        if page == *host && scheme.eq_ignore_ascii_case(self.scheme) {
            return true;
        }
        says("sec-fetch-site", "same-origin").unwrap_or_else(|| {
            let ended_tls = says("x-forwarded-proto", "https").unwrap_or(self.is_listed(host));
            page == *host && scheme.eq_ignore_ascii_case("https") && ended_tls
        })
    }
}

pub(super) fn require_own_origin(guard: &Guard, headers: &HeaderMap) -> Result<(), Error> {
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
    if headers.get(header::ORIGIN).is_some_and(|origin| {
        !guard.is_own_origin(origin.to_str().unwrap_or_default(), &host, headers)
    }) {
        let hint = "only the node's own console may call it from a browser; \
                    behind a proxy, add the proxy's name to `hosts` in [api]";
        return Err(Error::new(
            ErrorCode::Forbidden,
            "the request comes from a foreign origin",
            hint,
        ));
    }
    Ok(())
}

/// Keeps a browser from storing an answer, and from running one that is not the console.
pub(super) fn restrict(mut response: Response) -> Response {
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
