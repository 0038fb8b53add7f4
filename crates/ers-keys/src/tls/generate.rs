//! New certificates, all on P-256.

use std::path::Path;

use base64::{Engine, engine::general_purpose::STANDARD};
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType,
    ExtendedKeyUsagePurpose::{self, ClientAuth, ServerAuth},
    IsCa, Issuer, KeyPair, KeyUsagePurpose, SigningKey,
};
use zeroize::Zeroizing;

use super::{
    Identity, Pin,
    asn1::{elements, sequence},
    formats, pkcs12,
};
use crate::{KeyError, files};

/// A new certificate and its private key.
#[non_exhaustive]
pub struct PemIdentity {
    /// The certificate, in PEM.
    pub certificate: String,
    /// The private key, in PEM.
    pub private_key: Zeroizing<String>,
    /// The certificate's pin.
    pub pin: Pin,
}

impl PemIdentity {
    fn new(certificate: &rcgen::Certificate, key: &KeyPair) -> Self {
        Self {
            certificate: certificate.pem(),
            private_key: Zeroizing::new(key.serialize_pem()),
            pin: Pin::of(certificate.der()),
        }
    }

    /// The form that TLS connections use.
    pub fn identity(&self) -> Result<Identity, KeyError> {
        Identity::from_pem(self.certificate.as_bytes(), self.private_key.as_bytes())
    }

    /// Writes two new files, the key with mode 0600. If either exists, nothing changes.
    pub fn write(&self, certificate: &Path, private_key: &Path) -> Result<(), KeyError> {
        files::write(private_key, files::SECRET, self.private_key.as_bytes())?;
        files::write(certificate, files::PUBLIC, self.certificate.as_bytes()).inspect_err(|_| {
            let _ = std::fs::remove_file(private_key);
        })
    }

    pub(crate) fn pkcs12(&self, password: &str) -> Result<Vec<u8>, KeyError> {
        let chain = formats::certificates(self.certificate.as_bytes(), &"the text")?;
        let key = formats::private_key(self.private_key.as_bytes(), &"the text")?;
        pkcs12::pack(&chain[0], key.secret_der(), password)
            .ok_or_else(|| KeyError::config("cannot pack a key as PKCS#12", "use PEM instead"))
    }
}

/// A self-signed identity called `name`, for both ends of a connection. Peers trust it by its pin.
pub fn self_signed(name: &str) -> Result<PemIdentity, KeyError> {
    let key = new_key()?;
    let params = params(name, &[], &[ServerAuth, ClientAuth])?;
    Ok(PemIdentity::new(
        &params.self_signed(&key).map_err(failed)?,
        &key,
    ))
}

/// A throw-away certificate authority. Its key is never stored.
pub(crate) struct Authority {
    issuer: Issuer<'static, KeyPair>,
    certificate: String,
}

impl Authority {
    /// A new authority called `name`.
    pub(crate) fn new(name: &str) -> Result<Self, KeyError> {
        let key = new_key()?;
        let mut params = params(name, &[], &[])?;
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let certificate = params.self_signed(&key).map_err(failed)?.pem();
        Ok(Self {
            issuer: Issuer::new(params, key),
            certificate,
        })
    }

    /// The authority's own certificate, in PEM.
    pub(crate) fn certificate(&self) -> &str {
        &self.certificate
    }

    /// Issues a server certificate that is valid for `hosts`, which are names or IP addresses.
    pub(crate) fn server(&self, name: &str, hosts: &[&str]) -> Result<PemIdentity, KeyError> {
        self.issue(params(name, hosts, &[ServerAuth])?)
    }

    /// Issues a client certificate.
    pub(crate) fn client(&self, name: &str) -> Result<PemIdentity, KeyError> {
        self.issue(params(name, &[], &[ClientAuth])?)
    }

    /// Issues a certificate of X.509 version 1, as `openssl x509 -req` does without extensions.
    pub(crate) fn version_1(&self, name: &str) -> Result<PemIdentity, KeyError> {
        let key = new_key()?;
        let full = params(name, &[], &[])?.signed_by(&key, &self.issuer);
        // The signed part is a version, six fields that version 1 has too, and extensions.
        let unreadable = || failed(rcgen::Error::CouldNotParseCertificate);
        let parts = elements(full.map_err(failed)?.der()).ok_or_else(unreadable)?;
        let signed = sequence(&elements(&parts[0]).ok_or_else(unreadable)?[1..7]);
        let signature = self.issuer.key().sign(&signed).map_err(failed)?;
        let signature =
            yasna::construct_der(|der| der.write_bitvec_bytes(&signature, 8 * signature.len()));
        let der = sequence(&[signed, parts[1].clone(), signature]);
        let lines: Vec<_> = der.chunks(48).map(|line| STANDARD.encode(line)).collect();
        Ok(PemIdentity {
            certificate: format!(
                "-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n",
                lines.join("\n")
            ),
            private_key: Zeroizing::new(key.serialize_pem()),
            pin: Pin::of(&der),
        })
    }

    fn issue(&self, mut params: CertificateParams) -> Result<PemIdentity, KeyError> {
        params.use_authority_key_identifier_extension = true;
        let key = new_key()?;
        Ok(PemIdentity::new(
            &params.signed_by(&key, &self.issuer).map_err(failed)?,
            &key,
        ))
    }
}

/// P-256 is the curve for which ring has fast code and every client has support.
fn new_key() -> Result<KeyPair, KeyError> {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).map_err(failed)
}

fn params(
    name: &str,
    hosts: &[&str],
    usages: &[ExtendedKeyUsagePurpose],
) -> Result<CertificateParams, KeyError> {
    let hosts: Vec<_> = hosts.iter().map(|&host| host.to_owned()).collect();
    let mut params = CertificateParams::new(hosts).map_err(failed)?;
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = usages.to_vec();
    Ok(params)
}

fn failed(error: rcgen::Error) -> KeyError {
    KeyError::config(
        format!("cannot make a certificate: {error}"),
        "use ASCII host names",
    )
}
