//! What a survey does with the ledger: which slots it takes up, and what it writes.

use super::{
    case::{Case, Claim},
    gathering::{Copy, Gathering, Need},
    inspection::{Inspection, Stored},
    quorum::Support,
    records::Membership,
    report::{Goal, Matter, SurveyReport},
};
use crate::{
    Context, Disk, Fallible, MemberSet, Payload, SlotName, Verdict,
    archive::{Kept, quota},
    engine::{
        body::Identity,
        receiving::{Decided, Instances, Taken},
        signing::Reports,
    },
    ledger::{Entry, Witnessed},
    question::{Listed, Signed},
    store::StoreError,
};

/// What the rest of the engine must hear of.
pub(crate) enum Change {
    /// The entry of a whole slot is new, or has got its verdict or its documents.
    Recorded(Entry),
    /// This is a good copy of damaged documents.
    Repaired(Identity, Payload),
}

pub(super) struct Clerk<'a> {
    pub(super) cx: &'a Context,
    pub(super) disk: &'a mut Disk,
    pub(super) instances: &'a Instances,
    pub(super) reports: &'a Reports,
    pub(super) changes: &'a mut Vec<Change>,
}

impl Clerk<'_> {
    /// Whether a slot in another member's ledger is worth asking about.
    pub(super) fn takes_up(&mut self, goal: &Goal, listed: &Listed) -> Fallible<bool> {
        let own = match self.disk.row(&listed.name) {
            Err(StoreError::Damaged(_)) => return Ok(matches!(goal, Goal::Sync { .. })),
            row => row?.map(|row| row.entry),
        };
        Ok(match (own, goal) {
            (Some(own), Goal::Sync { .. }) if own.verdict.is_some() => {
                own.verdict != Some(listed.verdict) || !own.can_check()
            }
            // An audit has been through this node's own entries already.
            (Some(_), Goal::Audit { .. }) => false,
            _ => !self.is_under_way(&listed.name)?,
        })
    }

    /// Whether this node is about to reach the verdict by itself.
    fn is_under_way(&mut self, name: &SlotName) -> Fallible<bool> {
        let Some(slot) = name.id(&self.cx.roster) else {
            return Ok(false);
        };
        let instance = self
            .instances
            .get(slot)
            .filter(|i| !i.has_ended() && !i.is_stuck());
        let voting = instance.is_some_and(|instance| instance.receiver().part().is_some());
        Ok(voting || self.reports.awaits(self.disk, slot)?)
    }

    pub(super) fn judge(
        &mut self,
        report: &mut SurveyReport,
        case: &Case,
        (inspection, gathering): (&mut Inspection, &mut Gathering),
    ) -> Fallible {
        let own = match self.disk.entry(&case.name) {
            Err(StoreError::Damaged(_)) => {
                report.note(&case.name, Matter::Unreadable, MemberSet::default());
                return Ok(());
            }
            own => own?,
        };
        match (&report.goal, own) {
            (Goal::Audit { .. }, Some(own)) => self.audit(report, case, own, inspection)?,
            _ if case.deciders().is_empty() => {}
            (Goal::Audit { .. }, None) => {
                report.note(&case.name, Matter::LackedHere, case.deciders())
            }
            (Goal::Sync { .. }, Some(own)) if own.verdict.is_none() => {
                self.decide(report, case, &own)?
            }
            (Goal::Sync { waive }, own) => {
                match (case.claim(self.cx, waive.contains(&case.name.signer)), own) {
                    (Ok(claim), Some(own)) if !agree(&own, &claim) => {
                        report.note(&case.name, Matter::Conflict, claim.witnesses);
                    }
                    (Ok(_), Some(own)) if own.can_check() => {}
                    (Ok(claim), _) => {
                        let room = self.has_room(&claim)?;
                        let sources = claim.holders.iter().filter(|_| room).collect();
                        gathering.add(Need::Vouched(claim), sources);
                    }
                    (Err(_), Some(own)) if own.can_check() => {}
                    (Err((matter, members)), _) => report.note(&case.name, matter, members),
                }
            }
        }
        Ok(())
    }

    /// A signer's own entry lacks only the verdict.
    fn decide(&mut self, report: &mut SurveyReport, case: &Case, own: &Entry) -> Fallible {
        let Some((verdict, by)) = case.verdict(self.cx) else {
            report.note(&case.name, Matter::Unvouched, case.deciders());
            return Ok(());
        };
        // The entry moves to the end of the ledger, behind those who have joined since.
        let (cx, later) = (self.cx, Membership::read(self.disk)?.later(self.cx, own));
        let mark = Witnessed {
            by: cx.roster.names(by),
            waived: false,
            later: cx.roster.names(later),
            signed_here: true,
        };
        self.disk.bind_to_version_2(cx)?;
        if let Some(entry) = self.disk.decide(cx, &case.name, verdict, Some(mark))? {
            report.verdicts += entry.count();
            self.changes.push(Change::Recorded(entry));
        }
        Ok(())
    }

    fn audit(
        &mut self,
        report: &mut SurveyReport,
        case: &Case,
        own: Entry,
        inspection: &mut Inspection,
    ) -> Fallible {
        let (cx, membership) = (self.cx, Membership::read(self.disk)?);
        let later = membership.later(cx, &own);
        report.uncompared += u64::from(!case.withholding.is_empty());
        for member in case.withholding.iter() {
            report.withheld.entry(member).or_default();
        }
        let (lacked, members) = match own.verdict {
            Some(_) => (Matter::LackedThere, case.lacking.minus(later)),
            None if self.is_under_way(&case.name)? => (Matter::LackedHere, MemberSet::default()),
            None => (Matter::LackedHere, case.deciders()),
        };
        for (matter, members) in [
            (Matter::Conflict, case.dissenters(cx, &own)),
            (lacked, members),
        ] {
            if !members.is_empty() {
                report.note(&case.name, matter, members);
            }
        }
        let Some(payload) = own.payload(self.disk.store())? else {
            return self.inspect_calls(&own, inspection);
        };
        // A signer keeps what it signed, and its receivers what the presenter showed them.
        let (signed, valid) = (
            Signed::of(&own.envelope),
            own.verdict == Some(Verdict::Valid),
        );
        let signs = |member| *cx.roster.name(member) == case.name.signer;
        let holders = case.who(|member, said| {
            said.has_documents
                && said.signed == signed
                && (valid || !(signs(member) || signs(cx.me)))
        });
        inspection.add(Stored {
            holders,
            checkers: holders.minus(later.minus(cx.settings.share_history)),
            ..Stored::new(own, payload)
        });
        Ok(())
    }

    /// Takes what has come of fetching a slot's documents.
    pub(super) fn file(
        &mut self,
        report: &mut SurveyReport,
        need: Need,
        copy: Option<Copy>,
    ) -> Fallible {
        match need {
            Need::Vouched(claim) => self.record(report, claim, copy)?,
            Need::Known(identity) => {
                let (matter, source) = match &copy {
                    Some(copy) => (Matter::Repaired, copy.witnesses),
                    None => (Matter::Damaged, MemberSet::default()),
                };
                report.note(&identity.envelope.header.slot, matter, source);
                self.changes
                    .extend(copy.map(|copy| Change::Repaired(identity, copy.payload)));
            }
        }
        Ok(())
    }

    fn has_room(&mut self, Claim { envelope, .. }: &Claim) -> Fallible<bool> {
        let (signer, bytes) = (
            &envelope.header.slot.signer,
            envelope.header.payload_bytes(),
        );
        Ok(!self.cx.settings.archive || quota::has_room(self.cx, self.disk, signer, bytes)?)
    }

    /// The calls that are left of a shared slot from which some were pruned. The others are asked
    /// only about whole slots, so these are only read.
    fn inspect_calls(&mut self, whole: &Entry, inspection: &mut Inspection) -> Fallible {
        if Kept::of(self.disk.store(), whole.payload)?.is_none() {
            return Ok(());
        }
        for call in whole.signatures() {
            if let Some(payload) = call.payload(self.disk.store())? {
                inspection.add(Stored::new(call, payload));
            }
        }
        Ok(())
    }

    fn record(&mut self, report: &mut SurveyReport, claim: Claim, copy: Option<Copy>) -> Fallible {
        let (cx, name) = (self.cx, claim.envelope.header.slot.clone());
        // The node may have decided the slot itself meanwhile, and that stands.
        let own = self.disk.entry(&name)?;
        if own.as_ref().is_some_and(|own| !agree(own, &claim))
            || Decided::is_name_of_call(self.disk, &name)?
        {
            report.note(&name, Matter::Conflict, claim.witnesses);
            return Ok(());
        }
        if own.as_ref().is_some_and(Entry::can_check) {
            return Ok(());
        }
        // Without fingerprints, a later sync looks for the documents again.
        let room = self.has_room(&claim)?;
        let copy = copy.filter(|_| room);
        if copy.is_none() && !claim.holders.is_empty() {
            let matter = if room {
                Matter::UnvouchedDocuments
            } else {
                Matter::NoRoom
            };
            report.note(&name, matter, claim.holders);
        }
        if copy.is_none() && own.is_some() {
            return Ok(());
        }
        let by = copy.as_ref().map_or(claim.witnesses, |copy| copy.witnesses);
        let mark = Witnessed {
            by: cx.roster.names(by),
            waived: claim.quorum.support(by) == Support::Waived,
            later: cx.roster.names(claim.later),
            signed_here: false,
        };
        self.disk.bind_to_version_2(cx)?;
        Taken::add_decided(self.disk, &name, name.counter)?;
        let mut entry =
            Entry::new(cx, claim.envelope, Some(claim.verdict)).witnessed_as(claim.policy, mark);
        if let Some(copy) = copy {
            report.bytes += copy.payload.length();
            entry.payload = cx
                .settings
                .archive
                .then(|| self.disk.keep(&copy.payload))
                .transpose()?;
            entry.fingerprints = copy.fingerprints;
        } else {
            report.without_documents += entry.count();
        }
        report.verdicts += entry.count();
        self.changes.push(Change::Recorded(self.disk.add(entry)?));
        Ok(())
    }
}

/// Whether an entry says what the witnesses do.
fn agree(own: &Entry, claim: &Claim) -> bool {
    own.verdict == Some(claim.verdict) && Signed::of(&own.envelope) == Signed::of(&claim.envelope)
}
