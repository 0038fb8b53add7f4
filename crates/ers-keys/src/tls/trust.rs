//! Checking a key manager's certificate, and saying why it fails and what would pass.

use std::{
    path::Path,
    sync::{Arc, Mutex},
};

use ers_core::text::Escaped;
use rustls::{
    CertificateError, DigitallySignedStruct, Error, OtherError, RootCertStore, SignatureScheme,
    client::{
        WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    },
    pki_types::{CertificateDer, ServerName, UnixTime},
};

use super::{
    Expiry, Pin, PinnedServer,
    certificate::{Certificate, USABLE_KEYS},
    load_certificates,
    pin::signature_checks,
    provider,
};
use crate::{KeyError, error::printable, sync::lock};

/// The largest RSA key whose signatures can be checked.
const MOST_RSA_BITS: usize = 8192;
const SET_PIN: &str =
    "confirm that pin with the key manager's operator, and set it as `server_pin` in place of `ca`";

/// Why a handshake was ended. Its texts are safe to print.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{cause}")]
pub(crate) struct Rejection {
    /// Whether the key manager ended it, and not this site.
    pub(crate) by_server: bool,
    pub(crate) cause: String,
    pub(crate) hint: &'static str,
}

/// Accepts what the verifier inside accepts, and refuses all else with a [`Rejection`].
#[derive(Debug)]
pub(crate) struct Trusted {
    verifier: Arc<dyn ServerCertVerifier>,
    /// Where dates are checked: those of the last chain that passed, or that failed for its age.
    shown: Option<Mutex<Option<Expiry>>>,
}

impl Trusted {
    pub(crate) fn by_pin(pin: Pin) -> Self {
        Self {
            verifier: Arc::new(PinnedServer::new(pin)),
            shown: None,
        }
    }

    /// When the key manager's chain expires. None before it has shown one, and under a pin.
    pub(crate) fn expiry(&self) -> Option<Expiry> {
        lock(self.shown.as_ref()?).clone()
    }

    fn note(&self, der: &CertificateDer<'_>, chain: &[CertificateDer<'_>]) {
        if let Some(shown) = &self.shown {
            *lock(shown) = Expiry::of([der].into_iter().chain(chain));
        }
    }

    /// Trusts the authorities in a file.
    pub(crate) fn by_authority(path: &Path) -> Result<Self, KeyError> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(load_certificates(path)?);
        match WebPkiServerVerifier::builder_with_provider(roots.into(), provider()).build() {
            Ok(verifier) => Ok(Self {
                verifier,
                shown: Some(Mutex::default()),
            }),
            Err(_) => Err(KeyError::config(
                format!("{path:?} holds no usable certificate authority"),
                "set `ca` to the certificate of the authority that signed the key manager's",
            )),
        }
    }
}

impl ServerCertVerifier for Trusted {
    fn verify_server_cert(
        &self,
        der: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let certificate = Certificate::parse(der)?;
        let rejection = match certificate.unusable_key(MOST_RSA_BITS) {
            Some(key) => Rejection {
                by_server: false,
                cause: format!("the key in its certificate is {key}, which cannot be used"),
                hint: USABLE_KEYS,
            },
            None => match self
                .verifier
                .verify_server_cert(der, chain, name, ocsp, now)
            {
                Err(Error::InvalidCertificate(why)) => {
                    if matches!(
                        why,
                        CertificateError::Expired | CertificateError::ExpiredContext { .. }
                    ) {
                        self.note(der, chain);
                    }
                    let (cause, hint) = explain(&why, &certificate, chain);
                    let cause = format!("{cause}; its pin is {}", Pin::of(der));
                    Rejection {
                        by_server: false,
                        cause,
                        hint,
                    }
                }
                other => return other.inspect(|_| self.note(der, chain)),
            },
        };
        Err(CertificateError::Other(OtherError(Arc::new(rejection))).into())
    }

    signature_checks!();
}

fn explain(
    why: &CertificateError,
    certificate: &Certificate<'_>,
    chain: &[CertificateDer<'_>],
) -> (String, &'static str) {
    use CertificateError::*;
    let old = |der: &CertificateDer<'_>| Certificate::parse(der).is_ok_and(|c| c.is_version_1());
    let (cause, hint) = match why {
        ApplicationVerificationFailure => (
            "its certificate is not the pinned one",
            "ask the key manager's operator for its certificate, and check `server_pin`",
        ),
        _ if certificate.is_version_1() => (
            "its certificate is of X.509 version 1, for which an authority cannot be checked",
            SET_PIN,
        ),
        ExpiredContext { .. } | Expired => (
            "its certificate, or one in its chain, has expired",
            "check the clock, then have it renewed or replace `ca` with `server_pin`",
        ),
        NotValidYetContext { .. } | NotValidYet => (
            "its certificate, or one in its chain, is not valid yet",
            "check the clocks here and where it was issued",
        ),
        _ if certificate.is_authority() => (
            "it shows an authority's certificate as its own, as `openssl req -x509` makes them, \
             and only a pin can vouch for that",
            SET_PIN,
        ),
        NotValidForName | NotValidForNameContext { .. } => (
            "its certificate does not name this host",
            "use a host name that the certificate lists, or replace `ca` with `server_pin`",
        ),
        InvalidPurpose | InvalidPurposeContext { .. } => {
            ("its certificate was not issued for a server", SET_PIN)
        }
        UnsupportedSignatureAlgorithmContext { .. }
        | UnsupportedSignatureAlgorithmForPublicKeyContext { .. } => (
            "its authority signed with an algorithm that cannot be checked, such as SHA-1 or P-521",
            SET_PIN,
        ),
        Other(_) if chain.iter().any(old) => (
            "its chain has a certificate of X.509 version 1, which cannot be checked",
            SET_PIN,
        ),
        _ => {
            let why = match why {
                UnknownIssuer => "no authority in `ca` signed it".to_owned(),
                BadSignature => "the key of its authority in `ca` does not verify it".to_owned(),
                Other(other)
                    if other.0.downcast_ref()
                        == Some(&webpki::Error::UnsupportedCriticalExtension) =>
                {
                    "it has an unknown critical extension".to_owned()
                }
                Other(other) => Escaped::short(&other.to_string()).to_string(),
                _ => printable(&why.to_string(), &[]),
            };
            return (
                format!("its certificate is not trusted ({why})"),
                "set `ca` to the authority that signed it; or confirm the pin with the key \
                 manager's operator, and replace `ca` with `server_pin`",
            );
        }
    };
    (cause.to_owned(), hint)
}
