//! What a node keeps of each token, and the file in which it does.

use std::{
    fs,
    io::{self, Write},
    os::unix::fs::{MetadataExt, fchown},
    path::Path,
};

use ers_core::{Entropy, Name, Timestamp};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::{
    Error, ErrorCode,
    api::{Scope, TokenInfo},
    entropy::SystemEntropy,
    files,
};

/// The file's name in the data directory. It is no part of the store, so that no restore brings a
/// revoked token back.
const FILE: &str = "tokens.json";
const VERSION: u32 = 1;
const PREFIX: &str = "ers_";

/// The public part of a token, which is written `ers_ID_SECRET`. No two tokens share one, even if
/// they have the same name at different times.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct TokenId(#[serde(with = "hex")] [u8; 8]);

impl TokenId {
    pub(crate) fn of(token: &str) -> Option<Self> {
        let (digits, _) = token.strip_prefix(PREFIX)?.split_once('_')?;
        let mut id = [0; 8];
        hex::decode_to_slice(digits, &mut id).ok()?;
        Some(Self(id))
    }

    fn to_hex(self) -> String {
        hex::encode(self.0)
    }
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Record {
    pub(super) name: Name,
    pub(super) id: TokenId,
    /// The secret has 256 random bits, so a slow or salted hash would add nothing.
    #[serde(with = "hex")]
    sha256: [u8; 32],
    pub(super) scopes: Vec<Scope>,
    created: Timestamp,
    pub(super) expires: Option<Timestamp>,
}

fn sha256(token: &str) -> [u8; 32] {
    let mut digest = [0; 32];
    digest.copy_from_slice(ring::digest::digest(&ring::digest::SHA256, token.as_bytes()).as_ref());
    digest
}

impl Record {
    /// A new token, and its record.
    pub(super) fn issue(
        name: Name,
        scopes: Vec<Scope>,
        created: Timestamp,
        expires: Option<Timestamp>,
    ) -> Result<(Zeroizing<String>, Self), Error> {
        let (mut id, mut secret) = (TokenId([0; 8]), Zeroizing::new([0; 32]));
        let mut entropy = SystemEntropy::open(None)?;
        (entropy.fill(&mut id.0))
            .and_then(|()| entropy.fill(&mut *secret))
            .map_err(|error| Error::io("cannot get random bytes", &error))?;
        let digits = Zeroizing::new(hex::encode(&secret[..]));
        let token = Zeroizing::new([PREFIX, &id.to_hex(), "_", &digits].concat());
        let record = Self {
            name,
            id,
            sha256: sha256(&token),
            scopes,
            created,
            expires,
        };
        Ok((token, record))
    }

    /// Its time tells nothing of how much of the digest is right.
    pub(super) fn is_of(&self, token: &str) -> bool {
        self.sha256.ct_eq(&sha256(token)).into()
    }

    pub(super) fn has_expired(&self, now: Timestamp) -> bool {
        self.expires.is_some_and(|expires| expires < now)
    }

    pub(super) fn info(&self, now: Timestamp) -> TokenInfo {
        TokenInfo {
            name: self.name.clone(),
            scopes: self.scopes.clone(),
            created: self.created.to_string(),
            expires: self.expires.map(|time| time.to_string()),
            expired: self.has_expired(now),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Content<T> {
    version: u32,
    #[serde(default)]
    tokens: T,
}

pub(super) fn read(data: &Path) -> Result<Vec<Record>, Error> {
    let path = data.join(FILE);
    let bytes = match fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        read => read.map_err(|error| Error::file("read", &path, &error))?,
    };
    let damaged = |error| {
        Error::new(
            ErrorCode::Config,
            format_args!("{} is damaged: {error}", path.display()),
            "delete it, which revokes every token but that of the token file, and create them again",
        )
    };
    let content: Content<serde_json::Value> = serde_json::from_slice(&bytes).map_err(damaged)?;
    if content.version != VERSION {
        return Err(Error::new(
            ErrorCode::Config,
            format_args!(
                "{} has version {}, and this program reads version {VERSION}",
                path.display(),
                content.version
            ),
            "run the release that wrote it, or a later one; nothing was changed",
        ));
    }
    serde_json::from_value(content.tokens).map_err(damaged)
}

/// Replaces the file durably. A crash leaves the old one or the new one.
pub(super) fn write(data: &Path, tokens: Vec<&Record>) -> Result<(), Error> {
    let path = data.join(FILE);
    let replace = || -> io::Result<()> {
        let (mut file, version) = (tempfile::NamedTempFile::new_in(data)?, VERSION);
        let text = serde_json::to_string_pretty(&Content { version, tokens })?;
        file.write_all((text + "\n").as_bytes())?;
        // What root writes for a stopped node must be readable by the node's own user.
        let owner = data.metadata()?;
        _ = fchown(&file, Some(owner.uid()), Some(owner.gid()));
        file.as_file().sync_all()?;
        file.persist(&path)?;
        files::sync_dir(data)
    };
    replace().map_err(|error| Error::file("write", &path, &error))
}
