//! The content of `kms.toml`.

use std::{
    collections::{BTreeMap, HashSet},
    net::SocketAddr,
    path::{Path, PathBuf},
    time::Duration,
};

use ers_core::{
    key::MAX_BYTES_PER_DRAW,
    text::{self, Escaped},
};
use serde::{Deserialize, Serialize};

use super::Quirk;
use crate::{KeyError, files, tls::Pin};

const VERSION: u32 = 1;
/// The most key that one request can get.
pub(super) const MOST_REQUEST_BITS: u64 = 16 * MAX_BYTES_PER_DRAW as u64;

// The defaults.
const POOL_BITS: u64 = 1 << 20;
const MAX_KEY_SIZE: u64 = 1 << 23;
const MAX_KEY_PER_REQUEST: u64 = 1024;
const MAX_UNFETCHED_BYTES: u64 = 1 << 25;
const LATE_KEY_MS: u64 = 100;
const DELAY_MS: u64 = 5;

/// The simulated key manager's settings. Paths are relative to the file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct KmsConfig {
    /// The version of this format: 1.
    pub version: u32,
    /// The address to listen on.
    pub listen: SocketAddr,
    /// The server's certificate chain, in PEM.
    pub certificate: PathBuf,
    /// The server's private key, in PEM.
    pub private_key: PathBuf,
    /// One PEM file with the certificate and key for [`Quirk::NamelessCertificate`].
    pub nameless_identity: Option<PathBuf>,
    /// The file with a line `SAE-ID:KEY` for each SAE, for [`Quirk::PreSharedKeys`].
    pub psk_file: Option<PathBuf>,
    /// The departures from the standard to imitate.
    #[serde(default, deserialize_with = "ers_core::any_case::list")]
    pub quirks: Vec<Quirk>,
    /// The bits a second that each pair of SAEs gains, for both directions together. Unset, key
    /// never runs out.
    pub key_rate: Option<u64>,
    /// The most bits that a pair's pool holds under `key_rate`.
    #[serde(default = "number::<POOL_BITS>")]
    pub pool_bits: u64,
    /// The bits in each pool at the start.
    #[serde(default)]
    pub initial_bits: u64,
    /// The largest key, in bits.
    #[serde(default = "number::<MAX_KEY_SIZE>")]
    pub max_key_size: u64,
    /// The most keys in one request.
    #[serde(default = "number::<MAX_KEY_PER_REQUEST>")]
    pub max_key_per_request: u64,
    /// The memory for each SAE's unfetched keys. Beyond it, the oldest are dropped.
    #[serde(default = "number::<MAX_UNFETCHED_BYTES>")]
    pub max_unfetched_bytes: u64,
    /// The delay under [`Quirk::LateKeys`].
    #[serde(
        default = "number::<LATE_KEY_MS>",
        deserialize_with = "ers_core::duration::field::millis"
    )]
    pub late_key_ms: u64,
    /// The delay under [`Quirk::SlowAnswers`] and [`Quirk::BlockingPartner`]. The default is 5.
    #[serde(
        default,
        deserialize_with = "ers_core::duration::field::optional_millis"
    )]
    pub delay_ms: Option<u64>,
    /// Each SAE's ID, and the pin of its client certificate.
    pub saes: BTreeMap<String, Pin>,
}

fn number<const N: u64>() -> u64 {
    N
}

impl KmsConfig {
    /// The settings that [`provision`](super::provision()) starts from: no SAEs yet, no
    /// quirks and no limit on the rate.
    pub fn new(listen: SocketAddr) -> Self {
        Self {
            version: VERSION,
            listen,
            certificate: "kms/server.pem".into(),
            private_key: "kms/server.key".into(),
            nameless_identity: Some("kms/nameless.key".into()),
            psk_file: None,
            quirks: Vec::new(),
            key_rate: None,
            pool_bits: POOL_BITS,
            initial_bits: 0,
            max_key_size: MAX_KEY_SIZE,
            max_key_per_request: MAX_KEY_PER_REQUEST,
            max_unfetched_bytes: MAX_UNFETCHED_BYTES,
            late_key_ms: LATE_KEY_MS,
            delay_ms: None,
            saes: BTreeMap::new(),
        }
    }

    /// Reads a `kms.toml`.
    pub fn load(path: &Path) -> Result<Self, KeyError> {
        let name = path.to_string_lossy();
        text::decode_toml(&files::read(path)?)
            .and_then(|text| text::parse_toml(&text))
            .map_err(|error| KeyError::config(format!("{}: {error}", Escaped::new(&*name)), HINT))
    }

    pub(super) fn has(&self, quirk: Quirk) -> bool {
        self.quirks.contains(&quirk)
    }

    pub(super) fn delay(&self) -> Duration {
        Duration::from_millis(self.delay_ms.unwrap_or(DELAY_MS))
    }

    pub(super) fn check(&self) -> Result<(), KeyError> {
        let pins: HashSet<_> = self.saes.values().collect();
        let size = self.max_key_size;
        let fault = if self.version != VERSION {
            "`version` must be 1"
        } else if !(256..=MOST_REQUEST_BITS).contains(&size) || !size.is_multiple_of(8) {
            "`max_key_size` must be a multiple of 8 from 256 to 16777216"
        } else if !(1..=65_536).contains(&self.max_key_per_request) {
            "`max_key_per_request` must be from 1 to 65536"
        } else if self.pool_bits < 256 {
            "`pool_bits` must be at least 256"
        } else if self.has(Quirk::PreSharedKeys) && self.psk_file.is_none() {
            "`pre-shared-keys` needs `psk_file`"
        } else if pins.len() < self.saes.len() {
            "SAEs must each have their own certificate"
        } else {
            return Ok(());
        };
        Err(KeyError::config(format!("the key manager's {fault}"), HINT))
    }

    /// The certificate to serve, and its key.
    pub(super) fn identity_files(&self) -> Result<(&Path, &Path), KeyError> {
        match &self.nameless_identity {
            _ if !self.has(Quirk::NamelessCertificate) => {
                Ok((&self.certificate, &self.private_key))
            }
            Some(both) => Ok((both, both)),
            None => Err(KeyError::config(
                "`nameless-certificate` needs `nameless_identity`",
                HINT,
            )),
        }
    }
}

const HINT: &str = "correct kms.toml; docs/key-sources.md lists its settings";
