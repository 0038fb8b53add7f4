//! A node's configuration file.

mod log_level;
mod previous;
mod search;

use std::{
    collections::BTreeMap,
    io::{self, Write},
    net::{Ipv4Addr, SocketAddr},
    num::NonZeroU32,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use ers_core::{
    Address, Entropy, MemberId, Name, Roster, RosterVersion, Settings, any_case, duration,
    text::{self, TextError},
};
use ers_keys::{KeySource, KeysConfig, files::ReadError, tls::Identity};
use serde::{Deserialize, Deserializer, Serialize, de};
use zeroize::Zeroizing;

pub use self::{log_level::LogLevel, previous::Previous};
use crate::{
    ByteSize, Error, ErrorCode, KeyRate, Period, entropy::SystemEntropy, files, rates::Rates,
    service::TO_VERSION_2,
};

const VERSION: u32 = 1;
const MIN_TOKEN_BYTES: usize = 16;

type PeerSource = (Name, Arc<dyn KeySource>);

/// `node.toml` as it is written. Relative paths start at the file's directory.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ConfigFile {
    version: u32,
    /// The member that this node is.
    pub member: Name,
    /// The roster.
    pub roster: PathBuf,
    /// The directory of the store and the documents.
    pub data: PathBuf,
    /// The certificate that the roster pins, in PEM.
    pub certificate: PathBuf,
    /// Its private key, in PEM.
    pub private_key: PathBuf,
    /// Where to accept links, if not at the member's address in the roster.
    pub listen: Option<Address>,
    /// The certificates and addresses that the node keeps until all sites have its new entry.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub previous: Vec<Previous>,
    /// The least that is logged.
    #[serde(default, deserialize_with = "any_case::optional")]
    pub log: Option<LogLevel>,
    /// A hardware random generator whose output is mixed into the operating system's.
    pub entropy: Option<PathBuf>,
    /// Whether received documents are kept until they are pruned.
    #[serde(default = "default_archive")]
    pub archive: bool,
    /// The members that may have entries from before they joined.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub share_history: Vec<Name>,
    /// The HTTP API.
    #[serde(default)]
    pub api: ApiConfig,
    /// The node's own limits.
    #[serde(default)]
    pub limits: Limits,
    /// The key source of each link.
    pub keys: KeysConfig,
}

fn default_archive() -> bool {
    Settings::default().archive
}

impl ConfigFile {
    /// The usual layout, with everything beside the configuration.
    pub fn new(member: Name, keys: KeysConfig) -> Self {
        Self {
            version: VERSION,
            member,
            roster: "roster.toml".into(),
            data: "data".into(),
            certificate: "node.crt".into(),
            private_key: "node.key".into(),
            listen: None,
            previous: Vec::new(),
            log: None,
            entropy: None,
            archive: default_archive(),
            share_history: Vec::new(),
            api: ApiConfig::default(),
            limits: Limits::default(),
            keys,
        }
    }
}

/// The `[api]` table.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct ApiConfig {
    /// Where to listen. An address beyond loopback needs a certificate.
    pub listen: SocketAddr,
    /// The file with the bearer token. The node creates it if it is missing.
    pub token_file: PathBuf,
    /// The API's TLS certificate, in PEM.
    pub certificate: Option<PathBuf>,
    /// Its private key, in PEM.
    pub private_key: Option<PathBuf>,
    /// The names by which clients may call the node, besides loopback and the listening address.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub hosts: Vec<String>,
}

impl Default for ApiConfig {
    fn default() -> Self {
        let listen = (Ipv4Addr::LOCALHOST, 7401).into();
        Self {
            listen,
            token_file: "api.token".into(),
            certificate: None,
            private_key: None,
            hosts: Vec::new(),
        }
    }
}

/// The `[limits]` table. [`Settings`] explains each limit and has its default.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// The most key that a link draws ahead, for slots and for pads each.
    pub reserve_bits: Option<u32>,
    /// The most slots dealt ahead for each presenter.
    pub max_spare_slots: Option<u16>,
    /// The most slots without a vote that are stored for each signer.
    pub max_unused_slots: Option<NonZeroU32>,
    /// The most stuck signatures in each lane. All sites should have the same value.
    pub max_stuck_slots: Option<NonZeroU32>,
    /// The signatures a second that each presenter may start for each signer.
    pub presentations_per_second: Option<NonZeroU32>,
    /// The calls a second that those may carry in shared slots.
    pub calls_per_second: Option<NonZeroU32>,
    /// The epochs a minute that each link may start.
    pub epochs_per_minute: Option<NonZeroU32>,
    /// How long a message waits to share a frame while key is short.
    #[serde(default, deserialize_with = "duration::field::optional_millis")]
    pub fill_delay_ms: Option<u16>,
    /// How long a document may stall before another receiver is asked for it.
    #[serde(default, deserialize_with = "duration::field::optional_millis")]
    pub fetch_grace_ms: Option<u32>,
    /// The key that each link makes. The slowest link sets a limit for each signer.
    pub key_rate: Option<KeyRate>,
    /// The part of that link's key that a flooding signer may take, from 1 to 100. The default is 65.
    #[serde(default, deserialize_with = "percent")]
    pub flood_percent: Option<u8>,
    /// The links that make key at another rate than `key_rate`, by peer.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub peer_key_rates: BTreeMap<Name, KeyRate>,
    /// The free space below which new documents wait. The default follows the disk's size.
    pub min_free_disk: Option<ByteSize>,
    /// The most bytes of documents for each signer.
    pub quota: Option<ByteSize>,
    /// The signers that have another quota.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub signer_quotas: BTreeMap<Name, ByteSize>,
    /// How long documents are kept after their verdict.
    pub retention: Option<Period>,
}

