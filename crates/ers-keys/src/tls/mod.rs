//! Certificates for mutual TLS: loading them, making them and pinning them.

mod asn1;
mod certificate;
mod expiry;
mod formats;
mod generate;
mod identity;
mod pin;
mod pkcs12;
pub(crate) mod psk;
mod trust;

use std::sync::{Arc, LazyLock};

pub use expiry::Expiry;
pub use formats::load_certificates;
pub(crate) use generate::Authority;
pub use generate::{PemIdentity, self_signed};
pub use identity::Identity;
pub use pin::{InvalidPin, Pin, PinnedClients, PinnedServer};
use rustls::crypto::{
    CryptoProvider,
    ring::{self, kx_group},
};
pub(crate) use trust::{Rejection, Trusted};

/// The cryptography behind every TLS connection.
#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but no verdict rests on TLS"
)]
pub fn provider() -> Arc<CryptoProvider> {
    static PROVIDER: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| {
        // A large network makes thousands of handshakes at once, and ring's P-384 is slow.
        let kx_groups = vec![kx_group::X25519, kx_group::SECP256R1, kx_group::SECP384R1];
        Arc::new(CryptoProvider {
            kx_groups,
            ..ring::default_provider()
        })
    });
    Arc::clone(&PROVIDER)
}
