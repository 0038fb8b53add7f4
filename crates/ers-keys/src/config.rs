//! The `[keys]` table of a node's configuration.

mod snapshot;

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, HashSet, hash_map::Entry},
    fmt,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use ers_core::{any_case, duration};
use serde::{Deserialize, Deserializer, Serialize, de};

pub use self::snapshot::SourceSnapshot;
use crate::{
    KeyError, KeySource,
    keyfile::FileSource,
    manager::{Access, Credentials, Dialect, Link, Manager, ManagerSource, Proof, Trust},
    tls::Pin,
};

/// The kinds of key source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum SourceKind {
    /// A key manager that speaks ETSI GS QKD 014.
    Etsi014,
    /// A key provider that speaks the Secure Key Integration Protocol.
    Skip,
    /// A pre-shared key file.
    File,
}

/// The name of a site at its key manager. TOML may give it as a string or as a number.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct SaeId(pub String);

impl<'de> Deserialize<'de> for SaeId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Visitor;
        impl de::Visitor<'_> for Visitor {
            type Value = SaeId;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an SAE ID: a number, or a string that is not empty")
            }

            fn visit_str<E: de::Error>(self, id: &str) -> Result<SaeId, E> {
                match id {
                    "" => Err(E::invalid_length(0, &self)),
                    _ => Ok(SaeId(id.to_owned())),
                }
            }

            fn visit_i64<E: de::Error>(self, id: i64) -> Result<SaeId, E> {
                Ok(SaeId(id.to_string()))
            }
        }
        deserializer.deserialize_any(Visitor)
    }
}

