//! What a request may do once its token has been recognised, and for how long.

use std::{sync::Arc, time::Duration};

use ers_core::Name;
use tokio::{sync::watch, time::sleep};

use super::{
    now,
    record::{Record, TokenId},
};
use crate::{
    Error, ErrorCode,
    api::{Rights, Scope},
};

/// How often a request that waits looks at the calendar, which can jump.
const EXPIRY_CHECK: Duration = Duration::from_secs(1);

/// One token of an application.
pub(super) struct Issued {
    pub(super) record: Record,
    pub(super) revoked: watch::Sender<bool>,
}

impl From<Record> for Issued {
    fn from(record: Record) -> Self {
        let revoked = watch::Sender::new(false);
        Self { record, revoked }
    }
}

/// The rights of a request. Only [`super::Tokens::identify`] makes one.
#[derive(Clone)]
pub(crate) struct Grant(
    /// None for the token file, which has every right for as long as the node runs.
    pub(super) Option<Arc<Issued>>,
);

impl Grant {
    fn record(&self) -> Option<&Record> {
        self.0.as_ref().map(|issued| &issued.record)
    }

    pub(crate) fn id(&self) -> Option<TokenId> {
        self.record().map(|record| record.id)
    }

    pub(crate) fn name(&self) -> Option<&Name> {
        self.record().map(|record| &record.name)
    }

    pub(crate) fn has(&self, scope: Scope) -> bool {
        let covers = |own: &Scope| *own == scope || *own == Scope::Admin;
        (self.record()).is_none_or(|record| record.scopes.iter().any(covers))
    }

    /// Passes if it has one of the `scopes`.
    pub(crate) fn require(&self, scopes: &[Scope]) -> Result<(), Error> {
        if scopes.iter().any(|&scope| self.has(scope)) {
            return Ok(());
        }
        let name = self.name().map_or("", Name::as_str);
        Err(Error::new(
            ErrorCode::Forbidden,
            format_args!(
                "the token {name} lacks the scope {}",
                Scope::join(scopes, " or ")
            ),
            "use a token that has it; `ers token create` makes one",
        ))
    }

    pub(crate) fn rights(&self) -> Rights {
        Rights {
            name: self.name().cloned(),
            scopes: Vec::from_iter(Scope::ALL.iter().copied().filter(|&scope| self.has(scope))),
            expires: (self.record()).and_then(|record| Some(record.expires?.to_string())),
        }
    }

    /// An idempotency key as the store has it. Those of the token file stay as the first release
    /// wrote them, and no caller's key has a space. The others go by the token's name, so that a
    /// retry is not signed again after its token was renewed.
    pub(crate) fn own_key(&self, key: &str) -> String {
        match self.name() {
            Some(name) => [name.as_str(), " ", key].concat(),
            None => key.to_owned(),
        }
    }

    /// Passes unless the token has been revoked or has expired.
    pub(crate) fn check(&self) -> Result<(), Error> {
        let Some(Issued { record, revoked }) = self.0.as_deref() else {
            return Ok(());
        };
        let fate = match record.expires {
            _ if *revoked.borrow() => "was revoked".to_owned(),
            Some(time) if record.has_expired(now()) => format!("expired at {time}"),
            _ => return Ok(()),
        };
        Err(Error::new(
            ErrorCode::Unauthorized,
            format_args!("the token {} {fate}", record.name),
            "get a new one from `ers token create`, or for the console from `ers console`",
        ))
    }

    /// Completes once [`Self::check`] fails, with its error.
    pub(crate) async fn ended(self) -> Error {
        let Some(issued) = &self.0 else {
            return std::future::pending().await;
        };
        let mut revoked = issued.revoked.subscribe();
        loop {
            if let Err(error) = self.check() {
                return error;
            }
            tokio::select! {
                _ = revoked.changed() => {}
                () = sleep(EXPIRY_CHECK), if issued.record.expires.is_some() => {}
            }
        }
    }
}
