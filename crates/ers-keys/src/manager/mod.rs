//! Key managers as key sources. ETSI 014 and SKIP differ only in their [`Dialect`].

mod access;
mod dialect;
mod draw;
mod failure;
mod fetch;
mod http;
mod ids;
mod limits;
mod pattern;

use std::{
    sync::{Arc, Mutex, MutexGuard, atomic::AtomicBool},
    time::Duration,
};

pub(crate) use access::{Access, Credentials, Proof, Trust};
pub(crate) use dialect::Dialect;
use dialect::Refusal;
use ers_core::key::{Demand, Key, KeyTicket};
pub(crate) use ids::Derivation;
use limits::Limits;

use crate::{Expiries, KeyError, KeyFuture, KeySource, SourceStatus, sync::lock};

/// One key manager: the connections and the knowledge that all its links share.
pub(crate) struct Manager {
    dialect: Dialect,
    http: http::Client,
    limits: Mutex<Limits>,
    /// Held while one link asks for the limits on behalf of all.
    asking: tokio::sync::Mutex<()>,
    ids: ids::Watch,
}

impl Manager {
    pub(crate) fn new(dialect: Dialect, access: &Access) -> Result<Self, KeyError> {
        Ok(Self {
            dialect,
            http: http::Client::new(access)?,
            limits: Mutex::default(),
            asking: tokio::sync::Mutex::default(),
            ids: ids::Watch::default(),
        })
    }

    fn limits(&self) -> MutexGuard<'_, Limits> {
        lock(&self.limits)
    }

    /// Reads the limits again if they are old, which also forgets any that were guessed wrongly.
    async fn refresh_limits(&self, link: &Link) -> Result<(), KeyError> {
        if self.limits().is_fresh() {
            return Ok(());
        }
        // Links do not queue for ever behind one whose request hangs.
        let _turn = tokio::time::timeout(self.http.timeout(), self.asking.lock()).await;
        if !self.limits().is_fresh()
            && let Ok(report) = self.status(link).await?
        {
            self.limits().declare(&report);
        }
        Ok(())
    }
}

/// The settings of one link at a key manager.
pub(crate) struct Link {
    pub(crate) me: String,
    pub(crate) peer: String,
    /// How long a late key is awaited.
    pub(crate) patience: Duration,
    pub(crate) single_request: bool,
    pub(crate) take_turns: bool,
}

/// One link's key, from a key manager.
pub(crate) struct ManagerSource {
    manager: Arc<Manager>,
    link: Link,
    stock: tokio::sync::Mutex<draw::Stock>,
    /// Set by the configuration, or on seeing that the peer's earlier requests were discarded.
    single_request: AtomicBool,
}

impl ManagerSource {
    pub(crate) fn new(manager: Arc<Manager>, link: Link) -> Self {
        let single_request = AtomicBool::new(link.single_request);
        Self {
            manager,
            link,
            stock: tokio::sync::Mutex::default(),
            single_request,
        }
    }

    /// The error for a refusal that is not for want of key.
    fn refused(&self, Refusal { status, answer }: Refusal) -> KeyError {
        let peer = self.link.peer.clone();
        match status.as_u16() {
            401 | 403 => KeyError::Unauthorized { peer, answer },
            429 | 500.. => KeyError::Failing { answer },
            _ => KeyError::Refused { peer, answer },
        }
    }
}

impl KeySource for ManagerSource {
    fn draw(&self, demand: Demand) -> KeyFuture<'_, Vec<Key>> {
        Box::pin(self.draw_keys(demand))
    }

    fn fetch<'a>(&'a self, tickets: &'a [KeyTicket]) -> KeyFuture<'a, Vec<Key>> {
        Box::pin(self.fetch_keys(tickets))
    }

    fn probe(&self) -> KeyFuture<'_, SourceStatus> {
        Box::pin(async {
            let report = self.manager.status(&self.link).await?;
            let mut status = report.map_err(|refusal| self.refused(refusal))?.status;
            status.warnings.extend(self.warnings());
            Ok(status)
        })
    }

    fn takes_turns(&self) -> bool {
        self.link.take_turns
    }

    fn warnings(&self) -> Vec<String> {
        self.manager.ids.warning().into_iter().collect()
    }

    fn expiries(&self) -> Expiries {
        self.manager.http.expiries()
    }

    fn describe(&self) -> String {
        let kind = match self.manager.dialect {
            Dialect::Etsi014 => "etsi014",
            Dialect::Skip => "skip",
        };
        format!("{kind} {}", self.manager.http.endpoint())
    }
}
