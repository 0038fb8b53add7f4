//! What a receiver knows about one slot, and how that is saved and put back.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    Engine,
    fetch::Fetch,
    records::{KeptBody, OwnVotes, Votes},
    speak::Told,
};
use crate::{
    Bits, Digest, Envelope, Fingerprint, MemberId, MemberSet, Payload, SlotId, Timestamp, Verdict,
    codec,
    env::Env,
    message::Role,
    protocol::bracha::Broadcast,
    protocol::policy::{Part, Rank},
    store::{Cursor, PayloadId, Records, StoreError, Table},
};

/// What the first broadcast carries: an envelope and its documents.
#[derive(Clone, Debug)]
pub(super) struct Body {
    pub(super) envelope: Arc<Envelope>,
    pub(super) payload: Payload,
}

/// What bodies take up.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Load {
    pub(super) slots: usize,
    pub(super) envelope_bytes: u64,
    pub(super) payload_bytes: u64,
}

impl Load {
    pub(super) fn of(body: &Body) -> Self {
        Self {
            slots: 1,
            // In memory each document also has a name, a length and a fingerprint of its own.
            envelope_bytes: (codec::size(&body.envelope)
                + 128 * body.envelope.header.documents.len()) as u64,
            payload_bytes: body.payload.length(),
        }
    }

    /// Whether a lane that carries this load may take another body. Senders keep to one window
    /// and receivers allow two, so that an honest sender is seldom turned away.
    pub(super) fn leaves_room(self, env: &Env, windows: usize) -> bool {
        let payload_bytes = env.roster.terms().max_document_bytes.max(256 << 20);
        let slots = windows * env.parameters().window();
        self.slots < slots
            && self.envelope_bytes < (slots as u64) << 13
            && self.payload_bytes < windows as u64 * payload_bytes
    }
}

impl std::ops::Add for Load {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            slots: self.slots + other.slots,
            envelope_bytes: self.envelope_bytes + other.envelope_bytes,
            payload_bytes: self.payload_bytes + other.payload_bytes,
        }
    }
}

/// How a body is named on one link in its present epoch.
pub(super) struct LinkName {
    pub(super) digest: Digest,
    pub(super) fingerprint: Bits,
}

/// A body that this node holds. Two are the same only if their envelopes and this node's private
/// fingerprints are, since a peer can craft collisions under the key of its own link.
pub(super) struct Candidate {
    pub(super) body: Body,
    pub(super) fingerprints: Vec<Fingerprint>,
    /// Who is charged for it.
    pub(super) source: MemberId,
    pub(super) load: Load,
    pub(super) kept: Option<PayloadId>,
    pub(super) names: BTreeMap<MemberId, LinkName>,
    /// Whether a job is computing more names.
    pub(super) naming: bool,
    /// Whether its fingerprints were made before a restart, and so not from the bytes now on disk.
    pub(super) reloaded: bool,
}

impl Candidate {
    pub(super) fn new(
        body: Body,
        fingerprints: Vec<Fingerprint>,
        source: MemberId,
        kept: Option<PayloadId>,
    ) -> Self {
        Self {
            load: Load::of(&body),
            body,
            fingerprints,
            source,
            kept,
            names: BTreeMap::new(),
            naming: false,
            reloaded: kept.is_some(),
        }
    }
}

/// A peer's votes on the body as it named them in this epoch.
#[derive(Default)]
pub(super) struct NamedVotes {
    pub(super) echo: Option<Bits>,
    pub(super) ready: Option<Bits>,
    /// Its READY is for the body that it echoed.
    pub(super) ready_as_echoed: bool,
}

/// How a slot ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Decided(Verdict),
    Void,
}

pub(super) struct Instance {
    pub(super) slot: SlotId,
    /// When its first body came, or until then its first vote.
    pub(super) started: Timestamp,
    /// Moved here from the store's unused slots with the first vote, so that it never expires.
    pub(super) part: Option<Part>,

    pub(super) candidates: Vec<Candidate>,
    /// The bodies that are being hashed on arrival.
    pub(super) arriving: Vec<(MemberId, Role, Load)>,
    /// The presenter's body.
    pub(super) proposed: Option<usize>,
    pub(super) named: BTreeMap<MemberId, NamedVotes>,
    /// The first broadcast, over positions in `candidates`.
    pub(super) body: Broadcast<usize>,
    pub(super) fetch: Fetch,

    pub(super) shares: BTreeMap<Rank, Bits>,
    pub(super) new_shares: bool,
    /// The second broadcast. The presenter's SEND stands in it as its ECHO.
    pub(super) opening: Broadcast<Bits>,
    /// Whether an opening has failed this node's check. No other is checked for an ECHO.
    pub(super) refused: bool,
    /// Whether the job that yields the verdict has started.
    pub(super) verifying: bool,
    pub(super) outcome: Option<Outcome>,

    /// What each member has been told in its present epoch. Empty until there is something to tell.
    pub(super) told: Vec<Told>,
    /// Who may have got our SEND, and so is offered it before it is sent again.
    pub(super) contacted: MemberSet,
    /// Who needs nothing more.
    pub(super) done: MemberSet,
    /// Whose votes are charged to them, because this node has no body yet.
    pub(super) hearsay: MemberSet,
    /// Whether it was decided earlier, and is back only to be told to a member that is behind.
    pub(super) revived: bool,
    /// Whether this node has bound itself to something that is not saved yet.
    pub(super) unsaved: bool,
}

