//! The simulator's TLS, which tells it the SAE at the other end.

use std::{path::Path, sync::Arc, time::Duration};

use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};
use tokio_rustls::TlsAcceptor;

use super::{
    KmsConfig, Quirk,
    store::{Sae, Store},
};
use crate::{
    KeyError,
    tls::{Identity, Pin, PinnedClients, psk},
};

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub(super) enum Gate {
    Certificates(TlsAcceptor),
    PreSharedKeys(psk::Acceptor),
}

impl Gate {
    pub(super) fn new(config: &KmsConfig, base_dir: &Path) -> Result<Self, KeyError> {
        if let (Some(path), true) = (&config.psk_file, config.has(Quirk::PreSharedKeys)) {
            let file = psk::KeyFile::read(&base_dir.join(path))?;
            let keys = config.saes.keys().map(|sae| file.key(sae));
            return psk::Acceptor::new(keys.collect::<Result<_, _>>()?).map(Self::PreSharedKeys);
        }
        let (certificate, key) = config.identity_files()?;
        let identity = Identity::load_pem(&base_dir.join(certificate), &base_dir.join(key))?;
        let clients = PinnedClients::new(config.saes.values().copied());
        let tls = Arc::new(identity.server_config(Arc::new(clients)));
        Ok(Self::Certificates(tls.into()))
    }

    pub(super) async fn admit(
        &self,
        tcp: TcpStream,
        store: &Store,
    ) -> Option<(Box<dyn Stream>, Sae)> {
        match self {
            Self::PreSharedKeys(tls) => {
                let (stream, identity) = tls.accept(tcp).await?;
                Some((Box::new(stream), store.sae_named(&identity)?))
            }
            Self::Certificates(tls) => match tls.accept(tcp).into_fallible().await {
                Ok(stream) => {
                    let pin = Pin::of(stream.get_ref().1.peer_certificates()?.first()?);
                    Some((Box::new(stream), store.sae_with(pin)?))
                }
                Err((error, mut tcp)) => {
                    tracing::debug!("the key manager refused a connection: {error}");
                    // Closing with unread input would reset the connection before the alert is read.
                    tcp.shutdown().await.ok()?;
                    let mut sink = tokio::io::sink();
                    _ = timeout(Duration::from_secs(1), tokio::io::copy(&mut tcp, &mut sink)).await;
                    None
                }
            },
        }
    }
}
