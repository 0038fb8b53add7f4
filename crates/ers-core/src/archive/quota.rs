//! Each signer's quota of documents. It holds back only a first ECHO.

use std::collections::BTreeMap;

use super::Usage;
use crate::{Context, Disk, Fallible, Lane, Name, Shortage};

/// Whether so many more bytes of a signer's `valid` documents fit both the disk and the quota.
pub(crate) fn has_room(cx: &Context, disk: &mut Disk, signer: &Name, bytes: u64) -> Fallible<bool> {
    let Some(quota) = cx.settings.quota_of(signer) else {
        return Ok(bytes <= cx.room);
    };
    let (usage, _) = disk.usage()?;
    let valid = usage.valid.get(signer).copied().unwrap_or(0);
    Ok(bytes <= cx.room && valid.saturating_add(bytes) <= quota)
}

/// The quotas during one round of first ECHOs.
#[derive(Default)]
pub(crate) struct Quotas {
    usage: Usage,
    /// What each lane's stuck slots take.
    stuck: BTreeMap<Lane, u64>,
    /// The lanes that have been held back in this round.
    full: BTreeMap<Lane, Shortage>,
}

impl Quotas {
    pub(crate) fn are_set(cx: &Context) -> bool {
        cx.settings.quota.is_some() || !cx.settings.signer_quotas.is_empty()
    }

    /// It reads nothing unless a quota is set.
    pub(crate) fn read(
        cx: &Context,
        disk: &mut Disk,
        stuck: impl Iterator<Item = (Lane, u64)>,
    ) -> Fallible<Self> {
        if !Self::are_set(cx) {
            return Ok(Self::default());
        }
        Ok(Self {
            usage: disk.usage()?.0,
            stuck: stuck.collect(),
            full: BTreeMap::new(),
        })
    }

    /// Why a body of so many `bytes` must wait, in a lane whose window has `echoed` bytes. What is
    /// not known to be `valid` counts only in its own lane, so a presenter can fill no other.
    pub(crate) fn shortage(
        &self,
        cx: &Context,
        lane: Lane,
        echoed: u64,
        bytes: u64,
    ) -> Option<Shortage> {
        let [signer, presenter] = [lane.signer, lane.presenter].map(|id| cx.roster.name(id));
        let quota = cx.settings.quota_of(signer)?;
        let valid = self.usage.valid.get(signer).copied().unwrap_or(0);
        let Some(left) = quota.checked_sub(valid.saturating_add(bytes)) else {
            return Some(Shortage::Quota);
        };
        let invalid = self.usage.invalid.get(&(signer.clone(), presenter.clone()));
        let others = invalid.into_iter().chain(self.stuck.get(&lane));
        let in_lane = others.fold(echoed, |sum, &bytes| sum.saturating_add(bytes));
        (in_lane > left).then_some(Shortage::LaneQuota)
    }

    pub(crate) fn holds(&self, lane: Lane) -> bool {
        self.full.contains_key(&lane)
    }

    pub(crate) fn hold(&mut self, lane: Lane, shortage: Shortage) {
        self.full.insert(lane, shortage);
    }

    pub(crate) fn into_held(self) -> BTreeMap<Lane, Shortage> {
        self.full
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        Policy, Verdict,
        fixture::{LANE, P, Site, slot},
    };

    #[test]
    fn only_valid_documents_count_outside_their_lane() {
        let mut site = Site::new(Policy::Sealed, 2);
        site.cx.settings.quota = Some(100);
        for (counter, verdict) in [(0, Verdict::Valid), (1, Verdict::Invalid)] {
            let body = site.body(slot(counter), &[0; 30]);
            let (kept, signed) = (site.disk.keep(&body.payload).ok(), (body.envelope, vec![]));
            let recorded = site.disk.record(&site.cx, signed, kept, Some(verdict));
            recorded.unwrap();
        }
        let quotas = Quotas::read(&site.cx, &mut site.disk, [(LANE, 10)].into_iter()).unwrap();
        let presenter = P[3];
        let other = Lane { presenter, ..LANE };
        for (lane, echoed, bytes, shortage) in [
            (LANE, 5, 25, None),
            (LANE, 5, 26, Some(Shortage::LaneQuota)),
            (other, 0, 70, None),
            (other, 0, 71, Some(Shortage::Quota)),
        ] {
            assert_eq!(quotas.shortage(&site.cx, lane, echoed, bytes), shortage);
        }

        let signer = site.cx.roster.name(P[0]).clone();
        for (room, bytes, fits) in [(70, 70, true), (69, 70, false), (99, 71, false)] {
            site.cx.room = room;
            let room = has_room(&site.cx, &mut site.disk, &signer, bytes);
            assert_eq!(room.unwrap(), fits);
        }
    }
}
