//! Trust in exact certificates, whatever their names, dates, issuers and versions.

use std::{collections::HashSet, fmt, str::FromStr};

use ers_core::CertificatePin;
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme,
    client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::danger::{ClientCertVerified, ClientCertVerifier},
};
use serde::{Deserialize, Serialize};

use super::{certificate::Certificate, provider};

/// The SHA-256 of a certificate's DER form.
///
/// It is a roster's [`CertificatePin`] as people spell it in settings, and each converts into the
/// other. It prints as 64 hexadecimal digits. Parsing also takes colons, a `sha256:` prefix, and
/// the whole line that `openssl x509 -fingerprint -sha256` prints.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Pin(pub [u8; 32]);

/// A string that cannot be a [`Pin`].
#[derive(Debug, thiserror::Error)]
#[error(
    "a certificate pin is the certificate's SHA-256, as 64 hexadecimal digits; `openssl x509 -fingerprint` prints it only with `-sha256`"
)]
pub struct InvalidPin;

impl Pin {
    /// The pin of a certificate in DER form.
    pub fn of(certificate: &[u8]) -> Self {
        let mut pin = [0; 32];
        pin.copy_from_slice(ring::digest::digest(&ring::digest::SHA256, certificate).as_ref());
        Self(pin)
    }
}

impl From<CertificatePin> for Pin {
    fn from(pin: CertificatePin) -> Self {
        Self(pin.0)
    }
}

impl From<Pin> for CertificatePin {
    fn from(pin: Pin) -> Self {
        Self(pin.0)
    }
}

impl FromStr for Pin {
    type Err = InvalidPin;

    fn from_str(text: &str) -> Result<Self, InvalidPin> {
        let text = text.trim().to_ascii_lowercase();
        let prefixes = ["sha256:", "sha256 fingerprint=", "sha2-256 fingerprint="];
        let digits = prefixes.iter().find_map(|prefix| text.strip_prefix(prefix));
        let digits = digits.unwrap_or(&text).replace(':', "");
        CertificatePin::try_from(format!("sha256:{digits}"))
            .map(Self::from)
            .map_err(|_| InvalidPin)
    }
}

impl TryFrom<String> for Pin {
    type Error = InvalidPin;

    fn try_from(text: String) -> Result<Self, InvalidPin> {
        text.parse()
    }
}

impl From<Pin> for String {
    fn from(pin: Pin) -> Self {
        pin.to_string()
    }
}

impl fmt::Display for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl fmt::Debug for Pin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Pin({self})")
    }
}

/// Accepts only the server that holds the key of one certificate.
#[derive(Debug)]
pub struct PinnedServer(Pin, Option<Pin>);

impl PinnedServer {
    /// A verifier for the certificate with this pin.
    pub fn new(pin: Pin) -> Self {
        Self(pin, None)
    }

    /// The same, which also accepts a second certificate if one is given.
    #[must_use]
    pub fn or(self, other: Option<Pin>) -> Self {
        Self(self.0, other)
    }
}

/// Accepts only clients that hold the key of one of a set of certificates.
#[derive(Debug)]
pub struct PinnedClients(HashSet<Pin>);

impl PinnedClients {
    /// A verifier for the certificates with these pins.
    pub fn new(pins: impl IntoIterator<Item = Pin>) -> Self {
        Self(pins.into_iter().collect())
    }
}

const NOT_PINNED: Error =
    Error::InvalidCertificate(CertificateError::ApplicationVerificationFailure);

/// The proof that the other side holds the certificate's key, which both traits spell alike.
macro_rules! signature_checks {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Certificate::parse(certificate)?.verify_tls12(message, signature)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Certificate::parse(certificate)?.verify_tls13(message, signature)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            provider()
                .signature_verification_algorithms
                .supported_schemes()
        }
    };
}

pub(super) use signature_checks;

impl ServerCertVerifier for PinnedServer {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp: &[u8],
        _now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        [Some(self.0), self.1]
            .contains(&Some(Pin::of(certificate)))
            .then(ServerCertVerified::assertion)
            .ok_or(NOT_PINNED)
    }

    signature_checks!();
}

impl ClientCertVerifier for PinnedClients {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _intermediates: &[CertificateDer<'_>],
        _now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.0
            .contains(&Pin::of(certificate))
            .then(ClientCertVerified::assertion)
            .ok_or(NOT_PINNED)
    }

    signature_checks!();
}