/// Declares the settings once for both tables. `serde(flatten)` would do the same, but it loses
/// line numbers and lets unknown fields pass.
macro_rules! settings {
    ($($(#[$attribute:meta])* $name:ident: $type:ty,)*) => {
        /// The settings of one link's source. One that is unset falls back to `[keys]`.
        #[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(deny_unknown_fields)]
        #[non_exhaustive]
        pub struct SourceConfig {
            $($(#[$attribute])* #[serde(skip_serializing_if = "Option::is_none")]
            pub $name: Option<$type>,)*
        }

        #[derive(Serialize, Deserialize)]
        #[serde(deny_unknown_fields)]
        struct KeysTable {
            $($(#[$attribute])* #[serde(skip_serializing_if = "Option::is_none")]
            $name: Option<$type>,)*
            #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
            peers: BTreeMap<String, SourceConfig>,
        }

        impl From<KeysTable> for KeysConfig {
            fn from(table: KeysTable) -> Self {
                Self { defaults: SourceConfig { $($name: table.$name,)* }, peers: table.peers }
            }
        }

        impl From<KeysConfig> for KeysTable {
            fn from(config: KeysConfig) -> Self {
                Self { $($name: config.defaults.$name,)* peers: config.peers }
            }
        }

        impl SourceConfig {
            fn or(self, defaults: Self) -> Self {
                Self { $($name: self.$name.or(defaults.$name),)* }
            }
        }
    };
}

settings! {
    /// The kind of source. The default is `etsi014`.
    #[serde(default, deserialize_with = "any_case::optional")]
    kind: SourceKind,
    /// The key manager's `https://` URL, without the protocol's own routes.
    endpoint: String,
    /// This site's SAE ID or SKIP system ID. The default is its member name.
    sae_id: SaeId,
    /// The peer's SAE ID or SKIP system ID. The default is its member name.
    peer_sae_id: SaeId,
    /// This site's certificate chain, in PEM or DER.
    certificate: PathBuf,
    /// The certificate's private key, in PEM or DER.
    private_key: PathBuf,
    /// Certificate and private key in one PKCS#12 file, in place of the two above.
    pkcs12: PathBuf,
    /// A file whose first line is the PKCS#12 password. The default password is empty.
    pkcs12_password_file: PathBuf,
    /// The authorities that may vouch for the key manager, in PEM or DER.
    ca: PathBuf,
    /// The key manager's exact certificate, in place of `ca`.
    server_pin: Pin,
    /// This site's name for TLS with a pre-shared key, which takes the place of all certificates.
    psk_identity: String,
    /// The file with that key: in hexadecimal, or in a line `IDENTITY:KEY`.
    psk_file: PathBuf,
    /// How long one request may take. The default is 10,000.
    #[serde(default, deserialize_with = "duration::field::optional_millis")]
    timeout_ms: u32,
    /// How long to wait for a key that the peer drew. The default is 3,000.
    #[serde(default, deserialize_with = "duration::field::optional_millis")]
    late_key_ms: u32,
    /// Whether to keep each draw to one request, for a key manager that discards earlier ones.
    single_request: bool,
    /// Whether the two ends take turns, for key managers that hang when both are called at once.
    take_turns: bool,
    /// The key file, for `kind = "file"`.
    file: PathBuf,
}

/// The whole `[keys]` table.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "KeysTable", into = "KeysTable")]
#[non_exhaustive]
pub struct KeysConfig {
    /// The settings directly under `[keys]`, for every link.
    pub defaults: SourceConfig,
    /// The `[keys.peers.NAME]` tables, which override them.
    pub peers: BTreeMap<String, SourceConfig>,
}

impl KeysConfig {
    /// Opens a source for each of `peers`, in their order. They must be all the other members.
    ///
    /// This reads files, relative to `base_dir`, but makes no connection, takes no lock and
    /// spends no key. Links with the same endpoint and credentials share their connections.
    pub fn open(
        &self,
        base_dir: &Path,
        me: &str,
        peers: &[&str],
    ) -> Result<Vec<Arc<dyn KeySource>>, KeyError> {
        if let Some(name) = self
            .peers
            .keys()
            .find(|name| !peers.contains(&name.as_str()))
        {
            return Err(KeyError::config(
                format!("[keys.peers] names {name:?}, which is not a peer in the roster"),
                "correct the name, or remove its table",
            ));
        }
        let mut managers = HashMap::new();
        let mut links = HashSet::new();
        let mut sources: Vec<Arc<dyn KeySource>> = Vec::new();
        for peer in peers {
            let config = self.for_peer(peer);
            let dialect = match config.kind.unwrap_or(SourceKind::Etsi014) {
                SourceKind::Etsi014 => Dialect::Etsi014,
                SourceKind::Skip => Dialect::Skip,
                SourceKind::File => {
                    let file = config.file.ok_or_else(|| needs(peer, "`file`"))?;
                    sources.push(Arc::new(FileSource::open(base_dir.join(file), me, peer)?));
                    continue;
                }
            };
            let access = config.access(base_dir, peer)?;
            let link = config.link(me, peer);
            if !links.insert((access.clone(), link.peer.clone())) {
                return Err(KeyError::config(
                    format!(
                        "two peers have the SAE ID {:?} at one key manager",
                        link.peer
                    ),
                    "give each peer its own `peer_sae_id` under [keys.peers.NAME]",
                ));
            }
            let manager = match managers.entry((dialect, access)) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => {
                    let manager = Manager::new(dialect, &new.key().1)?;
                    new.insert(Arc::new(manager))
                }
            };
            sources.push(Arc::new(ManagerSource::new(Arc::clone(manager), link)));
        }
        Ok(sources)
    }

    /// Every file named here that only its owner should be able to read.
    pub fn secret_files(&self, base_dir: &Path) -> Vec<PathBuf> {
        let tables = self.peers.values().chain([&self.defaults]);
        let named = tables.flat_map(|t| {
            [
                &t.private_key,
                &t.pkcs12,
                &t.pkcs12_password_file,
                &t.psk_file,
                &t.file,
            ]
        });
        let paths: BTreeSet<_> = named.flatten().map(|path| base_dir.join(path)).collect();
        paths.into_iter().collect()
    }

    /// Where a setting has two forms, a peer's choice of one displaces the default's other.
    fn for_peer(&self, peer: &str) -> SourceConfig {
        let own = self.peers.get(peer).cloned().unwrap_or_default();
        let mut defaults = self.defaults.clone();
        if own.names_psk() {
            (defaults.certificate, defaults.private_key, defaults.pkcs12) = (None, None, None);
            (defaults.ca, defaults.server_pin) = (None, None);
        }
        if own.names_certificates() {
            (defaults.psk_identity, defaults.psk_file) = (None, None);
        }
        if own.pkcs12.is_some() {
            (defaults.certificate, defaults.private_key) = (None, None);
        }
        if own.certificate.is_some() || own.private_key.is_some() {
            defaults.pkcs12 = None;
        }
        if own.ca.is_some() || own.server_pin.is_some() {
            (defaults.ca, defaults.server_pin) = (None, None);
        }
        own.or(defaults)
    }
}

impl SourceConfig {
    fn access(&self, base_dir: &Path, peer: &str) -> Result<Access, KeyError> {
        let endpoint = self
            .endpoint
            .clone()
            .ok_or_else(|| needs(peer, "`endpoint`"))?;
        let proof = self.proof(base_dir, peer)?;
        let timeout = match self.timeout_ms.unwrap_or(10_000) {
            0 => return Err(needs(peer, "a `timeout_ms` above 0")),
            ms => Duration::from_millis(ms.into()),
        };
        Ok(Access {
            endpoint,
            proof,
            timeout,
        })
    }

    fn names_psk(&self) -> bool {
        self.psk_identity.is_some() || self.psk_file.is_some()
    }

    fn names_certificates(&self) -> bool {
        let files = [&self.certificate, &self.private_key, &self.pkcs12, &self.ca];
        files.into_iter().any(Option::is_some) || self.server_pin.is_some()
    }

    fn proof(&self, base_dir: &Path, peer: &str) -> Result<Proof, KeyError> {
        let path = |path: &Option<PathBuf>| path.as_ref().map(|path| base_dir.join(path));
        if self.names_psk() {
            if self.names_certificates() {
                let what = "either a pre-shared key, or certificates with `ca` or `server_pin`";
                return Err(needs(peer, what));
            }
            return match (self.psk_identity.clone(), path(&self.psk_file)) {
                (Some(identity), Some(file)) => Ok(Proof::PreSharedKey { identity, file }),
                _ => Err(needs(peer, "both `psk_identity` and `psk_file`")),
            };
        }
        let credentials = match (
            path(&self.certificate),
            path(&self.private_key),
            path(&self.pkcs12),
        ) {
            (Some(certificate), Some(key), None) => Credentials::Pem { certificate, key },
            (None, None, Some(file)) => Credentials::Pkcs12 {
                file,
                password_file: path(&self.pkcs12_password_file),
            },
            _ => {
                return Err(needs(
                    peer,
                    "either `certificate` and `private_key`, or `pkcs12`, or `psk_identity` and `psk_file`",
                ));
            }
        };
        let trust = match (path(&self.ca), self.server_pin) {
            (Some(ca), None) => Trust::Authority(ca),
            (None, Some(pin)) => Trust::Pinned(pin),
            _ => return Err(needs(peer, "exactly one of `ca` and `server_pin`")),
        };
        Ok(Proof::Certificates(credentials, trust))
    }

    fn link(self, me: &str, peer: &str) -> Link {
        Link {
            me: self.sae_id.map_or_else(|| me.to_owned(), |id| id.0),
            peer: self.peer_sae_id.map_or_else(|| peer.to_owned(), |id| id.0),
            patience: Duration::from_millis(self.late_key_ms.unwrap_or(3_000).into()),
            single_request: self.single_request.unwrap_or(false),
            take_turns: self.take_turns.unwrap_or(false),
        }
    }
}

fn needs(peer: &str, what: &str) -> KeyError {
    KeyError::config(
        format!("the key source for {peer:?} needs {what}"),
        format!(
            "set that under [keys] or [keys.peers.{}]",
            peer.escape_debug()
        ),
    )
}
