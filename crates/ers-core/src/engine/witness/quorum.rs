//! When the word of other members is enough for a verdict.

use crate::{Context, MemberId, MemberSet, Policy, SlotName, Verdict, question::Word};

/// What it takes to vouch for one verdict on one slot.
#[derive(Clone, Copy, Debug)]
pub(super) struct Quorum {
    /// None if it has left.
    signer: Option<MemberId>,
    receivers: usize,
    needs_signer: bool,
    waivable: bool,
}

/// How far some members' word goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Support {
    TooFew,
    /// Only the signer's word is missing.
    NoSigner,
    /// It is missing, and the operator does without it.
    Waived,
    Full,
}

impl Quorum {
    /// One of t + 1 members is honest. Under `sealed` all receivers may lie, so `valid` takes the
    /// signer too. They could also lie about the entry's policy, so the present roster's counts.
    pub(super) fn new(
        cx: &Context,
        slot: &SlotName,
        (verdict, policy): (Verdict, Policy),
        waivable: bool,
    ) -> Self {
        let sealed = [policy, cx.roster.terms().policy].contains(&Policy::Sealed);
        Self {
            signer: cx.roster.find(&slot.signer),
            receivers: cx.parameters().tolerated() + 1,
            needs_signer: sealed && verdict == Verdict::Valid,
            waivable,
        }
    }

    /// Whether a member that has the same header counts toward this `verdict` and `policy`.
    pub(super) fn counts(
        &self,
        member: MemberId,
        word: Word,
        (verdict, policy): (Verdict, Policy),
    ) -> bool {
        word.policy == policy
            && match self.signer == Some(member) {
                // A signer's verdict is only what the receivers have told it.
                true => word.signed_here && verdict == Verdict::Valid,
                false => word.verdict == Some(verdict),
            }
    }

    /// What the word of `members` comes to, all of whom count.
    pub(super) fn support(&self, members: MemberSet) -> Support {
        let signed = self.signer.is_some_and(|signer| members.contains(signer));
        if members.len() - usize::from(signed) < self.receivers {
            Support::TooFew
        } else if signed || !self.needs_signer {
            Support::Full
        } else if self.waivable {
            Support::Waived
        } else {
            Support::NoSigner
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::{P, Site, slot};

    #[test]
    fn valid_takes_the_signer_if_the_entry_or_the_roster_is_sealed() {
        use {Policy::*, Support::*, Verdict::*};
        for (roster, claim, waivable, members, expected) in [
            (Threshold, (Valid, Threshold), false, &[1, 3][..], Full),
            (Threshold, (Valid, Threshold), true, &[0, 3], TooFew),
            (Threshold, (Valid, Sealed), false, &[1, 3, 4], NoSigner),
            (Sealed, (Valid, Threshold), false, &[1, 3, 4], NoSigner),
            (Sealed, (Valid, Sealed), true, &[1, 3], Waived),
            (Sealed, (Valid, Sealed), true, &[0, 1, 3], Full),
            (Sealed, (Invalid, Sealed), false, &[1, 3], Full),
        ] {
            let cx = Site::new(roster, 2).cx;
            let quorum = Quorum::new(&cx, &slot(0).name(&cx.roster), claim, waivable);
            assert_eq!(
                quorum.support(members.iter().map(|&m| P[m]).collect()),
                expected
            );
        }
    }

    #[test]
    fn a_signer_counts_only_for_what_it_wrote_when_it_signed() {
        let (cx, claim) = (
            Site::new(Policy::Sealed, 2).cx,
            (Verdict::Valid, Policy::Sealed),
        );
        let quorum = Quorum::new(&cx, &slot(0).name(&cx.roster), claim, false);
        let word = |verdict, signed_here| Word {
            verdict,
            policy: Policy::Sealed,
            signed_here,
            can_check: true,
        };
        assert!(quorum.counts(P[0], word(None, true), claim));
        assert!(!quorum.counts(P[0], word(Some(Verdict::Valid), false), claim));
        assert!(!quorum.counts(P[1], word(None, true), claim));
    }
}