impl Instance {
    pub(super) fn new(env: &Env, slot: SlotId) -> Box<Self> {
        let scheme = &env.parameters().scheme;
        Box::new(Self {
            slot,
            started: env.now.wall,
            part: None,
            candidates: Vec::new(),
            arriving: Vec::new(),
            proposed: None,
            named: BTreeMap::new(),
            body: Broadcast::new(env.me, scheme.body_quorums()),
            fetch: Fetch::default(),
            shares: BTreeMap::new(),
            new_shares: true,
            opening: Broadcast::new(env.me, scheme.opening_quorums()),
            refused: false,
            verifying: false,
            outcome: None,
            told: Vec::new(),
            contacted: MemberSet::default(),
            done: MemberSet::default(),
            hearsay: MemberSet::default(),
            revived: false,
            unsaved: false,
        })
    }

    pub(super) fn has_voted(&self) -> bool {
        self.body.echoed().is_some() || self.body.readied().is_some()
    }

    /// Whether there is nothing in it to remember.
    pub(super) fn is_vacant(&self) -> bool {
        self.candidates.is_empty() && self.arriving.is_empty() && self.hearsay.is_empty()
    }

    /// The presenter's body has come or is being hashed.
    pub(super) fn has_proposal(&self) -> bool {
        self.proposed.is_some()
            || self
                .arriving
                .iter()
                .any(|(_, role, _)| matches!(role, Role::Send | Role::Hand))
    }

    /// Writes this node's votes, with the bodies that they are for.
    pub(super) fn save(&mut self, env: &mut Env) -> Result<(), StoreError> {
        let mut bodies = Vec::new();
        let mut keep = |vote: Option<usize>| -> Result<Option<usize>, StoreError> {
            let Some(index) = vote else { return Ok(None) };
            let candidate = &mut self.candidates[index];
            let payload = match candidate.kept {
                Some(id) => id,
                None => *candidate
                    .kept
                    .insert(env.store.keep(&candidate.body.payload)?),
            };
            if bodies
                .last()
                .is_none_or(|last: &KeptBody| last.payload != payload)
            {
                let (envelope, fingerprints) = (
                    candidate.body.envelope.clone(),
                    candidate.fingerprints.clone(),
                );
                bodies.push(KeptBody {
                    envelope,
                    fingerprints,
                    source: candidate.source,
                    payload,
                });
            }
            Ok(Some(bodies.len() - 1))
        };
        let body = OwnVotes {
            echoed: keep(self.body.echoed().copied())?,
            readied: keep(self.body.readied().copied())?,
            delivered: self.body.delivered().is_some(),
        };
        let opening = OwnVotes {
            echoed: self.opening.echoed().cloned(),
            readied: self.opening.readied().cloned(),
            delivered: self.opening.delivered().is_some(),
        };
        let votes = Votes {
            started: self.started,
            part: self.part.as_ref(),
            bodies,
            body,
            opening,
            refused: self.refused,
        };
        env.store.write(Table::Votes, &self.slot.key(), &votes)?;
        (env.must_sync, self.unsaved) = (true, false);
        Ok(())
    }

    /// Puts back this node's own votes, and the presenter's SENDs that they answered.
    pub(super) fn restore(&mut self, env: &Env, body: OwnVotes<usize>, opening: OwnVotes<Bits>) {
        let presenter = self.slot.lane.presenter;
        self.proposed = body.echoed;
        self.body.restore(body.echoed, body.readied, body.delivered);
        self.opening
            .restore(opening.echoed.clone(), opening.readied, opening.delivered);
        // The tallies hold only our own votes, so these cannot conflict.
        _ = body
            .echoed
            .map(|index| self.body.echoes.record(presenter, index));
        _ = opening
            .echoed
            .map(|value| self.opening.echoes.record(presenter, value));
        self.contacted = env.roster.ids();
    }
}

impl Engine {
    /// Puts back the undecided slots on which this node has voted.
    pub(super) fn load_votes(&mut self) -> Result<(), StoreError> {
        let mut cursor = Cursor::new(Table::Votes, &[]);
        while let Some((slot, votes)) = cursor.next::<Votes>(&mut *self.env.store)? {
            let known = |vote: Option<usize>| vote.is_none_or(|index| index < votes.bodies.len());
            if !(slot.lane.fits(&self.env.roster)
                && known(votes.body.echoed)
                && known(votes.body.readied))
            {
                return Err(StoreError::Damaged(Table::Votes));
            }
            let mut instance = Instance::new(&self.env, slot);
            for KeptBody {
                envelope,
                fingerprints,
                source,
                payload: id,
            } in votes.bodies
            {
                let payload = self
                    .env
                    .store
                    .payload(id)?
                    .ok_or(StoreError::MissingPayload)?;
                instance.candidates.push(Candidate::new(
                    Body { envelope, payload },
                    fingerprints,
                    source,
                    Some(id),
                ));
            }
            (instance.started, instance.part, instance.refused) =
                (votes.started, votes.part, votes.refused);
            instance.restore(&self.env, votes.body, votes.opening);
            self.instances.insert(slot, instance);
            self.dirty.insert(slot);
        }
        Ok(())
    }
}
