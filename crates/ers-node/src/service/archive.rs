//! The room for documents, and who holds new ones back, in words.

use std::collections::{BTreeMap, BTreeSet};

use ers_core::{HeldBack, MemberId, Name, Settings, Shortage, maintenance::Usage};

use super::{Service, list};
use crate::{
    Error,
    api::{Archive, Notice, SignerUsage, Topic},
};

/// The most lanes that are put into words.
const MAX_HELD_BACK: usize = 4096;

fn cause(shortage: Shortage) -> &'static str {
    match shortage {
        Shortage::Disk => "they would take the disk below its reserve",
        Shortage::Quota => "they would exceed the signer's quota",
        _ => "undecided or invalid documents from the presenter fill the signer's quota",
    }
}

/// What to do at the member that is short.
fn remedy(shortage: Shortage) -> &'static str {
    match shortage {
        Shortage::Disk => "free some space or run `ers prune`",
        Shortage::Quota => "run `ers prune` or raise `quota` under [limits]",
        _ => "see to stuck signatures, run `ers prune` or raise `quota` under [limits]",
    }
}

impl Service {
    /// The archive's part of the status, with its notices.
    pub(super) async fn archive(&self) -> Result<(Archive, Vec<Notice>), Error> {
        let read = self.driver.query(|driver| {
            let held = driver.engine.held_back(MAX_HELD_BACK);
            let limits = (driver.reserve.bytes(), driver.engine.settings().clone());
            Ok((limits, driver.engine.usage()?, held))
        });
        let ((reserve_bytes, settings), usage, held) = read.await?;
        let mut signers: BTreeMap<_, BTreeSet<Name>> = BTreeMap::new();
        if self.spool.space.is_below_reserve() {
            signers.entry((self.me, Shortage::Disk)).or_default();
        }
        for held in held {
            let signer = self.roster.name(held.signer).clone();
            let of_member = signers.entry((held.by, held.shortage));
            of_member.or_default().insert(signer);
        }
        let notices = (signers.into_iter())
            .map(|((by, shortage), signers)| self.notice(by, shortage, signers));
        let archive = Archive {
            reserve_bytes,
            room_bytes: self.spool.space.room(),
            signers: self.signers(&settings, &usage),
            counted_through: usage.through,
        };
        Ok((archive, notices.collect()))
    }

    fn signers(&self, settings: &Settings, usage: &Usage) -> Vec<SignerUsage> {
        let peers = self.roster.names(self.roster.ids().without(self.me));
        let quota = |name: &Name| settings.quota_of(name).filter(|_| peers.contains(name));
        let limited = peers.iter().filter(|name| quota(name).is_some());
        let mut invalid: BTreeMap<&Name, u64> = (limited.chain(usage.valid.keys()))
            .map(|name| (name, 0))
            .collect();
        for ((signer, _), bytes) in &usage.invalid {
            *invalid.entry(signer).or_default() += bytes;
        }
        let describe = |(signer, invalid_bytes): (&Name, u64)| SignerUsage {
            signer: signer.clone(),
            valid_bytes: usage.valid.get(signer).copied().unwrap_or(0),
            invalid_bytes,
            quota_bytes: quota(signer),
        };
        invalid.into_iter().map(describe).collect()
    }

    fn notice(&self, by: MemberId, shortage: Shortage, signers: BTreeSet<Name>) -> Notice {
        let (place, signers) = (self.called(by), Vec::from_iter(signers));
        let whose = match shortage {
            Shortage::Disk => String::new(),
            _ => format!(" of {}", list(&signers)),
        };
        Notice {
            topic: Topic::Space,
            failure: by == self.me && shortage == Shortage::Disk,
            detail: format!("new documents{whose} wait at {place}: {}", cause(shortage)),
            remedy: format!("at {place}, {}", remedy(shortage)),
        }
    }

    fn called(&self, member: MemberId) -> &str {
        match member == self.me {
            true => "this node",
            false => self.roster.name(member).as_str(),
        }
    }

    /// For each cause for which one signature may be held back: where, why, and what to do.
    pub(super) fn shortage_clauses(&self, held: &[HeldBack]) -> Vec<String> {
        let mut members: BTreeMap<Shortage, Vec<&str>> = BTreeMap::new();
        for held in held {
            (members.entry(held.shortage).or_default()).push(self.called(held.by));
        }
        let clause = |(shortage, members): (_, Vec<_>)| {
            let (places, cause, remedy) = (members.join(", "), cause(shortage), remedy(shortage));
            format!(
                "new documents wait at {places}: {cause}; {remedy} there, and they go on by themselves"
            )
        };
        members.into_iter().map(clause).collect()
    }
}
