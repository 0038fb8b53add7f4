//! The API's certificate, which a reload replaces.

use std::{
    fs,
    path::PathBuf,
    sync::{Arc, PoisonError, RwLock},
};

use ers_keys::tls::{Expiry, Identity, Pin};
use rustls::server::NoClientAuth;
use tokio_rustls::TlsAcceptor;

use crate::{Config, Error};

pub(crate) struct ApiTls {
    acceptor: RwLock<TlsAcceptor>,
    expiry: RwLock<Option<Expiry>>,
    pin: RwLock<Pin>,
    pin_file: PathBuf,
}

impl ApiTls {
    /// The certificate and key that a configuration names, if it names any.
    pub(crate) fn load(config: &Config) -> Result<Option<Identity>, Error> {
        let api = &config.file().api;
        let files = api.certificate.as_ref().zip(api.private_key.as_ref());
        let identity = files.map(|(certificate, key)| {
            Identity::load_pem(&config.resolve(certificate), &config.resolve(key))
        });
        Ok(identity.transpose()?)
    }

    pub(crate) fn new(config: &Config, identity: &Identity) -> Self {
        let tls = Self {
            acceptor: acceptor(identity).into(),
            expiry: identity.expiry().into(),
            pin: identity.pin().into(),
            pin_file: config.api_pin_path(),
        };
        tls.record(identity);
        tls
    }

    /// New connections get this certificate, and open ones go on.
    pub(crate) fn set(&self, identity: &Identity) {
        *(self.acceptor.write()).unwrap_or_else(PoisonError::into_inner) = acceptor(identity);
        *(self.expiry.write()).unwrap_or_else(PoisonError::into_inner) = identity.expiry();
        *(self.pin.write()).unwrap_or_else(PoisonError::into_inner) = identity.pin();
        self.record(identity);
    }

    /// Of the certificate in force.
    pub(crate) fn pin(&self) -> Pin {
        *self.pin.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Of the certificate in force, which need not be the one in the file.
    pub(crate) fn expiry(&self) -> Option<Expiry> {
        (self.expiry.read().unwrap_or_else(PoisonError::into_inner)).clone()
    }

    pub(super) fn acceptor(&self) -> TlsAcceptor {
        (self.acceptor.read().unwrap_or_else(PoisonError::into_inner)).clone()
    }

    /// Commands pin the certificate in the file. With this `ers reload` also reaches a node whose
    /// file has been replaced.
    fn record(&self, identity: &Identity) {
        if let Err(error) = fs::write(&self.pin_file, format!("sha256:{}\n", identity.pin())) {
            let error = Error::file("write", &self.pin_file, &error);
            tracing::warn!(%error, "the API's next certificate will need SIGHUP, not `ers reload`");
        }
    }
}

fn acceptor(identity: &Identity) -> TlsAcceptor {
    Arc::new(identity.server_config(Arc::new(NoClientAuth))).into()
}