fn percent<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u8>, D::Error> {
    let number = u8::deserialize(deserializer)
        .ok()
        .filter(|n| (1..=100).contains(n));
    let refusal =
        || de::Error::custom("expected a whole number from 1 to 100, without quotes or %");
    number.map(Some).ok_or_else(refusal)
}

/// A checked configuration with its roster.
#[derive(Clone, Debug)]
pub struct Config {
    file: ConfigFile,
    path: PathBuf,
    base: PathBuf,
    roster: Arc<Roster>,
    me: MemberId,
}

impl Config {
    /// Reads and checks a configuration and its roster. It touches no store and no key.
    pub fn load(path: &Path) -> Result<Self, Error> {
        let fault = |error: TextError| text_error(path, &error);
        let text = text::decode_toml(&read_small(path)?).map_err(fault)?;
        let file: ConfigFile = text::parse_toml(&text).map_err(fault)?;
        let at_key =
            |key, cause: &dyn std::fmt::Display| fault(TextError::at_key(&text, key, cause));
        if file.version != VERSION {
            return Err(at_key(
                "version",
                &format_args!("this program reads version {VERSION}"),
            ));
        }
        if file.api.certificate.is_some() != file.api.private_key.is_some() {
            return Err(at_key(
                "api",
                &"set both `certificate` and `private_key`, or neither",
            ));
        }
        if !file.api.listen.ip().is_loopback() && file.api.certificate.is_none() {
            return Err(at_key(
                "listen",
                &"beyond loopback the API needs TLS: set `certificate` and `private_key` in [api]",
            ));
        }
        let base = path.parent().unwrap_or(Path::new("")).to_owned();
        let roster = read_roster(&base.join(&file.roster))?;
        let missing = format_args!("the roster has no member {}", file.member).to_string();
        let me = roster
            .find(&file.member)
            .ok_or_else(|| at_key("member", &missing))?;
        if let Some(name) = file
            .share_history
            .iter()
            .find(|name| roster.find(name).is_none())
        {
            return Err(at_key(
                "share_history",
                &format_args!("{name} is not in the roster"),
            ));
        }
        let mut rated = file.limits.peer_key_rates.keys();
        if let Some(name) = rated.find(|name| roster.find(name).is_none_or(|id| id == me)) {
            let cause = format_args!("{name} is not a peer in the roster");
            return Err(at_key("peer_key_rates", &cause));
        }
        let mut limited = file.limits.signer_quotas.keys();
        if let Some(name) = limited.find(|name| roster.find(name).is_none_or(|id| id == me)) {
            let cause = format_args!("{name} is not a peer in the roster");
            return Err(at_key("signer_quotas", &cause));
        }
        if let Some(fault) = file.previous.iter().find_map(Previous::fault) {
            return Err(at_key("previous", &fault));
        }
        if !file.previous.is_empty() && roster.version() < RosterVersion::V2 {
            let mut error = at_key("previous", &"this needs roster version 2");
            error.hint = format!("remove it; or, {TO_VERSION_2}");
            return Err(error);
        }
        Ok(Self {
            file,
            path: path.to_owned(),
            base,
            roster: Arc::new(roster),
            me,
        })
    }

    /// The configuration to use where none is named: `ers/node.toml` in the user's configuration
    /// directory, or else `/etc/ers/node.toml`.
    pub fn find() -> Result<PathBuf, Error> {
        search::first_present(&search::places(|name| std::env::var_os(name)))
    }

