//! What a member can ask of another about the ledger, and the answers.
//!
//! Both travel as bytes inside a message, and are decoded one at a time. Their lists take many
//! times their encoding in memory, so a frame full of them must not be decoded at once.

use std::{fmt, marker::PhantomData};

use serde::{
    Deserialize, Deserializer, Serialize,
    de::{Error, SeqAccess, Visitor},
};

use crate::{
    Bits, Envelope, Header, MAX_DOCUMENTS, MemberSet, Policy, SlotName, Verdict, codec,
    ledger::Entry,
};

/// The most slots in one question.
pub(crate) const MAX_BATCH: usize = 1024;

/// Pairs an answer with its question. The asker counts them in each run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct QuestionId(pub u64);

/// A question. New kinds go at the end, because the position is the encoding.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Question {
    /// Which names are decided or voted on, from here on?
    Names(Bookmark),
    /// Which slots are decided, after this sequence number?
    List(u64),
    /// What does the ledger say of these slots?
    Describe(#[serde(deserialize_with = "few")] Vec<SlotName>),
    /// Send the documents of these slots, one after the other.
    Documents(#[serde(deserialize_with = "few")] Vec<SlotName>),
    /// What is the fingerprint of those bytes on this link?
    Fingerprint(#[serde(deserialize_with = "few")] Vec<SlotName>),
    /// For which of these slots are the bytes that come along their documents?
    Compare(#[serde(deserialize_with = "few")] Vec<SlotName>),
    /// Is this signature in the ledger, and which of its documents is the file that may come along?
    Check(SlotName, Signed),
}

/// An answer. That to [`Question::Fingerprint`] is a message of its own, since it takes a pad.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Answer {
    /// A page of names.
    Names(NamePage),
    /// A page of decided slots.
    List(SlotPage),
    /// One statement for each of the first slots, as many as fit.
    Statements(#[serde(deserialize_with = "few")] Vec<Statement>),
    /// The documents come along.
    Documents,
    /// For each slot, whether the bytes are its documents.
    Compared(#[serde(deserialize_with = "few")] Vec<bool>),
    /// What the ledger says of the signature.
    Checked(Testimony),
    /// The documents of the slots at these places cannot be had; if at none, of any.
    Unable(#[serde(deserialize_with = "few")] Vec<usize>),
}

/// Where a list of names goes on. Only the member that made it knows what it means.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Bookmark {
    /// Which of its tables.
    pub table: u8,
    /// From which key.
    #[serde(deserialize_with = "few")]
    pub key: Vec<u8>,
}

/// Names that a member knows to be taken.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct NamePage {
    /// The undecided slots on which it has voted.
    #[serde(deserialize_with = "few")]
    pub voted: Vec<SlotName>,
    /// Decided slots with consecutive counters: the first, and the last counter.
    #[serde(deserialize_with = "few")]
    pub decided: Vec<(SlotName, u64)>,
    /// Where the list goes on, unless this is its end.
    pub next: Option<Bookmark>,
}

/// Decided slots in the order of a member's ledger.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SlotPage {
    /// Those that the asker may have.
    #[serde(deserialize_with = "few")]
    pub slots: Vec<Listed>,
    /// The signatures on this page that it may not.
    pub withheld: u64,
    /// The last sequence number on this page.
    pub reached: u64,
    /// The last one in the ledger.
    pub end: u64,
}

/// One decided slot.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Listed {
    /// Its name.
    pub name: SlotName,
    /// Its verdict.
    pub verdict: Verdict,
}

/// The encoded header and signature of an entry. Witnesses are compared on these bytes, and not on
/// the delivery tag, which is not signed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Signed(#[serde(serialize_with = "codec::as_bytes")] Vec<u8>);

impl Signed {
    /// That of an envelope.
    pub fn of(envelope: &Envelope) -> Self {
        Self(codec::encode(&(&envelope.header, &envelope.signature)))
    }

    /// The envelope, unless the bytes are not the one spelling of one.
    pub fn envelope(&self, delivery_tag: Bits) -> Option<Envelope> {
        let (header, signature): (Header, Bits) = codec::decode(&self.0)?;
        let envelope = Envelope {
            header,
            signature,
            delivery_tag,
        };
        (Self::of(&envelope) == *self).then_some(envelope)
    }
}

/// What a member's ledger says of a slot.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Statement {
    /// It has no entry.
    Unknown,
    /// It has none yet, and is deciding the slot.
    Deciding,
    /// The asker joined later, and may not have the entry.
    Withheld,
    /// It has an entry.
    Entry(Box<Description>),
}

/// An entry, without its documents.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Description {
    /// The header and signature.
    pub signed: Signed,
    /// The delivery tag.
    pub delivery_tag: Bits,
    /// The rest of what the member says.
    pub word: Word,
    /// Whether it has the documents' bytes.
    pub has_documents: bool,
    /// The present members that it does not know to have been members at the time.
    pub later: MemberSet,
}

/// What a member vouches for, of an entry whose header is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Word {
    /// The verdict. Only a signer can be without one.
    pub verdict: Option<Verdict>,
    /// The policy under which it was signed.
    pub policy: Policy,
    /// The signer's word: it wrote this entry when it signed.
    pub signed_here: bool,
    /// Whether it has private fingerprints of the documents.
    pub can_check: bool,
}

impl Word {
    pub(crate) fn of(entry: &Entry, me: &crate::Name) -> Self {
        Self {
            verdict: entry.verdict,
            policy: entry.policy,
            signed_here: entry.envelope.header.slot.signer == *me
                && entry.witnessed().is_none_or(|mark| mark.signed_here),
            can_check: entry.can_check(),
        }
    }
}

/// What a member's ledger says of one signature file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Testimony {
    /// The name is not decided there.
    Unknown,
    /// It is decided, but not for this header and signature.
    Other,
    /// The entry has this header and signature.
    Entry(Word),
    /// The same, and the file is the documents at these places.
    Matched(Word, #[serde(deserialize_with = "few")] Vec<usize>),
}

macro_rules! travels_as_bytes {
    ($($type:ty),*) => {$(
        impl $type {
            /// The bytes that a message carries.
            pub fn encode(&self) -> Vec<u8> {
                codec::encode(self)
            }

            /// Reads them.
            pub fn decode(bytes: &[u8]) -> Option<Self> {
                codec::decode(bytes)
            }
        }
    )*};
}
travels_as_bytes!(Question, Answer);

/// Reads a list of at most [`MAX_DOCUMENTS`] items.
fn few<'de, D: Deserializer<'de>, T: Deserialize<'de>>(from: D) -> Result<Vec<T>, D::Error> {
    struct Few<T>(PhantomData<T>);

    impl<'de, T: Deserialize<'de>> Visitor<'de> for Few<T> {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a short list")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Vec<T>, A::Error> {
            let mut list = Vec::new();
            while let Some(item) = items.next_element()? {
                if list.len() == MAX_DOCUMENTS {
                    return Err(A::Error::invalid_length(list.len() + 1, &self));
                }
                list.push(item);
            }
            Ok(list)
        }
    }
    from.deserialize_seq(Few(PhantomData))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_beyond_the_limit_is_not_read() {
        for (count, readable) in [(MAX_DOCUMENTS, true), (MAX_DOCUMENTS + 1, false)] {
            let answer = Answer::Statements(vec![Statement::Unknown; count]);
            assert_eq!(Answer::decode(&answer.encode()), readable.then_some(answer));
        }
    }
}
