//! TLS in which a pre-shared key takes the place of both certificates.

#[cfg(not(feature = "psk"))]
mod absent;
mod file;
#[cfg(feature = "psk")]
mod openssl;

#[cfg(not(feature = "psk"))]
pub(crate) use self::absent::{Acceptor, Connector};
pub(crate) use self::file::KeyFile;
#[cfg(feature = "psk")]
pub(crate) use self::openssl::{Acceptor, Connector};
