//! What a certificate of any X.509 version holds. `webpki` reads only version 3.

use der::asn1::{AnyRef, GeneralizedTime, UtcTime};
use ers_core::{Timestamp, text::Escaped};
use rustls::{
    CertificateError, DigitallySignedStruct, Error, PeerMisbehaved,
    client::danger::HandshakeSignatureValid, crypto::verify_tls13_signature_with_raw_key,
    pki_types::SubjectPublicKeyInfoDer,
};

use super::{
    asn1::{children, children_in, elements, labelled, oid, text},
    provider,
};

/// The keys with which this program can do TLS.
pub(super) const USABLE_KEYS: &str = "use RSA of 2048 to 4096 bits, P-256, P-384 or Ed25519";

const RSA: &str = "1.2.840.113549.1.1.1";
const RSA_PSS: &str = "1.2.840.113549.1.1.10";
const DSA: &str = "1.2.840.10040.4.1";
const CURVE: &str = "1.2.840.10045.2.1";
const P_256: &str = "1.2.840.10045.3.1.7";
const P_384: &str = "1.3.132.0.34";
const P_521: &str = "1.3.132.0.35";
const ED25519: &str = "1.3.101.112";
const ED448: &str = "1.3.101.113";

/// A field is read only when it is needed, so that no oddity elsewhere spoils a pin.
pub(super) struct Certificate<'a> {
    der: &'a [u8],
    version_1: bool,
    issuer: Vec<u8>,
    validity: Vec<u8>,
    subject: Vec<u8>,
    public_key: SubjectPublicKeyInfoDer<'static>,
    extensions: Option<Vec<u8>>,
}

impl<'a> Certificate<'a> {
    pub(super) fn parse(der: &'a [u8]) -> Result<Self, Error> {
        const VERSION_TAG: u8 = 0xa0;
        const EXTENSIONS_TAG: u8 = 0xa3;
        let parse = || {
            let fields = elements(elements(der)?.first()?)?;
            let version_1 = *fields.first()?.first()? != VERSION_TAG;
            // The serial number and the algorithm come before the issuer.
            let mut fields = fields.into_iter().skip(if version_1 { 2 } else { 3 });
            let certificate = Self {
                der,
                version_1,
                issuer: fields.next()?,
                validity: fields.next()?,
                subject: fields.next()?,
                public_key: fields.next()?.into(),
                extensions: fields.find(|field| field.first() == Some(&EXTENSIONS_TAG)),
            };
            certificate.key()?;
            Some(certificate)
        };
        parse().ok_or(CertificateError::BadEncoding.into())
    }

    pub(super) fn der(&self) -> &'a [u8] {
        self.der
    }

    pub(super) fn is_version_1(&self) -> bool {
        self.version_1
    }

    pub(super) fn is_authority(&self) -> bool {
        const BASIC_CONSTRAINTS: &str = "2.5.29.19";
        let flag = || {
            let all = children(*children_in(self.extensions.as_ref()?)?.first()?)?;
            let mut all = all.into_iter().filter_map(labelled);
            let (_, rest) = all.find(|(kind, _)| kind == BASIC_CONSTRAINTS)?;
            children_in(rest.last()?.value())?.first()?.decode_as().ok()
        };
        flag().unwrap_or(false)
    }

    /// By their names alone.
    pub(super) fn is_issued_by(&self, other: &Certificate<'_>) -> bool {
        // Two encodings of one text are one name.
        let issuer = name(&self.issuer);
        self.issuer == other.subject || (!issuer.is_empty() && issuer == other.subject())
    }

    /// Whom it names, as in `O=Bank, CN=milan`. This is the certificate's own text.
    pub(super) fn subject(&self) -> String {
        name(&self.subject)
    }

    /// The last second in which it is valid.
    pub(super) fn not_after(&self) -> Option<Timestamp> {
        let end = *children_in(&self.validity)?.last()?;
        let short = end
            .decode_as::<UtcTime>()
            .map(|time| time.to_unix_duration());
        let long = |_| {
            end.decode_as::<GeneralizedTime>()
                .map(|time| time.to_unix_duration())
        };
        Some(Timestamp(short.or_else(long).ok()?.as_secs()))
    }

    pub(super) fn has_key(&self, key: &[u8]) -> bool {
        *self.public_key == *key
    }

    /// Its key's type, that type's parameters and the key's bytes.
    fn key(&self) -> Option<(String, Option<AnyRef<'_>>, &[u8])> {
        let [algorithm, bits] = children_in(&self.public_key)?[..] else {
            return None;
        };
        let (kind, parameters) = labelled(algorithm)?;
        Some((kind, parameters.first().copied(), bits.value().get(1..)?))
    }

    /// What its key is, if that is not among the usable kinds or is RSA above `most_rsa_bits`.
    pub(super) fn unusable_key(&self, most_rsa_bits: usize) -> Option<String> {
        let (kind, parameters, key) = self.key()?;
        let name = match (kind.as_str(), parameters.and_then(oid).as_deref()) {
            (RSA, _) => {
                let numbers = children_in(key).unwrap_or_default();
                let modulus = numbers.first().map_or(&[][..], |modulus| modulus.value());
                let bits = 8 * modulus.iter().skip_while(|&&byte| byte == 0).count();
                let usable = (2048..=most_rsa_bits).contains(&bits);
                return (!usable).then(|| format!("RSA of {bits} bits"));
            }
            (CURVE, Some(P_256 | P_384)) if key.first() == Some(&4) => return None,
            (CURVE, Some(P_256 | P_384)) => "a compressed point",
            (CURVE, Some(P_521)) => "P-521",
            (CURVE, Some(curve)) => return Some(format!("on the curve {}", Escaped::short(curve))),
            (CURVE, None) => "on a curve with explicit parameters",
            (ED25519, _) => return None,
            (ED448, _) => "Ed448",
            (RSA_PSS, _) => "RSA-PSS",
            (DSA, _) => "DSA",
            _ => return Some(format!("of the type {}", Escaped::short(&kind))),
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

/// A distinguished name, without the parts that cannot be read.
fn name(der: &[u8]) -> String {
    let part = |attribute| {
        let (kind, value) = labelled(attribute)?;
        let label = match kind.as_str() {
            "2.5.4.3" => "CN",
            "2.5.4.6" => "C",
            "2.5.4.7" => "L",
            "2.5.4.8" => "ST",
            "2.5.4.10" => "O",
            "2.5.4.11" => "OU",
            "0.9.2342.19200300.100.1.25" => "DC",
            "1.2.840.113549.1.9.1" => "Email",
            other => other,
        };
        Some(format!("{label}={}", text(*value.first()?)))
    };
    let sets = children_in(der)
        .unwrap_or_default()
        .into_iter()
        .filter_map(children);
    let parts = sets.map(|set| Vec::from_iter(set.into_iter().filter_map(part)).join(" + "));
    Vec::from_iter(parts).join(", ")
}