    /// What the file allows, but hardly means. Each is safe to print.
    pub fn warnings(&self) -> Vec<String> {
        let data = self.file.data.to_string_lossy();
        let cause = if data.is_empty() {
            "`data` is empty, so the store lands beside the configuration; \
             name a directory, or write \".\" if that is meant"
        } else if data.starts_with(['~', '$']) {
            "`~` and `$` in `data` are not expanded, so the store lands in a directory of that \
             name beside the configuration; write the whole path"
        } else {
            return Vec::new();
        };
        let path = self.path.to_string_lossy();
        vec![format!("{}: {cause}", text::Escaped::new(&*path))]
    }

    /// The file's content.
    pub fn file(&self) -> &ConfigFile {
        &self.file
    }

    /// The roster.
    pub fn roster(&self) -> &Arc<Roster> {
        &self.roster
    }

    /// The position of a member, or an error that lists the members.
    pub fn member(&self, name: &Name) -> Result<MemberId, Error> {
        crate::service::find_member(&self.roster, name)
    }

    /// Where the node accepts links.
    pub fn link_address(&self) -> &Address {
        let own = &self.roster.members()[self.me.index()];
        self.file.listen.as_ref().unwrap_or(&own.address)
    }

    /// A path from the file, as seen from the working directory.
    pub fn resolve(&self, path: &Path) -> PathBuf {
        self.base.join(path)
    }

    /// Every file named here that only its owner should be able to read.
    pub fn secret_files(&self) -> Vec<PathBuf> {
        let own = [&self.file.private_key, &self.file.api.token_file]
            .into_iter()
            .chain(&self.file.api.private_key)
            .chain(self.file.previous.iter().flat_map(|old| &old.private_key));
        own.map(|path| self.resolve(path))
            .chain(self.file.keys.secret_files(&self.base))
            .collect()
    }

    /// The node's certificate and key, checked against the roster's pin.
    pub fn identity(&self) -> Result<Identity, Error> {
        Ok(self.identities()?.swap_remove(0))
    }

    /// The same, and then the `previous` ones. The roster may still pin one of those.
    pub(crate) fn identities(&self) -> Result<Vec<Identity>, Error> {
        let (file, certificate) = (&self.file, self.resolve(&self.file.certificate));
        let previous = file.previous.iter().filter_map(Previous::files);
        let mut identities = Vec::new();
        for (chain, key) in [(&file.certificate, &file.private_key)]
            .into_iter()
            .chain(previous)
        {
            identities.push(Identity::load_pem(
                &self.resolve(chain),
                &self.resolve(key),
            )?);
        }
        let pinned = self.roster.members()[self.me.index()].certificate.into();
        if identities.iter().all(|identity| identity.pin() != pinned) {
            return Err(Error::new(
                ErrorCode::Config,
                format_args!(
                    "{} is not the certificate that the roster pins for {}",
                    certificate.display(),
                    self.file.member
                ),
                "install the certificate that goes with this roster, or a roster that has this member's new entry",
            ));
        }
        Ok(identities)
    }

    /// The key source of the link to each peer, in roster order. Opening spends no key.
    pub fn key_sources(&self) -> Result<Vec<PeerSource>, Error> {
        let peers = self.roster.names(self.roster.ids().without(self.me));
        let names: Vec<&str> = peers.iter().map(Name::as_str).collect();
        let sources = self
            .file
            .keys
            .open(&self.base, self.file.member.as_str(), &names)?;
        Ok(peers.into_iter().zip(sources).collect())
    }

