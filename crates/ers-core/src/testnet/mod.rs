//! An in-memory network of real engines, in which members can be made to misbehave.
//!
//! It serves tests and research, and is **not a stable API**: everything here, and the hooks that
//! the same feature adds to [`Engine`](crate::Engine), may change in any release.

mod audit;
mod forge;
mod keys;
mod memory;
mod network;
mod packing;
mod steps;

pub(crate) use self::{audit::note_spent, steps::Recorder};
pub use self::{
    audit::{Durable, SecretWatch, Spent, opening_quorums},
    forge::{hash_key_of, opening_for, tag_under},
    keys::{KeyManager, SeededEntropy},
    memory::MemoryStore,
    network::{Network, Tamper, roster},
    packing::{HeldSlot, LooseCall, MALFORMATIONS, Packing, call_name},
    steps::StepWatch,
};
pub use crate::{
    link::wire::{Hello, Record, Unreadable, decode_messages, encode_messages},
    message::{Message, Parcel, Purpose, Role, SlotRange},
    protocol::{
        bracha::{Broadcast, Conflict, Delivered, Quorums, Tally},
        policy::Part,
        receiver::BodyId,
        secret::OneTime,
    },
    question::{
        Answer, Bookmark, Description, Listed, NamePage, Question, QuestionId, Signed, SlotPage,
        Statement, Testimony, Word,
    },
    slot::{Lane, SlotId},
};
