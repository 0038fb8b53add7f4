//! How a key manager is reached, and how each side proves who it is.

use std::{path::PathBuf, sync::Arc, time::Duration};

use tokio_rustls::TlsConnector;

use crate::{
    KeyError, files,
    tls::{Expiry, Identity, Pin, Trusted, psk},
};

/// Links that agree in all of this can share connections.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Access {
    pub(crate) endpoint: String,
    pub(crate) proof: Proof,
    pub(crate) timeout: Duration,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Proof {
    Certificates(Credentials, Trust),
    PreSharedKey { identity: String, file: PathBuf },
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Credentials {
    Pem {
        certificate: PathBuf,
        key: PathBuf,
    },
    Pkcs12 {
        file: PathBuf,
        password_file: Option<PathBuf>,
    },
}

/// There is deliberately no way to trust every server.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) enum Trust {
    Authority(PathBuf),
    Pinned(Pin),
}

/// This site's end of TLS.
pub(super) enum Connector {
    Certificates {
        tls: TlsConnector,
        own: Option<Expiry>,
        trusted: Arc<Trusted>,
    },
    PreSharedKey(psk::Connector),
}

impl Proof {
    pub(super) fn connector(&self) -> Result<Connector, KeyError> {
        Ok(match self {
            Self::Certificates(credentials, trust) => {
                let (identity, trusted) = (credentials.load()?, trust.verifier()?);
                Connector::Certificates {
                    tls: Arc::new(identity.client_config(trusted.clone())).into(),
                    own: identity.expiry(),
                    trusted,
                }
            }
            Self::PreSharedKey { identity, file } => {
                let key = psk::KeyFile::read(file)?.key(identity)?;
                Connector::PreSharedKey(psk::Connector::new(key)?)
            }
        })
    }
}

impl Credentials {
    fn load(&self) -> Result<Identity, KeyError> {
        match self {
            Self::Pem { certificate, key } => Identity::load_pem(certificate, key),
            Self::Pkcs12 {
                file,
                password_file: None,
            } => Identity::load_pkcs12(file, ""),
            Self::Pkcs12 {
                file,
                password_file: Some(path),
            } => {
                let bytes = files::read(path)?;
                let text = str::from_utf8(&bytes).map_err(|_| {
                    let cause = format!("{path:?} is not UTF-8 text");
                    KeyError::config(cause, "put the password on its first line")
                })?;
                Identity::load_pkcs12(file, text.lines().next().unwrap_or_default())
            }
        }
    }
}

impl Trust {
    fn verifier(&self) -> Result<Arc<Trusted>, KeyError> {
        Ok(Arc::new(match self {
            Self::Pinned(pin) => Trusted::by_pin(*pin),
            Self::Authority(path) => Trusted::by_authority(path)?,
        }))
    }
}
