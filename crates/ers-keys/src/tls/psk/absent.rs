//! A build without the feature `psk`, in which neither end can be made.

use std::io;

use rustls::pki_types::ServerName;
use tokio::net::TcpStream;

use super::file::PreSharedKey;
use crate::KeyError;

fn not_built() -> KeyError {
    KeyError::config(
        "this program was built without TLS with a pre-shared key",
        "install the Debian package, or build with `--features psk`, which needs OpenSSL's headers",
    )
}

pub(crate) enum Connector {}

impl Connector {
    pub(crate) fn new(_: PreSharedKey) -> Result<Self, KeyError> {
        Err(not_built())
    }

    pub(crate) async fn connect(&self, _: &ServerName<'_>, _: TcpStream) -> io::Result<TcpStream> {
        match *self {}
    }
}

pub(crate) enum Acceptor {}

impl Acceptor {
    pub(crate) fn new(_: Vec<PreSharedKey>) -> Result<Self, KeyError> {
        Err(not_built())
    }

    pub(crate) async fn accept(&self, _: TcpStream) -> Option<(TcpStream, String)> {
        match *self {}
    }
}
