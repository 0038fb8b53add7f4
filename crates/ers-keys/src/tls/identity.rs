//! A certificate chain with its private key, from PEM or PKCS#12.

use std::{fmt, path::Path, sync::Arc};

use p12_keystore::{KeyStore, Pkcs12ImportPolicy, PrivateKey, PrivateKeyChain};
use rustls::{
    ClientConfig, NamedGroup, ServerConfig,
    client::danger::ServerCertVerifier,
    pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer, pem::PemObject},
    server::danger::ClientCertVerifier,
    sign::{CertifiedKey, SingleCertAndKey},
};

use super::{Pin, provider};
use crate::{KeyError, files};

/// The certificates in a PEM file: at least one.
pub fn load_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, KeyError> {
    certificates(&files::read(path)?, &path)
}

fn certificates(
    pem: &[u8],
    origin: &dyn fmt::Debug,
) -> Result<Vec<CertificateDer<'static>>, KeyError> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem).collect();
    all.ok().filter(|all| !all.is_empty()).ok_or_else(|| {
        KeyError::config(
            format!("{origin:?} holds no readable PEM certificate"),
            "it needs a block that starts with -----BEGIN CERTIFICATE-----",
        )
    })
}

/// A certificate chain and the private key that is known to match it.
#[derive(Clone)]
pub struct Identity {
    certified: Arc<CertifiedKey>,
    pin: Pin,
}

impl Identity {
    /// Reads a PEM certificate chain and a PEM private key, which may be the same file.
    pub fn load_pem(certificate: &Path, private_key: &Path) -> Result<Self, KeyError> {
        Self::with_pem_key(
            load_certificates(certificate)?,
            &files::read(private_key)?,
            &private_key,
        )
    }

    /// The same from text.
    pub(super) fn from_pem(certificate: &[u8], private_key: &[u8]) -> Result<Self, KeyError> {
        let origin = &"the text";
        Self::with_pem_key(certificates(certificate, origin)?, private_key, origin)
    }

    /// Reads the first private key in a PKCS#12 file, with its chain.
    pub fn load_pkcs12(path: &Path, password: &str) -> Result<Self, KeyError> {
        let unusable = |cause: &str| {
            KeyError::config(
                format!("the PKCS#12 file {path:?} {cause}"),
                "check the file, and the password in `pkcs12_password_file`",
            )
        };
        let store =
            KeyStore::from_pkcs12(&files::read(path)?, password, Pkcs12ImportPolicy::Strict)
                .map_err(|_| unusable("is damaged, or the password is wrong"))?;
        let (_, entry) = store
            .private_key_chain()
            .ok_or_else(|| unusable("holds no private key with a certificate"))?;
        let chain = entry
            .certs()
            .iter()
            .map(|c| c.as_der().to_vec().into())
            .collect();
        Self::new(
            chain,
            PrivatePkcs8KeyDer::from(entry.key().as_der().to_vec()).into(),
            &path,
        )
    }

    fn with_pem_key(
        chain: Vec<CertificateDer<'static>>,
        pem: &[u8],
        origin: &dyn fmt::Debug,
    ) -> Result<Self, KeyError> {
        let key = PrivateKeyDer::from_pem_slice(pem).map_err(|_| {
            KeyError::config(
                format!("{origin:?} holds no readable PEM private key"),
                "the key must not be encrypted; use PKCS#12 for a key under a password",
            )
        })?;
        Self::new(chain, key, origin)
    }

    fn new(
        chain: Vec<CertificateDer<'static>>,
        key: PrivateKeyDer<'static>,
        origin: &dyn fmt::Debug,
    ) -> Result<Self, KeyError> {
        let unusable = |error: rustls::Error| {
            KeyError::config(
                format!(
                    "the private key in {origin:?} does not work with its certificate: {error}"
                ),
                "use an X.509 version 3 certificate and the key that it was issued for",
            )
        };
        let certified = CertifiedKey::from_der(chain, key, &provider()).map_err(unusable)?;
        let pin = Pin::of(certified.end_entity_cert().map_err(unusable)?);
        Ok(Self {
            certified: Arc::new(certified),
            pin,
        })
    }

    /// The pin of this identity's own certificate.
    pub fn pin(&self) -> Pin {
        self.pin
    }

    /// Settings for a client that presents this identity to servers that `verifier` accepts.
    pub fn client_config(&self, verifier: Arc<dyn ServerCertVerifier>) -> ClientConfig {
        ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .expect("ring supports the default TLS versions")
            .dangerous()
            .with_custom_certificate_verifier(verifier)
            .with_client_cert_resolver(self.resolver())
    }

    /// Settings for a server that presents this identity to clients that `verifier` accepts.
    pub fn server_config(&self, verifier: Arc<dyn ClientCertVerifier>) -> ServerConfig {
        // A rustls server picks P-384 whenever it can, whatever the order, and ring's is slow.
        // Clients still offer it, for key managers that demand it.
        let mut provider = Arc::unwrap_or_clone(provider());
        provider
            .kx_groups
            .retain(|group| group.name() != NamedGroup::secp384r1);
        ServerConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()
            .expect("ring supports the default TLS versions")
            .with_client_cert_verifier(verifier)
            .with_cert_resolver(self.resolver())
    }

    fn resolver(&self) -> Arc<SingleCertAndKey> {
        Arc::new(Arc::clone(&self.certified).into())
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Identity({})", self.pin)
    }
}

/// Packs a certificate and its PKCS#8 key, both in PEM, as PKCS#12.
pub(super) fn pack_pkcs12(certificate: &str, key: &str, password: &str) -> Option<Vec<u8>> {
    let certificate = CertificateDer::from_pem_slice(certificate.as_bytes()).ok()?;
    let key = PrivatePkcs8KeyDer::from_pem_slice(key.as_bytes()).ok()?;
    let chain = PrivateKeyChain::new(
        vec![1],
        PrivateKey::from_der(key.secret_pkcs8_der()).ok()?,
        [p12_keystore::Certificate::from_der(&certificate).ok()?],
    );
    let mut store = KeyStore::new();
    store.add_entry(
        "identity",
        p12_keystore::KeyStoreEntry::PrivateKeyChain(chain),
    );
    store
        .writer(password)
        .encryption_iterations(2048)
        .mac_iterations(2048)
        .write()
        .ok()
}
