//! Both ends of TLS with a pre-shared key, through OpenSSL.

use std::{io, pin::Pin};

use openssl::{
    error::ErrorStack,
    ex_data::Index,
    ssl::{
        self, Ssl, SslContext, SslContextBuilder, SslMethod, SslOptions, SslSessionCacheMode,
        SslVerifyMode, SslVersion,
    },
    x509::X509VerifyResult,
};
use rustls::{AlertDescription, pki_types::ServerName};
use tokio::net::TcpStream;
use tokio_openssl::SslStream;

use super::file::PreSharedKey;
use crate::{KeyError, error::printable, tls::Rejection};

/// For TLS 1.2: only suites that the key authenticates, those with forward secrecy first.
const CIPHERS: &str = "kECDHEPSK+CHACHA20:kECDHEPSK+AES:kDHEPSK+CHACHA20:kDHEPSK+AES:\
                       kPSK+CHACHA20:kPSK+AES:!AESCCM8";
/// For TLS 1.3, in which OpenSSL's callbacks bind a key to SHA-256.
const SUITES: &str = "TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256";
/// OpenSSL reports an alert from the other end as this plus its number.
const ALERT_OFFSET: i32 = 1000;

fn context(method: SslMethod) -> Result<SslContextBuilder, ErrorStack> {
    let mut context = SslContext::builder(method)?;
    context.set_min_proto_version(Some(SslVersion::TLS1_2))?;
    context.set_cipher_list(CIPHERS)?;
    context.set_ciphersuites(SUITES)?;
    // Each connection proves the key anew.
    context.set_options(SslOptions::NO_TICKET | SslOptions::NO_RENEGOTIATION);
    context.set_session_cache_mode(SslSessionCacheMode::OFF);
    context.set_num_tickets(0)?;
    Ok(context)
}

/// Copies into one of OpenSSL's buffers, and gives the length, or 0 for a failure.
fn fill(buffer: &mut [u8], bytes: &[u8]) -> usize {
    let place = buffer.get_mut(..bytes.len());
    place.map_or(0, |place| {
        place.copy_from_slice(bytes);
        bytes.len()
    })
}

fn unusable(error: ErrorStack) -> KeyError {
    KeyError::config(
        format!(
            "OpenSSL cannot do TLS with a pre-shared key: {}",
            reason(&error)
        ),
        "check this machine's openssl.cnf",
    )
}

fn reason(stack: &ErrorStack) -> String {
    let mut reasons = stack.errors().iter().filter_map(|error| error.reason());
    printable(reasons.next().unwrap_or("no reason is given"), &[])
}

pub(crate) struct Connector(SslContext);

impl Connector {
    pub(crate) fn new(key: PreSharedKey) -> Result<Self, KeyError> {
        let mut context = context(SslMethod::tls_client()).map_err(unusable)?;
        // In TLS 1.3 a server may pass over the key and show a certificate. No authority is
        // loaded, so every such server is refused.
        context.set_verify(SslVerifyMode::PEER);
        let identity = [key.identity.as_bytes(), &[0]].concat();
        context.set_psk_client_callback(move |_, _, identity_buffer, key_buffer| {
            Ok(match fill(identity_buffer, &identity) {
                0 => 0,
                _ => fill(key_buffer, &key.bytes),
            })
        });
        Ok(Self(context.build()))
    }

    pub(crate) async fn connect(
        &self,
        name: &ServerName<'_>,
        tcp: TcpStream,
    ) -> io::Result<SslStream<TcpStream>> {
        let address = tcp.peer_addr()?;
        let first = match self.handshake(name, tcp, SslVersion::TLS1_3).await {
            Ok(stream) => return Ok(stream),
            Err(error) => error,
        };
        // A server that binds the key to SHA-384 in TLS 1.3 may still take it in TLS 1.2.
        let again = async {
            let tcp = TcpStream::connect(address).await?;
            tcp.set_nodelay(true)?;
            self.handshake(name, tcp, SslVersion::TLS1_2).await
        };
        again.await.map_err(|_| first)
    }

    async fn handshake(
        &self,
        name: &ServerName<'_>,
        tcp: TcpStream,
        newest: SslVersion,
    ) -> io::Result<SslStream<TcpStream>> {
        let mut ssl = Ssl::new(&self.0)?;
        ssl.set_max_proto_version(Some(newest))?;
        if let ServerName::DnsName(name) = name {
            ssl.set_hostname(name.as_ref())?;
        }
        let mut stream = SslStream::new(ssl, tcp)?;
        match Pin::new(&mut stream).connect().await {
            Ok(()) => Ok(stream),
            Err(error) => Err(explain(error, stream.ssl().verify_result())),
        }
    }
}

fn explain(error: ssl::Error, certificate: X509VerifyResult) -> io::Error {
    const CHECK: &str = "check `psk_identity` and `psk_file`, and that the key manager takes a \
                         pre-shared key in TLS 1.2, or in TLS 1.3 with SHA-256";
    let error = match error.into_io_error() {
        Ok(error) => return error,
        Err(error) => error,
    };
    let Some(stack) = error.ssl_error() else {
        return io::ErrorKind::UnexpectedEof.into();
    };
    let mut codes = stack.errors().iter().map(|error| error.reason_code());
    let alert = codes.find_map(|code| u8::try_from(code - ALERT_OFFSET).ok());
    let (by_server, cause, hint) = match alert.map(AlertDescription::from) {
        Some(alert) => (true, format!("it sent the alert {alert:?}"), CHECK),
        None if certificate != X509VerifyResult::OK => (
            true,
            "it passed over the pre-shared key, and showed a certificate".to_owned(),
            CHECK,
        ),
        None => (
            false,
            reason(stack),
            "check that `endpoint` is the key manager's port for TLS 1.2 or later, and that any \
             Diffie-Hellman group there has 2048 bits",
        ),
    };
    io::Error::other(Rejection {
        by_server,
        cause,
        hint,
    })
}

pub(crate) struct Acceptor {
    context: SslContext,
    /// Where a connection keeps the identity whose key it was given.
    identity: Index<Ssl, String>,
}

impl Acceptor {
    pub(crate) fn new(keys: Vec<PreSharedKey>) -> Result<Self, KeyError> {
        let mut context = context(SslMethod::tls_server()).map_err(unusable)?;
        let identity = Ssl::new_ex_index().map_err(unusable)?;
        context.set_psk_server_callback(move |ssl, offered, buffer| {
            let mut known = keys.iter();
            let key = known.find(|key| Some(key.identity.as_bytes()) == offered);
            Ok(key.map_or(0, |key| {
                ssl.set_ex_data(identity, key.identity.clone());
                fill(buffer, &key.bytes)
            }))
        });
        let context = context.build();
        Ok(Self { context, identity })
    }

    /// The stream of a client that holds one of the keys, and that key's identity.
    pub(crate) async fn accept(&self, tcp: TcpStream) -> Option<(SslStream<TcpStream>, String)> {
        let mut stream = SslStream::new(Ssl::new(&self.context).ok()?, tcp).ok()?;
        Pin::new(&mut stream).accept().await.ok()?;
        let identity = stream.ssl().ex_data(self.identity)?.clone();
        Some((stream, identity))
    }
}