    pub(crate) fn me(&self) -> MemberId {
        self.me
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Where a running node notes which certificate its API shows.
    pub(crate) fn api_pin_path(&self) -> PathBuf {
        self.data_dir().join("api.pin")
    }

    pub(crate) fn data_dir(&self) -> PathBuf {
        self.resolve(&self.file.data)
    }

    pub(crate) fn entropy(&self) -> Result<SystemEntropy, Error> {
        SystemEntropy::open(
            self.file
                .entropy
                .as_ref()
                .map(|path| self.resolve(path))
                .as_deref(),
        )
    }

    pub(crate) fn settings(&self) -> Settings {
        let (limits, mut settings) = (&self.file.limits, Settings::default());
        let per = |seconds, count: NonZeroU32| Duration::from_secs(seconds) / count.get();
        settings.archive = self.file.archive;
        settings.retention = limits.retention.map(Duration::from);
        settings.quota = limits.quota.map(|size| size.0);
        let quotas = limits.signer_quotas.iter();
        settings.signer_quotas = quotas.map(|(name, size)| (name.clone(), size.0)).collect();
        settings.min_free_bytes = limits.min_free_disk.map(|size| size.0);
        let trusted = self.file.share_history.iter();
        settings.share_history = trusted.filter_map(|name| self.roster.find(name)).collect();
        settings.reserve_bits = limits
            .reserve_bits
            .map_or(settings.reserve_bits, |bits| u64::from(bits).min(1 << 22));
        settings.max_spare_slots = limits
            .max_spare_slots
            .map_or(settings.max_spare_slots, usize::from);
        settings.max_unused_slots = limits
            .max_unused_slots
            .map_or(settings.max_unused_slots, |n| n.get() as usize);
        settings.max_stuck_slots = limits
            .max_stuck_slots
            .map_or(settings.max_stuck_slots, |n| n.get() as usize);
        settings.echo_interval = limits
            .presentations_per_second
            .map_or(settings.echo_interval, |n| per(1, n));
        settings.call_interval = limits
            .calls_per_second
            .map_or(settings.call_interval, |n| per(1, n));
        settings.epoch_interval = limits
            .epochs_per_minute
            .map_or(settings.epoch_interval, |n| per(60, n));
        settings.fill_delay = limits
            .fill_delay_ms
            .map_or(settings.fill_delay, |ms| Duration::from_millis(ms.into()));
        settings.fetch_grace = limits
            .fetch_grace_ms
            .map_or(settings.fetch_grace, |ms| Duration::from_millis(ms.into()));
        settings
    }

    pub(crate) fn rates(&self) -> Rates {
        Rates::new(&self.roster, self.me, &self.file.limits, &self.settings())
    }

    pub(crate) fn token_path(&self) -> PathBuf {
        self.resolve(&self.file.api.token_file)
    }

    /// The API's bearer token.
    pub(crate) fn token(&self) -> Result<Zeroizing<String>, Error> {
        let path = self.token_path();
        let bytes = read_small(&path)?;
        let token = Zeroizing::new(text::decode(&bytes).unwrap_or_default());
        let token = token.trim();
        if token.len() < MIN_TOKEN_BYTES || !token.bytes().all(|b| b.is_ascii_graphic()) {
            let message = format_args!(
                "{} does not hold a token of {MIN_TOKEN_BYTES} or more visible characters",
                path.display()
            );
            return Err(Error::new(
                ErrorCode::Config,
                message,
                "delete the file, and the node makes a new one when it starts",
            ));
        }
        Ok(Zeroizing::new(token.to_owned()))
    }

    /// The token, after making one if there is none, and only if no one else can read it.
    pub(crate) fn ensure_token(&self) -> Result<Zeroizing<String>, Error> {
        let path = self.token_path();
        if !path.exists() {
            let create = || -> io::Result<()> {
                let mut random = Zeroizing::new([0; 32]);
                SystemEntropy::open(None)
                    .map_err(io::Error::other)?
                    .fill(&mut *random)?;
                // A temporary file has mode 0600, and no client sees half a token.
                let mut file = tempfile::NamedTempFile::new_in(files::directory_of(&path))?;
                writeln!(file, "{}", *Zeroizing::new(hex::encode(*random)))?;
                file.as_file().sync_all()?;
                file.persist_noclobber(&path)?;
                files::sync_dir(files::directory_of(&path))
            };
            create().map_err(|error| Error::file("create", &path, &error))?;
        }
        let mode = path
            .metadata()
            .map_err(|error| Error::file("read", &path, &error))?
            .permissions()
            .mode();
        if mode & 0o077 != 0 {
            let (message, hint) = (
                format!("others can read the API token in {}", path.display()),
                format!("run `chmod 600 {}`", path.display()),
            );
            return Err(Error::new(ErrorCode::Config, message, hint));
        }
        self.token()
    }
}

/// Reads and checks a roster file.
pub fn read_roster(path: &Path) -> Result<Roster, Error> {
    Roster::parse(&read_small(path)?).map_err(|error| text_error(path, &error))
}

fn read_small(path: &Path) -> Result<Zeroizing<Vec<u8>>, Error> {
    ers_keys::files::read_small(path).map_err(|error| match error {
        ReadError::Io(error) => Error::file("read", path, &error),
        ReadError::TooLarge(limit) => Error::new(
            ErrorCode::Config,
            format_args!("{} has more than {limit} bytes", path.display()),
            "check that it is the right file",
        ),
    })
}

fn text_error(path: &Path, error: &TextError) -> Error {
    let hint = "correct the file; the manual's page on configuration lists every key";
    Error::new(
        ErrorCode::Config,
        format_args!("{}: {error}", path.display()),
        hint,
    )
}

#[cfg(test)]
mod tests {
    use ers_core::{Terms, testnet};

    use super::*;

    #[test]
    fn an_overlong_roster_is_refused_and_not_cut_short() {
        let text = testnet::roster(Terms::default(), 4).unwrap().to_toml();
        let (first, last) = text.split_at(text.rfind("[[member]]").unwrap());
        let comment = "#".repeat(ers_keys::files::SMALL_BYTES as usize);
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, format!("{first}{comment}\n{last}")).unwrap();
        let error = read_roster(file.path()).unwrap_err();
        assert!(error.message.contains("more than"), "{error}");
    }
}
