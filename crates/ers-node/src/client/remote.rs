//! A node that is known by its URL.

use std::{
    io,
    net::IpAddr,
    path::{Path, PathBuf},
    sync::Arc,
};

use ers_keys::tls::{self, Pin, PinnedServer};
use hyper::Uri;
use rustls::{
    CertificateError, RootCertStore, client::WebPkiServerVerifier, pki_types::ServerName,
};

use super::connect::{Endpoint, Origin, Proof};
use crate::{Error, ErrorCode};

/// How [`Client::for_url`](crate::Client::for_url) knows that it has reached the right node.
///
/// A client believes its node's verdicts, and between hosts only TLS protects them. So keep that
/// path within the site: unlike the signatures, TLS rests on computation.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Trust {
    /// The node shows the certificate with this SHA-256, whatever its names and dates.
    Pin(Pin),
    /// It shows a current certificate for the URL's host, from an authority in this PEM file.
    Authority(PathBuf),
    /// It is on this machine, and the URL begins with `http://`.
    Loopback,
}

pub(super) fn endpoint(url: &str, trust: &Trust) -> Result<Endpoint, Error> {
    let (secure, host, port) = split(url).ok_or_else(|| {
        // The text is not repeated, since it may hold a token.
        Error::bad_request(
            "this is not the URL of a node",
            "give only the scheme, host and port, as in https://sign.example:7401",
        )
    })?;
    let proof = match (secure, trust) {
        (true, Trust::Pin(pin)) => Proof::by(Arc::new(PinnedServer::new(*pin)))?,
        (true, Trust::Authority(path)) => Proof::by(authorities(path)?)?,
        (true, Trust::Loopback) => {
            return Err(Error::bad_request(
                "nothing says which certificate the node must show",
                "give its pin, or the authority that issued it",
            ));
        }
        (false, Trust::Loopback) if is_loopback(&host.to_str()) => Proof::Loopback,
        (false, Trust::Loopback) => {
            return Err(Error::bad_request(
                "the token would cross the network in the clear",
                "use https://, with the node's pin or the authority that issued its certificate",
            ));
        }
        (false, _) => {
            return Err(Error::bad_request(
                "over http:// there is no certificate to check",
                "use https://",
            ));
        }
    };
    Ok(Endpoint::new(host, port, proof, Origin::Url))
}

/// Whether a URL asks for TLS, its host and its port. It must have nothing else.
fn split(url: &str) -> Option<(bool, ServerName<'static>, u16)> {
    let uri: Uri = url.trim().parse().ok()?;
    let (secure, usual_port) = match uri.scheme_str()? {
        "https" => (true, 443),
        "http" => (false, 80),
        _ => return None,
    };
    let authority = uri.authority()?;
    if uri.path() != "/" || uri.query().is_some() || authority.as_str().contains('@') {
        return None;
    }
    let port = match authority.as_str().strip_prefix(authority.host())? {
        "" => usual_port,
        port => port.strip_prefix(':')?.parse().ok()?,
    };
    let host = authority.host().trim_matches(['[', ']']).to_owned();
    Some((secure, host.try_into().ok()?, port))
}

fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

fn authorities(path: &Path) -> Result<Arc<WebPkiServerVerifier>, Error> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(tls::load_certificates(path)?);
    let verifier = WebPkiServerVerifier::builder_with_provider(roots.into(), tls::provider());
    verifier.build().map_err(|_| {
        Error::new(
            ErrorCode::Config,
            format_args!("{} holds no usable certificate authority", path.display()),
            "name the certificate of the authority that issued the node's",
        )
    })
}

/// The error for a connection that failed on the node's certificate, which no retry mends.
pub(super) fn refused_certificate(node: &str, error: &io::Error) -> Option<Error> {
    use CertificateError::*;
    let rustls::Error::InvalidCertificate(why) = error.get_ref()?.downcast_ref()? else {
        return None;
    };
    let (cause, hint) = match why {
        ApplicationVerificationFailure => (
            "is not the pinned one".to_owned(),
            "get the pin from the node's operator: `openssl x509 -noout -fingerprint -sha256 -in FILE`",
        ),
        NotValidForName | NotValidForNameContext { .. } => (
            "does not name this host".to_owned(),
            "use a host name that it lists, or its pin",
        ),
        Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. } => (
            "has expired or is not valid yet".to_owned(),
            "check the clock, then have it renewed",
        ),
        _ => (
            format!("is not vouched for by the authority ({why})"),
            "name the authority that issued it; a self-signed certificate needs its pin",
        ),
    };
    let message = format!("the certificate of the node at {node} {cause}");
    Some(Error::new(ErrorCode::Config, message, hint))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_a_scheme_a_host_and_a_port() {
        let pin = Trust::Pin(Pin([7; 32]));
        for (given, trust, meant) in [
            ("https://sign.example", &pin, "https://sign.example:443"),
            (" HTTPS://10.0.0.1:7401/\n", &pin, "https://10.0.0.1:7401"),
            ("https://[2001:db8::1]:1", &pin, "https://[2001:db8::1]:1"),
            ("http://[::1]", &Trust::Loopback, "http://[::1]:80"),
            ("http://localhost:9", &Trust::Loopback, "http://localhost:9"),
        ] {
            assert_eq!(endpoint(given, trust).unwrap().url(), meant);
        }
        for url in [
            "",
            "sign.example:7401",
            "ftp://sign.example",
            "https://",
            "https://sign.example:99999",
            "https://sign.example:",
            "https://sign.example/v1",
            "https://sign.example/?token=secret",
            "https://me:secret@sign.example",
        ] {
            let error = endpoint(url, &pin).err().expect(url);
            assert_eq!(error.message, "this is not the URL of a node");
        }
    }

    #[test]
    fn no_token_goes_to_an_unchecked_host() {
        for (url, trust, cause) in [
            ("http://sign.example", Trust::Loopback, "in the clear"),
            ("http://localhost.example", Trust::Loopback, "in the clear"),
            ("http://10.0.0.1", Trust::Loopback, "in the clear"),
            ("https://localhost", Trust::Loopback, "which certificate"),
            (
                "http://localhost",
                Trust::Pin(Pin([7; 32])),
                "no certificate",
            ),
        ] {
            let error = endpoint(url, &trust).err().expect(url);
            assert!(error.message.contains(cause), "{error}");
        }
    }
}
