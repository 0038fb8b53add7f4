//! What a reload is going to do. Making a plan changes nothing, and may refuse the files.

use std::{collections::HashMap, sync::Arc};

use ers_core::{MemberId, MemberSet, RosterVersion};
use ers_keys::{KeySource, tls::Identity};
use futures_util::future::try_join_all;

use super::{Files, changes};
use crate::{
    Config, Error, ErrorCode,
    api::Reloaded,
    service::{TO_VERSION_2, list},
};

pub(super) struct Plan {
    /// What will be in force. Where a restart is needed, it has what is in force now.
    pub(super) files: Files,
    /// The sources that have new credentials.
    pub(super) renewed: HashMap<MemberId, Arc<dyn KeySource>>,
    pub(super) report: Reloaded,
}

impl Plan {
    /// `started` is the configuration that the node started with, and `old` what is in force.
    pub(super) async fn new(started: &Config, old: &Files, files: Files) -> Result<Self, Error> {
        let mut plan = Self {
            files,
            renewed: HashMap::new(),
            report: Reloaded::default(),
        };
        plan.roster(started, &old.config)?;
        plan.own_entry(old);
        plan.api(old);
        plan.keys(old).await?;
        let (report, file) = (&mut plan.report, plan.files.config.file());
        (report.changed).extend(changes::in_force(old.config.file(), file));
        (report.needs_restart).extend(changes::at_start(started.file(), file));
        Ok(plan)
    }

    fn roster(&mut self, started: &Config, old: &Config) -> Result<(), Error> {
        let (config, version) = (&self.files.config, started.roster().version());
        let (was, is) = (&old.file().member, &config.file().member);
        if was != is {
            return Err(Error::new(
                ErrorCode::Config,
                format_args!("the configuration is that of {is}, and this node is {was}"),
                "put this member's configuration back",
            ));
        }
        let (old, new) = (old.roster(), config.roster());
        if !new.keeps_slots(old) {
            let differences = old.differences(new).join("; ");
            return Err(Error::new(
                ErrorCode::Config,
                format_args!("the roster file has other members or terms: {differences}"),
                "put the old roster back; or stop the node, run `ers roster adopt`, which voids undecided slots, and start it",
            ));
        }
        let entries = changes::entries(old, new);
        // The first release's greeting has the whole roster, so a site that differs is refused.
        if version < RosterVersion::V2 && !(entries.is_empty() && config.file().previous.is_empty())
        {
            return Err(Error::new(
                ErrorCode::Config,
                "changing addresses or certificates without a restart needs roster version 2, and this node runs under version 1",
                format_args!("restart all sites with the same roster; or, {TO_VERSION_2}"),
            ));
        }
        self.report.changed.extend(entries);
        if new.version() != version {
            let change = format!("the roster's version: {} (was {version})", new.version());
            self.report.needs_restart.push(change);
        }
        Ok(())
    }

    fn own_entry(&mut self, old: &Files) {
        let [old, new] = [old, &self.files].map(|files| {
            let pins = files.endpoints.own_pins();
            let pins = pins.map(|pin| format!("the certificate sha256:{pin}"));
            let previous = files.config.file().previous.iter();
            let addresses = previous.filter_map(|previous| {
                let address = previous.address.as_ref()?;
                Some(match &previous.listen {
                    Some(listen) => format!("the previous address {address}, at {listen}"),
                    None => format!("the previous address {address}"),
                })
            });
            pins.chain(addresses).collect::<Vec<_>>()
        });
        for (verb, these, without) in [("takes up", &new, &old), ("gives up", &old, &new)] {
            let only = these.iter().filter(|what| !without.contains(what));
            (self.report.changed).extend(only.map(|what| format!("this node {verb} {what}")));
        }
    }

    fn api(&mut self, old: &Files) {
        match [old, &self.files].map(|files| files.api.as_ref().map(Identity::pin)) {
            [was, is] if was == is => {}
            [Some(_), Some(pin)] => {
                let change = format!("the API's certificate: sha256:{pin}");
                self.report.changed.push(change);
            }
            [was, _] => {
                let change = was.map_or(
                    "TLS for the API: on (was off)",
                    |_| "TLS for the API: off (was on)",
                );
                self.report.needs_restart.push(change.to_owned());
                self.files.api = old.api.clone();
            }
        }
    }

    async fn keys(&mut self, old: &Files) -> Result<(), Error> {
        let mut waiting = MemberSet::default();
        for (&peer, opened) in &mut self.files.keys {
            let before = &old.keys[&peer];
            if !opened.snapshot.is_same_source(&before.snapshot) {
                waiting.insert(peer);
            } else if opened.snapshot != before.snapshot {
                self.renewed.insert(peer, opened.source.clone());
                continue;
            }
            *opened = before.clone();
        }
        let renewed = self.renewed.iter();
        try_join_all(renewed.map(|(peer, new)| try_out(&*old.keys[peer].source, &**new))).await?;

        let names = |peers| list(&old.config.roster().names(peers));
        if !self.renewed.is_empty() {
            let peers = names(self.renewed.keys().copied().collect());
            let change = format!("the key manager's credentials for {peers}");
            self.report.changed.push(change);
        }
        if !waiting.is_empty() {
            let change = format!("the key source for {}", names(waiting));
            self.report.needs_restart.push(change);
        }
        Ok(())
    }
}

/// Refuses credentials that would stop a link which has key now. It spends no key.
async fn try_out(old: &dyn KeySource, new: &dyn KeySource) -> Result<(), Error> {
    match new.probe().await {
        Err(error) if !error.is_dry() && old.probe().await.is_ok() => Err(Error::new(
            ErrorCode::Config,
            format_args!(
                "the key manager works with the old credentials, and not with the new: {error}"
            ),
            error.hint(),
        )),
        _ => Ok(()),
    }
}
