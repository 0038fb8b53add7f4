//! What a certificate of any X.509 version holds. `webpki` reads only version 3.

use ers_core::text::Escaped;
use rustls::{
    CertificateError, DigitallySignedStruct, Error, PeerMisbehaved,
    client::danger::HandshakeSignatureValid, crypto::verify_tls13_signature_with_raw_key,
    pki_types::SubjectPublicKeyInfoDer,
};
use x509_parser::{
    asn1_rs::{FromDer, Oid, Tag},
    certificate::X509Certificate,
    oid_registry as oid,
    public_key::PublicKey,
    x509::SubjectPublicKeyInfo,
};

use super::provider;

/// The keys with which this program can do TLS.
pub(super) const USABLE_KEYS: &str = "use RSA of 2048 to 4096 bits, P-256, P-384 or Ed25519";

/// Only as much is read as the key needs, so that no oddity elsewhere spoils a pin.
pub(super) struct Certificate<'a> {
    der: &'a [u8],
    version_1: bool,
    public_key: SubjectPublicKeyInfoDer<'static>,
}

/// The DER of each element of a sequence.
pub(super) fn elements(der: &[u8]) -> Option<Vec<Vec<u8>>> {
    yasna::parse_der(der, |der| der.collect_sequence_of(|one| one.read_der())).ok()
}

impl<'a> Certificate<'a> {
    pub(super) fn parse(der: &'a [u8]) -> Result<Self, Error> {
        const VERSION_TAG: u8 = 0xa0;
        let parse = || {
            let fields = elements(elements(der)?.first()?)?;
            let version_1 = *fields.first()?.first()? != VERSION_TAG;
            // The serial number, algorithm, issuer, validity and subject come before the key.
            let key = fields.into_iter().nth(if version_1 { 5 } else { 6 })?;
            SubjectPublicKeyInfo::from_der(&key).ok()?;
            Some(Self {
                der,
                version_1,
                public_key: key.into(),
            })
        };
        parse().ok_or(CertificateError::BadEncoding.into())
    }

    pub(super) fn is_version_1(&self) -> bool {
        self.version_1
    }

    pub(super) fn is_authority(&self) -> bool {
        X509Certificate::from_der(self.der).is_ok_and(|(_, whole)| whole.is_ca())
    }

    pub(super) fn has_key(&self, key: &[u8]) -> bool {
        *self.public_key == *key
    }

    /// What its key is, if that is not among the usable kinds or is RSA above `most_rsa_bits`.
    pub(super) fn unusable_key(&self, most_rsa_bits: usize) -> Option<String> {
        let (_, info) = SubjectPublicKeyInfo::from_der(&self.public_key).ok()?;
        let short = |oid: &Oid<'_>| Escaped::short(&oid.to_string()).to_string();
        let kind = &info.algorithm.algorithm;
        let curve = info.algorithm.parameters();
        let curve = curve
            .filter(|curve| curve.tag() == Tag::Oid)
            .map(|curve| curve.as_oid());
        let name = match (info.parsed(), curve) {
            (Ok(PublicKey::RSA(key)), _) => {
                let bits = 8 * key.modulus.iter().skip_while(|&&byte| byte == 0).count();
                let usable = (2048..=most_rsa_bits).contains(&bits);
                return (!usable).then(|| format!("RSA of {bits} bits"));
            }
            (Ok(PublicKey::EC(point)), Some(Ok(curve))) => match point.data().first() {
                _ if curve == oid::OID_NIST_EC_P521 => "P-521",
                _ if curve != oid::OID_EC_P256 && curve != oid::OID_NIST_EC_P384 => {
                    return Some(format!("on the curve {}", short(&curve)));
                }
                Some(4) => return None,
                _ => "a compressed point",
            },
            (Ok(PublicKey::EC(_)), _) => "on a curve with explicit parameters",
            _ if *kind == oid::OID_SIG_ED25519 => return None,
            _ if *kind == oid::OID_SIG_ED448 => "Ed448",
            _ if *kind == oid::OID_PKCS1_RSASSAPSS => "RSA-PSS",
            _ if *kind == oid::OID_KEY_TYPE_DSA => "DSA",
            _ => return Some(format!("of the type {}", short(kind))),
        };
        Some(name.to_owned())
    }

    /// Checks that the holder of its key signed a TLS 1.3 handshake.
    pub(super) fn verify_tls13(
        &self,
        message: &[u8],
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = provider().signature_verification_algorithms;
        verify_tls13_signature_with_raw_key(message, &self.public_key, signed, &algorithms)
    }

    /// The same for TLS 1.2, in which one scheme covers several curves.
    pub(super) fn verify_tls12(
        &self,
        message: &[u8],
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let mut schemes = provider().signature_verification_algorithms.mapping.iter();
        let (_, algorithms) = schemes
            .find(|(scheme, _)| *scheme == signed.scheme)
            .ok_or(PeerMisbehaved::SignedHandshakeWithUnadvertisedSigScheme)?;
        let key = webpki::RawPublicKeyEntity::try_from(&self.public_key)
            .map_err(|_| CertificateError::BadEncoding)?;
        let verifies = |&way| {
            key.verify_signature(way, message, signed.signature())
                .is_ok()
        };
        match algorithms.iter().any(verifies) {
            true => Ok(HandshakeSignatureValid::assertion()),
            false => Err(CertificateError::BadSignature.into()),
        }
    }
}
