//! Putting one file and its signature to the other members.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    questions::{Owner, Questions, Reply},
    quorum::{Quorum, Support},
};
use crate::{
    Context, Envelope, MemberId, MemberSet, Payload, Policy, RequestId, Verdict,
    question::{Answer, Question, Signed, Testimony, Word},
};

/// What the other members say of a file and a signature. It is not recorded.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Opinion {
    /// The signature is `valid`.
    #[non_exhaustive]
    Signed {
        /// The signed documents that the file is, which may be none.
        places: Vec<usize>,
        /// The policy under which it was signed.
        policy: Policy,
        /// Who vouches for that.
        witnesses: MemberSet,
        /// Whether the signer's word was needed, and was waived.
        waived: bool,
    },
    /// These members have decided the signature as `invalid`.
    Rejected(MemberSet),
    /// These members have decided the name for another header or signature.
    Other(MemberSet),
    /// These members vouch for the file, but the signer does not.
    NoSigner(MemberSet),
    /// Too few vouch for any one answer. These members gave none.
    Unknown(MemberSet),
    /// The file has changed on this node's disk before it was sent.
    Unreadable,
}

pub(crate) struct Inquiry {
    pub(super) request: RequestId,
    envelope: Arc<Envelope>,
    file: Payload,
    waive: bool,
    started: bool,
    awaited: MemberSet,
    /// Who has been sent the file.
    sent: MemberSet,
    testimonies: BTreeMap<MemberId, Testimony>,
}

impl Inquiry {
    pub(crate) fn new(
        request: RequestId,
        envelope: Arc<Envelope>,
        file: Payload,
        waive: bool,
    ) -> Self {
        Self {
            request,
            envelope,
            file,
            waive,
            started: false,
            awaited: MemberSet::default(),
            sent: MemberSet::default(),
            testimonies: BTreeMap::new(),
        }
    }

    /// Returns the opinion, as soon as no further answer is needed for it.
    pub(super) fn advance(&mut self, cx: &Context, questions: &mut Questions) -> Option<Opinion> {
        if !std::mem::replace(&mut self.started, true) {
            cx.peers()
                .iter()
                .for_each(|peer| self.ask(questions, peer, None));
        }
        while let Some((peer, reply)) = questions.take(Owner::Inquiry) {
            self.awaited.remove(peer);
            match reply {
                // The file goes only to those who say that they can check it.
                Reply::Answer(Answer::Checked(Testimony::Entry(word)))
                    if word.can_check
                        && word.verdict != Some(Verdict::Invalid)
                        && self.sent.insert(peer) =>
                {
                    self.ask(questions, peer, Some(self.file.clone()));
                }
                Reply::Answer(Answer::Checked(testimony)) => {
                    _ = self.testimonies.insert(peer, testimony)
                }
                Reply::Unreadable => return Some(Opinion::Unreadable),
                _ => {}
            }
        }
        match self.opinion(cx) {
            Opinion::NoSigner(_) | Opinion::Unknown(_) if !self.awaited.is_empty() => None,
            opinion => Some(opinion),
        }
    }

    fn ask(&mut self, questions: &mut Questions, peer: MemberId, file: Option<Payload>) {
        let question = Question::Check(
            self.envelope.header.slot.clone(),
            Signed::of(&self.envelope),
        );
        questions.put(Owner::Inquiry, peer, question, file);
        self.awaited.insert(peer);
    }

    fn who(&self, says: impl Fn(MemberId, &Testimony) -> bool) -> MemberSet {
        let saying = self
            .testimonies
            .iter()
            .filter(|(member, testimony)| says(**member, testimony));
        saying.map(|(&member, _)| member).collect()
    }

    fn opinion(&self, cx: &Context) -> Opinion {
        let (slot, signed) = (
            &self.envelope.header.slot,
            self.envelope.header.documents.len(),
        );
        let mut opinion = Opinion::Unknown(cx.peers().minus(self.who(|_, _| true)));
        for testimony in self.testimonies.values() {
            let Testimony::Matched(Word { policy, .. }, places) = testimony else {
                continue;
            };
            let claim = (Verdict::Valid, *policy);
            let quorum = Quorum::new(cx, slot, claim, self.waive);
            let witnesses = self.who(|member, testimony| {
                matches!(testimony, Testimony::Matched(word, same) if same == places && quorum.counts(member, *word, claim))
            });
            match quorum.support(witnesses) {
                Support::TooFew => {}
                _ if places.iter().any(|&place| place >= signed) => {}
                // That the file is none of the documents makes nothing `valid`, so it takes no signer.
                Support::NoSigner if !places.is_empty() => opinion = Opinion::NoSigner(witnesses),
                support => {
                    return Opinion::Signed {
                        places: places.clone(),
                        policy: *policy,
                        witnesses,
                        waived: support == Support::Waived,
                    };
                }
            }
        }
        let is_receiver = |member| *cx.roster.name(member) != slot.signer;
        let other = self.who(|member, said| is_receiver(member) && *said == Testimony::Other);
        let rejected = self.who(|member, said| {
            is_receiver(member)
                && matches!(said, Testimony::Entry(word) if word.verdict == Some(Verdict::Invalid))
        });
        match cx.parameters().tolerated() {
            t if rejected.len() > t => Opinion::Rejected(rejected),
            t if other.len() > t => Opinion::Other(other),
            _ => opinion,
        }
    }
}
