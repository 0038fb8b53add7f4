//! What the members say of one slot, and what that comes to.

use std::sync::Arc;

use super::{
    quorum::{Quorum, Support},
    report::Matter,
};
use crate::{
    Context, Envelope, MAX_DOCUMENTS, MemberId, MemberSet, Policy, SlotName, Timestamp, Verdict,
    ledger::Entry,
    question::{Description, Signed, Statement},
};

pub(super) struct Case {
    pub(super) name: SlotName,
    entries: Vec<(MemberId, Description)>,
    /// Who has no entry, and is not about to have one.
    pub(super) lacking: MemberSet,
    pub(super) withholding: MemberSet,
}

/// An entry for which enough members vouch, as far as its header goes.
pub(super) struct Claim {
    pub(super) envelope: Arc<Envelope>,
    pub(super) verdict: Verdict,
    pub(super) policy: Policy,
    pub(super) quorum: Quorum,
    pub(super) witnesses: MemberSet,
    /// Those of them that have the documents, and those that can check them.
    pub(super) holders: MemberSet,
    pub(super) checkers: MemberSet,
    /// Who may have joined since.
    pub(super) later: MemberSet,
}

impl Claim {
    /// Whether these of its witnesses are enough for its documents, if only by a waiver.
    pub(super) fn is_carried_by(&self, members: MemberSet) -> bool {
        self.quorum.support(members) >= Support::Waived
    }

    /// Whether they go as far for the documents as all went for the header, so that no more need be asked.
    pub(super) fn is_upheld_by(&self, members: MemberSet) -> bool {
        self.quorum.support(members) >= self.quorum.support(self.witnesses)
    }
}

impl Case {
    pub(super) fn new(name: SlotName) -> Self {
        Self {
            name,
            entries: Vec::new(),
            lacking: MemberSet::default(),
            withholding: MemberSet::default(),
        }
    }

    pub(super) fn add(&mut self, member: MemberId, statement: Statement) {
        match statement {
            Statement::Entry(description) => self.entries.push((member, *description)),
            Statement::Unknown => _ = self.lacking.insert(member),
            Statement::Withheld => _ = self.withholding.insert(member),
            Statement::Deciding => {}
        }
    }

    /// The members of whose entries this is true.
    pub(super) fn who(&self, holds: impl Fn(MemberId, &Description) -> bool) -> MemberSet {
        let found = self
            .entries
            .iter()
            .filter(|(member, said)| holds(*member, said));
        found.map(|(member, _)| *member).collect()
    }

    pub(super) fn deciders(&self) -> MemberSet {
        self.who(|_, said| said.word.verdict.is_some())
    }

    /// The verdict of t + 1 receivers, which is all that a signer lacks of its own entry, and who they are.
    pub(super) fn verdict(&self, cx: &Context) -> Option<(Verdict, MemberSet)> {
        let saying = |verdict| {
            (
                verdict,
                self.who(|_, said| said.word.verdict == Some(verdict)),
            )
        };
        let mut tallies = [Verdict::Valid, Verdict::Invalid].map(saying).into_iter();
        tallies.find(|(_, members)| members.len() > cx.parameters().tolerated())
    }

    /// The members whose entries contradict this node's own.
    pub(super) fn dissenters(&self, cx: &Context, own: &Entry) -> MemberSet {
        let signed = Signed::of(&own.envelope);
        let signs = |member| *cx.roster.name(member) == self.name.signer;
        self.who(|member, said| {
            let verdicts = [own.verdict, said.word.verdict];
            // Where a presenter has shown another header, the signer still has its own.
            let may_differ =
                !verdicts.contains(&Some(Verdict::Valid)) && (signs(member) || signs(cx.me));
            matches!(verdicts, [Some(ours), Some(theirs)] if ours != theirs)
                || (said.signed != signed && !may_differ)
        })
    }

    /// The one entry for which enough members vouch, or else what is the matter.
    pub(super) fn claim(&self, cx: &Context, waivable: bool) -> Result<Claim, (Matter, MemberSet)> {
        let (mut claims, mut counted) = (Vec::new(), MemberSet::default());
        let mut matter = (Matter::Unvouched, self.deciders());
        for (member, first) in &self.entries {
            let opens = !counted.contains(*member) && *cx.roster.name(*member) != self.name.signer;
            let Some(verdict) = first.word.verdict.filter(|_| opens) else {
                continue;
            };
            let claimed = (verdict, first.word.policy);
            let quorum = Quorum::new(cx, &self.name, claimed, waivable);
            let witnesses = self
                .who(|m, said| said.signed == first.signed && quorum.counts(m, said.word, claimed));
            counted = counted.union(witnesses);
            match quorum.support(witnesses) {
                Support::TooFew => {}
                Support::NoSigner => matter = (Matter::NeedsSigner, witnesses),
                Support::Waived | Support::Full => {
                    claims.extend(self.gather(cx, first, claimed, quorum, witnesses))
                }
            }
        }
        match claims.len() {
            0 | 1 => claims.pop().ok_or(matter),
            _ => Err((Matter::Conflict, self.deciders())),
        }
    }

    /// Those whom fewer than t + 1 witnesses know to have been members, so that no liar decides it.
    fn later(&self, cx: &Context, witnesses: MemberSet) -> MemberSet {
        let is_later = |&member: &MemberId| {
            let known = self
                .who(|witness, said| witnesses.contains(witness) && !said.later.contains(member));
            let party = [&self.name.signer, &self.name.presenter].contains(&cx.roster.name(member));
            known.len() <= cx.parameters().tolerated() && !party
        };
        cx.roster.ids().iter().filter(is_later).collect()
    }

    fn gather(
        &self,
        cx: &Context,
        first: &Description,
        (verdict, policy): (Verdict, Policy),
        quorum: Quorum,
        witnesses: MemberSet,
    ) -> Option<Claim> {
        let said = self
            .entries
            .iter()
            .filter(|(member, _)| witnesses.contains(*member));
        let said = Vec::from_iter(said.map(|(_, said)| said));
        // The delivery tag is not signed, and decides nothing any more.
        let tags = said
            .iter()
            .map(|said| &said.delivery_tag)
            .filter(|tag| tag.len() <= 128);
        let usual = tags
            .clone()
            .max_by_key(|&tag| tags.clone().filter(|&other| other == tag).count());
        let envelope = first.signed.envelope(usual.cloned().unwrap_or_default())?;
        Some(Claim {
            envelope: Arc::new(self.is_well_formed(&envelope).then_some(envelope)?),
            verdict,
            policy,
            quorum,
            witnesses,
            holders: self.who(|member, said| witnesses.contains(member) && said.has_documents),
            checkers: self.who(|member, said| witnesses.contains(member) && said.word.can_check),
            later: self.later(cx, witnesses),
        })
    }

    /// The entry may be from any earlier roster, so only what all of them demand is checked.
    fn is_well_formed(&self, Envelope { header, .. }: &Envelope) -> bool {
        let plain =
            header.time <= Timestamp::MAX && (1..=MAX_DOCUMENTS).contains(&header.documents.len());
        header.slot == self.name
            && header.expires <= Timestamp::MAX
            && header.payload_bytes() < u64::MAX
            && (plain || header.calls().is_some())
    }
}
