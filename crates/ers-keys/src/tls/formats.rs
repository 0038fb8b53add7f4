//! Certificates and private keys from files in PEM or DER, and what other files are instead.

use std::{fmt, path::Path};

use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};
use zeroize::Zeroizing;

use super::certificate::Certificate;
use crate::{KeyError, files};

/// The certificates in a PEM or DER file: at least one.
pub fn load_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, KeyError> {
    certificates(&files::read(path)?, &path)
}

pub(super) fn certificates(
    bytes: &[u8],
    origin: &dyn fmt::Debug,
) -> Result<Vec<CertificateDer<'static>>, KeyError> {
    if Certificate::parse(bytes).is_ok() {
        return Ok(vec![bytes.to_vec().into()]);
    }
    let text = plain_text(bytes);
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&text).collect();
    all.ok().filter(|all| !all.is_empty()).ok_or_else(|| {
        let hint = "it needs a block that starts with -----BEGIN CERTIFICATE-----";
        mistaken(bytes, origin, "certificate", hint)
    })
}

pub(super) fn private_key(
    bytes: &[u8],
    origin: &dyn fmt::Debug,
) -> Result<PrivateKeyDer<'static>, KeyError> {
    let key = match Content::of(bytes) {
        Some(Content::EncryptedKey | Content::Pkcs12) => None,
        _ => (PrivateKeyDer::from_pem_slice(&plain_text(bytes)).ok())
            .or_else(|| Some(PrivateKeyDer::try_from(bytes).ok()?.clone_key())),
    };
    key.ok_or_else(|| {
        let hint = "it needs a block that starts with -----BEGIN PRIVATE KEY-----";
        mistaken(bytes, origin, "private key", hint)
    })
}

/// The ASCII in a text file of any Unicode encoding, with plain line ends and no indentation.
fn plain_text(bytes: &[u8]) -> Zeroizing<Vec<u8>> {
    let mut ascii = Zeroizing::new(bytes.to_vec());
    ascii.retain(|byte| matches!(byte, b'\t' | b'\n' | b'\r' | b' '..=b'~'));
    let mut text = Zeroizing::new(Vec::with_capacity(ascii.len() + 1));
    let lines = ascii.split(|byte| b"\r\n".contains(byte));
    for line in lines
        .map(<[u8]>::trim_ascii)
        .filter(|line| !line.is_empty())
    {
        text.extend_from_slice(line);
        text.push(b'\n');
    }
    text
}

fn mistaken(bytes: &[u8], origin: &dyn fmt::Debug, wanted: &str, hint: &str) -> KeyError {
    let cause = format!("{origin:?} holds no readable PEM {wanted}");
    match Content::of(bytes).map(Content::describe) {
        Some((content, hint)) => KeyError::config(format!("{cause}: it is {content}"), hint),
        None => KeyError::config(cause, hint),
    }
}

/// What people put in the place of a certificate or a key.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Content {
    EncryptedKey,
    Request,
    PublicKey,
    TrustedCertificate,
    Pkcs7,
    Pkcs12,
    OtherKey,
}

impl Content {
    fn of(bytes: &[u8]) -> Option<Self> {
        const LABELS: [(&str, Content); 8] = [
            ("BEGIN ENCRYPTED PRIVATE KEY", Content::EncryptedKey),
            ("Proc-Type: 4,ENCRYPTED", Content::EncryptedKey),
            ("BEGIN DSA PRIVATE KEY", Content::OtherKey),
            ("BEGIN OPENSSH PRIVATE KEY", Content::OtherKey),
            ("BEGIN TRUSTED CERTIFICATE", Content::TrustedCertificate),
            ("BEGIN PKCS7", Content::Pkcs7),
            ("CERTIFICATE REQUEST-----", Content::Request),
            ("PUBLIC KEY-----", Content::PublicKey),
        ];
        /// The DER of 1.2.840.113549.1, below which the PKCS number their objects.
        const PKCS: &[u8] = &[0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 0x01];
        let text = plain_text(bytes);
        let has = |label: &str| text.windows(label.len()).any(|at| at == label.as_bytes());
        if let Some((_, content)) = LABELS.iter().find(|(label, _)| has(label)) {
            return Some(*content);
        }
        // In DER, the first object identifier tells these apart.
        let start = bytes.get(..24).filter(|start| start[0] == 0x30)?;
        let at = start.windows(PKCS.len()).position(|at| at == PKCS)? + PKCS.len();
        match bytes.get(at..at + 2)? {
            [7, 1] => Some(Self::Pkcs12),
            [7, 2] => Some(Self::Pkcs7),
            [5 | 12, _] => Some(Self::EncryptedKey),
            _ => None,
        }
    }

    /// What it is, and the way from there.
    fn describe(self) -> (&'static str, &'static str) {
        match self {
            Self::EncryptedKey => (
                "a key under a password",
                "remove the password with `openssl pkey -in FILE -out NEW`, or use `pkcs12`",
            ),
            Self::Request => (
                "a request for a certificate",
                "have the authority sign it, and use the certificate that comes back",
            ),
            Self::PublicKey => ("a public key", "use the certificate and the private key"),
            Self::TrustedCertificate => (
                "a certificate with OpenSSL's trust settings",
                "convert it with `openssl x509 -in FILE -out NEW`",
            ),
            Self::Pkcs7 => (
                "a PKCS#7 bundle",
                "convert it with `openssl pkcs7 -print_certs -in FILE -out NEW`, and \
                 `-inform DER` if it is binary",
            ),
            Self::Pkcs12 => (
                "a PKCS#12 file",
                "name it as `pkcs12` under [keys], or convert it with \
                 `openssl pkcs12 -nodes -in FILE -out NEW`",
            ),
            Self::OtherKey => ("a DSA or OpenSSH key", super::certificate::USABLE_KEYS),
        }
    }
}
