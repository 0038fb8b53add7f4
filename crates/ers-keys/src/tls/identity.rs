//! A certificate chain with its private key, from PEM, DER or PKCS#12.

use std::{fmt, path::Path, sync::Arc};

use rustls::{
    ClientConfig, NamedGroup, ServerConfig,
    client::danger::ServerCertVerifier,
    pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer},
    server::danger::ClientCertVerifier,
    sign::{CertifiedKey, SingleCertAndKey},
};

use super::{
    Expiry, Pin,
    certificate::{Certificate, USABLE_KEYS},
    formats,
    pkcs12::{self, Unreadable},
    provider,
};
use crate::{KeyError, files};

/// The largest RSA key that can sign.
const MOST_RSA_BITS: usize = 4096;

/// A certificate chain and the private key that is known to match it.
#[derive(Clone)]
pub struct Identity {
    certified: Arc<CertifiedKey>,
    pin: Pin,
}

impl Identity {
    /// Reads a certificate chain and a private key, each in PEM or DER. In PEM they may be the
    /// same file.
    pub fn load_pem(certificate: &Path, private_key: &Path) -> Result<Self, KeyError> {
        let chain = formats::load_certificates(certificate)?;
        let key = formats::private_key(&files::read(private_key)?, &private_key)?;
        Self::new(chain, key, &private_key)
    }

    /// The same from text.
    pub(super) fn from_pem(certificate: &[u8], private_key: &[u8]) -> Result<Self, KeyError> {
        let origin = &"the text";
        let chain = formats::certificates(certificate, origin)?;
        Self::new(chain, formats::private_key(private_key, origin)?, origin)
    }

    /// Reads the first private key in a PKCS#12 file, with its chain.
    pub fn load_pkcs12(path: &Path, password: &str) -> Result<Self, KeyError> {
        const CONVERT: &str = "convert it with `openssl pkcs12 -nodes -in FILE -out NEW`, and \
                               set `certificate` and `private_key` to that";
        let unusable = |cause: &str, hint: &str| {
            KeyError::config(format!("the PKCS#12 file {path:?} {cause}"), hint)
        };
        let bytes = files::read(path)?;
        let (chain, key) = pkcs12::unpack(&bytes, password).map_err(|error| match error {
            _ if formats::certificates(&bytes, &path).is_ok() => unusable(
                "is damaged, or is a certificate in PEM or DER",
                "give those as `certificate` and `private_key`",
            ),
            Unreadable::Password => unusable(
                "is damaged, or the password is wrong",
                "check the file, and the password in `pkcs12_password_file`",
            ),
            Unreadable::Form => {
                unusable("is damaged, or uses a cipher that is not built in", CONVERT)
            }
            Unreadable::NoKey => unusable(
                "holds no private key with a certificate",
                "export both, with `openssl pkcs12 -export -in CERTIFICATE -inkey KEY`",
            ),
        })?;
        let chain = chain.into_iter().map(CertificateDer::from).collect();
        Self::new(chain, PrivatePkcs8KeyDer::from(key.to_vec()).into(), &path)
    }

    fn new(
        chain: Vec<CertificateDer<'static>>,
        key: PrivateKeyDer<'static>,
        origin: &dyn fmt::Debug,
    ) -> Result<Self, KeyError> {
        let unusable = |cause: &str, hint: &str| {
            let what = format!("the private key in {origin:?} does not work with its certificate");
            KeyError::config(format!("{what}: {cause}"), hint)
        };
        let own = chain.first().and_then(|der| Certificate::parse(der).ok());
        let own = own.ok_or_else(|| unusable("the certificate is damaged", "get a new copy"))?;
        if let Some(kind) = own.unusable_key(MOST_RSA_BITS) {
            let cause = format!("the certificate's key is {kind}, which cannot be used");
            return Err(unusable(&cause, USABLE_KEYS));
        }
        let key = provider().key_provider.load_private_key(key).map_err(|_| {
            unusable(
                "it is damaged, lacks its public part, or is of another kind",
                "use the key that the certificate was issued for, as `openssl pkey` writes it",
            )
        })?;
        let fits = |der: &CertificateDer<'_>| {
            let both = Certificate::parse(der).ok().zip(key.public_key());
            both.is_some_and(|(certificate, key)| certificate.has_key(&key))
        };
        match chain.iter().position(fits) {
            Some(0) => Ok(Self {
                pin: Pin::of(&chain[0]),
                certified: Arc::new(CertifiedKey::new(chain, key)),
            }),
            Some(_) => Err(unusable(
                "it belongs to a later certificate in the file",
                "put this site's own certificate first, and its authorities after it",
            )),
            None => Err(unusable(
                "the certificate is for another key",
                "use the key that the certificate was issued for",
            )),
        }
    }

    /// The pin of this identity's own certificate.
    pub fn pin(&self) -> Pin {
        self.pin
    }

    /// When its chain expires, which matters to those who check it through an authority.
    pub fn expiry(&self) -> Option<Expiry> {
        Expiry::of(&self.certified.cert)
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
