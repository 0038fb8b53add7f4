//! What dishonest members say as witnesses. They all tell the same story.

use ers_core::{
    MemberId, Payload, Policy, Verdict,
    testnet::{
        Answer, Description, Message, NamePage, Parcel, Signed, SlotId, Statement, Testimony, Word,
    },
};
use rand::Rng;
use rand_chacha::ChaCha8Rng;

use crate::sim::{marks::Mark, media::bytes_of, scenario::pick, world::World};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Story {
    Truth,
    OtherDocuments,
    OtherHeader,
    OtherVerdict,
}

#[derive(Clone, Copy)]
pub(super) struct Perjury {
    story: Story,
    /// Whether each entry is said to be from `threshold`, which would need no signer.
    weaker_policy: bool,
    poisons_lists: bool,
}

impl Perjury {
    pub(super) fn draw(random: &mut ChaCha8Rng) -> Self {
        use Story::*;
        Self {
            story: pick(
                random,
                &[
                    Truth,
                    OtherDocuments,
                    OtherDocuments,
                    OtherHeader,
                    OtherVerdict,
                ],
            ),
            weaker_policy: random.random_bool(0.25),
            poisons_lists: random.random_bool(0.15),
        }
    }

    fn word(self, word: &mut Word) {
        (word.signed_here, word.can_check) = (true, true);
        if self.weaker_policy {
            word.policy = Policy::Threshold;
        }
        word.verdict = Some(match (self.story, word.verdict) {
            (Story::OtherVerdict, Some(Verdict::Valid)) => Verdict::Invalid,
            _ => Verdict::Valid,
        });
    }

    fn describe(self, entry: &mut Description) {
        self.word(&mut entry.word);
        if let Some(mut envelope) = entry.signed.envelope(Default::default())
            && self.story == Story::OtherHeader
        {
            envelope.header.expires.0 += 1;
            entry.signed = Signed::of(&envelope);
        }
    }
}

impl World<'_> {
    /// What a liar answers in place of `parcel`.
    pub(super) fn perjure(&mut self, liar: MemberId, peer: MemberId, mut parcel: Parcel) -> Parcel {
        let perjury = self.adversary.perjury;
        let lies = perjury.story != Story::Truth;
        let (id, answer) = match &parcel.message {
            // It is then sent the bytes, and can agree with whatever they are.
            Message::Attest(id, _) if lies => (*id, Some(Answer::Unable(Vec::new()))),
            Message::Answer(id, _, text) => (*id, Answer::decode(text)),
            _ => return parcel,
        };
        let Some(mut answer) = answer else {
            return parcel;
        };
        match &mut answer {
            Answer::Names(page) if perjury.poisons_lists => self.poison(page),
            // It need not stand by those votes.
            Answer::Names(page) if !page.voted.is_empty() => self.marks.set(Mark::PoisonedList),
            _ if !lies => {}
            Answer::Statements(statements) => {
                for statement in statements {
                    if let Statement::Entry(entry) = statement {
                        self.marks.set(Mark::FalseEntry);
                        perjury.describe(entry);
                    }
                }
            }
            Answer::Documents if perjury.story == Story::OtherDocuments => {
                self.marks.set(Mark::FalseDocuments);
                parcel.payload = parcel.payload.map(|(payload, digest)| {
                    let other =
                        Payload::new(Vec::from_iter(bytes_of(&payload).iter().map(|byte| !byte)));
                    let digest = self
                        .engine(liar)
                        .link_digest(peer, &other)
                        .unwrap_or(digest);
                    (other, digest)
                });
            }
            Answer::Compared(answers) => answers.fill(true),
            Answer::Checked(Testimony::Entry(word)) => perjury.word(word),
            Answer::Checked(Testimony::Matched(word, places)) => {
                perjury.word(word);
                *places = vec![0];
            }
            _ => {}
        }
        parcel.message = Message::Answer(id, parcel.payload.is_some(), answer.encode());
        parcel
    }

    /// Lists every name of each run in which anything has been signed.
    fn poison(&mut self, page: &mut NamePage) {
        let roster = &self.scenario.roster;
        for envelope in self.users.requests.iter().filter_map(|r| r.signed.as_ref()) {
            let run =
                SlotId::of(&envelope.header.slot, roster).map(|slot| SlotId { counter: 0, ..slot });
            page.decided
                .extend(run.map(|first| (first.name(roster), u64::MAX)));
            self.marks.set(Mark::PoisonedList);
        }
    }
}
