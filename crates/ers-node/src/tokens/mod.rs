//! The tokens that open a node's API: that of its token file, and those of its applications.

mod grant;
mod record;
#[cfg(test)]
mod tests;

use std::{
    collections::BTreeMap,
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError, RwLock},
};

use ers_core::{Name, Timestamp};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

pub(crate) use self::{grant::Grant, record::TokenId};
use self::{grant::Issued, record::Record};
use crate::{
    Config, Error, ErrorCode,
    api::{CreatedToken, Scope, TokenInfo, TokenList, TokenOptions},
    driver::Clock,
};

const MAX_TOKENS: usize = 1000;
const MAX_YEARS: u64 = 100;

type Table = BTreeMap<TokenId, Arc<Issued>>;

fn now() -> Timestamp {
    Clock::start().now().wall
}

pub(crate) struct Tokens {
    /// The token file's. A stopped node needs none.
    own: Option<Zeroizing<String>>,
    data: PathBuf,
    table: RwLock<Table>,
    /// Held through a change, so that requests need not wait for the disk.
    changing: Mutex<()>,
}

impl Tokens {
    /// Those of a node that is starting, and holds its data directory.
    pub(crate) fn of_node(config: &Config) -> Result<Self, Error> {
        Self::open(config.data_dir(), Some(config.ensure_token()?))
    }

    /// The caller holds the lock on `data`.
    pub(crate) fn open(data: PathBuf, own: Option<Zeroizing<String>>) -> Result<Self, Error> {
        let records = record::read(&data)?.into_iter();
        let table: Table = records.map(|r| (r.id, Arc::new(r.into()))).collect();
        Ok(Self {
            own,
            data,
            table: table.into(),
            changing: Mutex::default(),
        })
    }

    /// Its time shows whether a token's public part is known, and nothing of any secret.
    pub(crate) fn identify(&self, token: &str) -> Result<Grant, Error> {
        let is_own = |own: &Zeroizing<String>| token.as_bytes().ct_eq(own.as_bytes()).into();
        if self.own.as_ref().is_some_and(is_own) {
            return Ok(Grant(None));
        }
        let issued = TokenId::of(token).and_then(|id| {
            let table = self.table.read().unwrap_or_else(PoisonError::into_inner);
            table.get(&id).cloned()
        });
        let issued = issued.filter(|issued| issued.record.is_of(token));
        let grant = Grant(Some(issued.ok_or_else(|| {
            Error::new(
                ErrorCode::Unauthorized,
                "the token is missing or wrong, or was revoked",
                "send `Authorization: Bearer` with a token from `ers token create`, or with the \
                 content of this node's token file",
            )
        })?));
        grant.check().map(|()| grant)
    }

    pub(crate) fn list(&self) -> TokenList {
        let (table, now) = (self.snapshot(), now());
        let mut tokens = Vec::from_iter(table.values().map(|issued| issued.record.info(now)));
        tokens.sort_by(|a, b| a.name.cmp(&b.name));
        TokenList { tokens }
    }

    /// Makes a token, in place of an expired one of that name. It blocks until that is durable.
    pub(crate) fn create(&self, options: &TokenOptions) -> Result<CreatedToken, Error> {
        let (name, now) = (&options.name, now());
        let (scopes, expires) = (scopes(options)?, expiry(options, now)?);
        let _alone = self.changing.lock();
        let mut table = self.snapshot();
        table.retain(|_, old| old.record.name != *name || !old.record.has_expired(now));
        if table.values().any(|issued| issued.record.name == *name) {
            return Err(Error::bad_request(
                format_args!("there is a token called {name} already"),
                format_args!("choose another name, or first run `ers token revoke {name}`"),
            ));
        }
        if table.len() >= MAX_TOKENS {
            return Err(Error::bad_request(
                format_args!("the node has {MAX_TOKENS} tokens, which is all that it keeps"),
                "revoke those that have expired or are not used",
            ));
        }
        let (token, record) = Record::issue(name.clone(), scopes, now, expires)?;
        let info = record.info(now);
        table.insert(record.id, Arc::new(record.into()));
        self.commit(table)?;
        tracing::info!(%name, scopes = Scope::join(&info.scopes, ","), "token created");
        Ok(CreatedToken { token, info })
    }

    /// Ends a token and its requests at once. It blocks until that is durable.
    pub(crate) fn revoke(&self, name: &Name) -> Result<TokenInfo, Error> {
        let _alone = self.changing.lock();
        let mut table = self.snapshot();
        let found = table.values().find(|issued| issued.record.name == *name);
        let issued = found.cloned().ok_or_else(|| {
            Error::new(
                ErrorCode::NotFound,
                format_args!("there is no token called {name}"),
                "`ers token list` shows the names",
            )
        })?;
        // A full disk must not keep a stolen token alive.
        issued.revoked.send_replace(true);
        table.remove(&issued.record.id);
        self.commit(table).map_err(|error| Error {
            hint: "a running node refuses the token until it restarts; mend the cause, and revoke \
                   it again"
                .to_owned(),
            ..error
        })?;
        tracing::info!(%name, "token revoked");
        Ok(issued.record.info(now()))
    }

    fn snapshot(&self) -> Table {
        (self.table.read().unwrap_or_else(PoisonError::into_inner)).clone()
    }

    fn commit(&self, table: Table) -> Result<(), Error> {
        let records = table.values().map(|issued| &issued.record);
        record::write(&self.data, records.collect())?;
        *self.table.write().unwrap_or_else(PoisonError::into_inner) = table;
        Ok(())
    }
}

fn scopes(options: &TokenOptions) -> Result<Vec<Scope>, Error> {
    let mut scopes = options.scopes.clone();
    scopes.sort();
    scopes.dedup();
    if scopes.is_empty() || scopes.contains(&Scope::Other) {
        return Err(Error::bad_request(
            "a token needs one or more known scopes",
            format_args!("they are {}", Scope::join(Scope::ALL, ", ")),
        ));
    }
    Ok(scopes)
}

fn expiry(options: &TokenOptions, now: Timestamp) -> Result<Option<Timestamp>, Error> {
    match options.expires_in {
        Some(seconds) if !(1..=MAX_YEARS * 365 * 86_400).contains(&seconds) => {
            Err(Error::bad_request(
                "the token's expiry is out of range",
                format_args!("let it last from a second to {MAX_YEARS} years, or give no expiry"),
            ))
        }
        seconds => Ok(seconds.map(|seconds| Timestamp(now.0 + seconds))),
    }
}
