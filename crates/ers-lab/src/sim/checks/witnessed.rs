//! The promises about what a member takes from witnesses.

use ers_core::{
    Matter, MemberId, MemberSet, Opinion, Policy, RequestId, SlotName, SurveyReport, Verdict,
    ledger::{self, Entry},
    testnet::{Lane, SlotId},
};

use crate::sim::{
    marks::Mark,
    media::bytes_of,
    report::{Check, Checked},
    world::World,
};

impl World<'_> {
    /// Whether an honest signer's name is safe from witnesses. Under `sealed` it is against any
    /// number of them, unless the operator has done without the signer's word.
    fn excludes_forgery(&self, lane: Lane, waived: bool) -> bool {
        self.scenario.promises_no_forgery(lane)
            && (!waived || self.scenario.promises_agreement(lane))
    }

    pub(super) fn check_synced(&mut self, member: MemberId, entry: &Entry) -> Checked {
        let (scenario, name) = (self.scenario, &entry.envelope.header.slot);
        let Some((id, mark)) = SlotId::of(name, &scenario.roster).zip(entry.witnessed()) else {
            return self.note_late_decision(member, entry);
        };
        let payload = entry.payload(&mut self.nodes[member.index()].store)?;
        self.marks.set(if entry.can_check() {
            Mark::Witnessed
        } else {
            Mark::WitnessedBare
        });
        if entry.verdict == Some(Verdict::Valid) && self.excludes_forgery(id.lane, mark.waived) {
            self.check_signed(member, id, entry, payload.as_ref())?;
        }
        let same = self
            .witness
            .decisions
            .get(&id)
            .is_some_and(|(_, first, documents)| {
                let [ours, theirs] =
                    [entry, first].map(|e| (e.verdict, &e.envelope.header, &e.envelope.signature));
                ours == theirs
                    && payload.is_none_or(|payload| bytes_of(&payload) == bytes_of(documents))
            });
        Check::Agreement.require(same || !scenario.promises_agreement(id.lane), || {
            format!(
                "p{} took another {name} from witnesses than the receivers decided",
                member.0
            )
        })
    }

    /// A wiped member brings stuck slots to life. It counts among the t for those, so they are only noted.
    fn note_late_decision(&mut self, member: MemberId, entry: &Entry) -> Checked {
        let id = SlotId::of(&entry.envelope.header.slot, &self.scenario.roster);
        let payload = entry.payload(&mut self.nodes[member.index()].store)?;
        if let Some((id, payload)) = id.zip(payload).filter(|(id, _)| id.lane.signer != member) {
            self.witness
                .decisions
                .entry(id)
                .or_insert((member, entry.clone(), payload));
        }
        Ok(())
    }

    pub(super) fn check_opinion(
        &mut self,
        member: MemberId,
        RequestId(id): RequestId,
        opinion: &Opinion,
    ) -> Checked {
        let (lane, genuine) = (self.users.requests[id as usize / 2].lane, id % 2 == 0);
        let Opinion::Signed { places, .. } = opinion else {
            return Ok(());
        };
        self.marks.set(if places.is_empty() {
            Mark::FileDenied
        } else {
            Mark::FileVouched
        });
        let detail = || {
            format!(
                "p{} was told {opinion:?} in answer to question {id}",
                member.0
            )
        };
        Check::Forgery.require(
            genuine || places.is_empty() || !self.excludes_forgery(lane, false),
            detail,
        )?;
        Check::Agreement.require(
            !genuine || places.contains(&0) || !self.scenario.liars.is_empty(),
            detail,
        )
    }

    /// What each of `askers` must get, since other honest members vouch for it whatever t liars say.
    pub(in crate::sim) fn owed_entries(
        &mut self,
        askers: MemberSet,
    ) -> Checked<Vec<(MemberId, SlotName)>> {
        let (scenario, roster) = (self.scenario, &self.scenario.roster);
        let (tolerated, mut owed) = (roster.parameters().tolerated(), Vec::new());
        for (id, (_, first, _)) in &self.witness.decisions {
            let (name, mut holders) = (id.name(roster), MemberSet::default());
            for member in roster.ids().minus(scenario.liars).minus(askers).iter() {
                if ledger::entry(&mut self.nodes[member.index()].store, &name)?.is_some() {
                    holders.insert(member);
                }
            }
            let needs_signer =
                roster.terms().policy == Policy::Sealed && first.verdict == Some(Verdict::Valid);
            if scenario.promises_agreement(id.lane)
                && holders.without(id.lane.signer).len() > tolerated
                && (holders.contains(id.lane.signer) || !needs_signer)
            {
                // A signer keeps what it signed, and the presenter may have shown other calls.
                let shown =
                    first.verdict == Some(Verdict::Valid) && scenario.promises_no_forgery(id.lane);
                let askers = askers
                    .iter()
                    .filter(|&member| shown || member != id.lane.signer);
                owed.extend(askers.map(|member| (member, name.clone())));
            }
        }
        Ok(owed)
    }

    pub(in crate::sim) fn check_owed(&mut self, owed: &[(MemberId, SlotName)]) -> Checked {
        for (member, name) in owed {
            let entry = ledger::entry(&mut self.nodes[member.index()].store, name)?;
            Check::Progress.require(entry.is_some_and(|entry| entry.verdict.is_some()), || {
                format!("p{} has synced, and lacks {name}", member.0)
            })?;
        }
        Ok(())
    }

    /// An audit finds no honest member at odds with another.
    pub(in crate::sim) fn check_audit(&self, report: &SurveyReport) -> Checked {
        let scenario = self.scenario;
        for finding in &report.findings {
            let lane = SlotId::of(&finding.slot, &scenario.roster).map(|slot| slot.lane);
            let at_odds = matches!(finding.matter, Matter::Conflict | Matter::OtherDocuments)
                && !finding.members.minus(scenario.liars).is_empty()
                && lane.is_some_and(|lane| {
                    scenario.promises_agreement(lane) && scenario.promises_no_forgery(lane)
                });
            Check::Blame.require(!at_odds, || format!("an audit reports {finding:?}"))?;
        }
        Ok(())
    }
}
