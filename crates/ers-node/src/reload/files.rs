//! All that a node reads from its files, checked and ready for use.

use std::{collections::HashMap, sync::Arc};

use ers_core::{MemberId, RosterVersion};
use ers_keys::{KeySource, SourceSnapshot, tls::Identity};

use crate::{Config, Error, http::ApiTls, transport::Endpoints};

/// A link's key source, and what it was opened from.
#[derive(Clone)]
pub(super) struct Opened {
    pub(super) source: Arc<dyn KeySource>,
    pub(super) snapshot: SourceSnapshot,
}

/// Reading them makes no connection, takes no lock and spends no key.
pub(crate) struct Files {
    pub(super) config: Config,
    pub(crate) endpoints: Arc<Endpoints>,
    pub(crate) api: Option<Identity>,
    pub(super) keys: HashMap<MemberId, Opened>,
}

impl Files {
    /// `spoken` is the roster's version at the node's start, which no reload changes.
    pub(crate) fn read(config: Config, spoken: RosterVersion) -> Result<Self, Error> {
        let endpoints = Arc::new(Endpoints::load(&config, spoken)?);
        let (roster, base) = (config.roster(), config.resolve("".as_ref()));
        let peers = roster.ids().without(config.me());
        // Taken first, so that a file that changes in between counts as changed at the next reload.
        let snapshot = |peer| (config.file().keys).snapshot(&base, roster.name(peer).as_str());
        let snapshots: Vec<_> = peers.iter().map(snapshot).collect();
        let opened = config.key_sources()?.into_iter().zip(snapshots);
        let opened = opened.map(|((_, source), snapshot)| Opened { source, snapshot });
        Ok(Self {
            keys: peers.iter().zip(opened).collect(),
            api: ApiTls::load(&config)?,
            endpoints,
            config,
        })
    }

    /// Each link's key source.
    pub(crate) fn sources(&self) -> HashMap<MemberId, Arc<dyn KeySource>> {
        let keys = self.keys.iter();
        keys.map(|(&peer, opened)| (peer, opened.source.clone()))
            .collect()
    }
}
