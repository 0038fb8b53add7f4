//! What a sync or an audit is asked to do, and what it has found.

use std::collections::BTreeMap;

use crate::{MemberId, MemberSet, Name, SlotName};

/// The most findings of each kind that are named. The others are only counted.
const MAX_NAMED: u64 = 1000;

/// Why the other members' ledgers are gone through.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Goal {
    /// To get the verdicts and documents that this node lacks.
    Sync {
        /// The signers without whose word a verdict is taken.
        waive: Vec<Name>,
    },
    /// To name every difference, and every stored document that has changed.
    Audit {
        /// Whether to fetch those documents again.
        repair: bool,
    },
}

/// What is the matter with one slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Matter {
    /// The members have an entry, but too few of them the same.
    Unvouched,
    /// The members vouch for `valid`, but the signer does not.
    NeedsSigner,
    /// The members offer documents, but too few vouch for any copy. The verdict was taken.
    UnvouchedDocuments,
    /// There is no room for the documents. The verdict was taken.
    NoRoom,
    /// The members have another verdict, header or signature.
    Conflict,
    /// The members have other documents.
    OtherDocuments,
    /// The members have a verdict that this node lacks.
    LackedHere,
    /// The members lack this node's verdict.
    LackedThere,
    /// The documents have changed on this node's disk.
    Damaged,
    /// They had, and a good copy has taken their place.
    Repaired,
    /// This node cannot read its own entry.
    Unreadable,
}

/// One slot that needs attention.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// Which.
    pub slot: SlotName,
    /// Why.
    pub matter: Matter,
    /// Whom it concerns.
    pub members: MemberSet,
}

/// How far a sync or an audit has come.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SurveyReport {
    /// How many this run has started, this one included.
    pub number: u64,
    /// Which of the two it is.
    pub goal: Goal,
    /// Whether it has gone through every ledger that it could.
    pub finished: bool,
    /// About how many entries it has gone through.
    pub done: u64,
    /// About how many there are.
    pub total: u64,
    /// The signatures whose verdicts it has added to the ledger.
    pub verdicts: u64,
    /// Those of them that came without documents.
    pub without_documents: u64,
    /// The documents' bytes that it has fetched, or in an audit read.
    pub bytes: u64,
    /// For each member, the signatures that it keeps from this one, which joined later.
    pub withheld: BTreeMap<MemberId, u64>,
    /// The slots of its own that an audit could not compare with all, because some keep theirs back.
    pub uncompared: u64,
    /// The members that were left out, or have stopped answering.
    pub silent: MemberSet,
    /// The first thousand findings of each kind.
    pub findings: Vec<Finding>,
    /// How many there are of each kind.
    pub counts: BTreeMap<Matter, u64>,
}

impl SurveyReport {
    pub(super) fn new(number: u64, goal: Goal, silent: MemberSet) -> Self {
        Self {
            number,
            goal,
            finished: false,
            done: 0,
            total: 0,
            verdicts: 0,
            without_documents: 0,
            bytes: 0,
            withheld: BTreeMap::new(),
            uncompared: 0,
            silent,
            findings: Vec::new(),
            counts: BTreeMap::new(),
        }
    }

    pub(super) fn note(&mut self, slot: &SlotName, matter: Matter, members: MemberSet) {
        let count = self.counts.entry(matter).or_default();
        *count += 1;
        if *count <= MAX_NAMED {
            let slot = slot.clone();
            self.findings.push(Finding {
                slot,
                matter,
                members,
            });
        }
    }
}
