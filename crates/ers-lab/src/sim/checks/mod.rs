//! The promises that are checked while a run goes on. They bind honest members only.

mod ending;
mod names;
mod votes;
mod witnessed;

use std::collections::{BTreeMap, HashSet};

use ers_core::{
    Closure, Event, Fault, MemberId, Output, Payload, SlotName, Verdict,
    ledger::{self, Entry},
    testnet::{Durable, Record, SecretWatch, SlotId, Spent, decode_messages},
};

pub(super) use self::names::WATCHED_PLACES;
use self::names::{Names, slot_of};
use super::{
    marks::Mark,
    media::bytes_of,
    report::{Check, Checked},
    world::World,
};

/// What the honest members have said and done so far.
pub(super) struct Witness {
    watch: SecretWatch,
    spent: HashSet<(MemberId, Spent)>,
    /// Those of `spent` of which nothing can have left, because no flush has followed.
    unflushed: BTreeMap<MemberId, Vec<Spent>>,
    /// What stood on a member's disk when it last spoke of a slot.
    bound: BTreeMap<(MemberId, SlotId), Durable>,
    /// The slots of `bound` that have been read since the last commit.
    fresh: Vec<SlotId>,
    /// The verdicts that were reported to users.
    reported: BTreeMap<(MemberId, SlotId), Verdict>,
    /// The first honest receiver's decision on each slot or call.
    decisions: BTreeMap<SlotId, (MemberId, Entry, Payload)>,
    stuck: HashSet<(MemberId, SlotName)>,
    /// The shared slots of which an honest member has an entry.
    shared: HashSet<SlotName>,
    names: Names,
    /// Whether the run has come to its last part, in which members ask each other.
    pub(super) syncing: bool,
    /// Whether the member that loses its disk has listed votes, which it may never send again.
    lists_lost_votes: bool,
}

impl Witness {
    pub(super) fn new() -> Self {
        Self {
            watch: SecretWatch::start(),
            spent: HashSet::new(),
            unflushed: BTreeMap::new(),
            bound: BTreeMap::new(),
            fresh: Vec::new(),
            reported: BTreeMap::new(),
            decisions: BTreeMap::new(),
            stuck: HashSet::new(),
            shared: HashSet::new(),
            names: Names::default(),
            syncing: false,
            lists_lost_votes: false,
        }
    }

    /// A member has lost its disk, and is no longer held to what it has said and used.
    pub(super) fn forget(&mut self, member: MemberId) {
        self.spent.retain(|(other, _)| *other != member);
        self.bound.retain(|(other, _), _| *other != member);
        self.reported.retain(|(other, _), _| *other != member);
        self.names.forget(member);
    }
}

impl World<'_> {
    /// No pad, slot key or hash key passes the place of its use twice at one member, whatever the
    /// link, the direction or the restarts in between.
    pub(super) fn check_spent(&mut self, member: MemberId) -> Checked {
        for secret in self.witness.watch.take() {
            let new = self.witness.spent.insert((member, secret));
            self.witness
                .unflushed
                .entry(member)
                .or_default()
                .push(secret);
            Check::KeyReuse.require(new || !self.scenario.is_honest(member), || {
                format!("p{} used a one-time secret twice", member.0)
            })?;
        }
        Ok(())
    }

    /// A crash undoes the uses since the last flush: all that was computed from them dies with it.
    pub(super) fn undo_unflushed(&mut self, member: MemberId) -> Checked {
        self.check_spent(member)?;
        for secret in self.witness.unflushed.remove(&member).unwrap_or_default() {
            self.witness.spent.remove(&(member, secret));
        }
        Ok(())
    }

    /// Checks what a flush lets out.
    pub(super) fn check_outputs(&mut self, member: MemberId, outputs: &[Output]) -> Checked {
        self.check_spent(member)?;
        self.witness.unflushed.remove(&member);
        let honest = self.scenario.is_honest(member);
        if !honest && self.trace.is_none() {
            return Ok(());
        }
        self.witness.fresh.clear();
        for output in outputs {
            match output {
                Output::Transmit {
                    connection,
                    record,
                    payloads,
                } => {
                    self.trace_record(member, connection.peer(), record, payloads);
                    let Ok(Record::Frame(content, _)) = Record::decode(record) else {
                        continue;
                    };
                    for message in decode_messages(&content).unwrap_or_default() {
                        self.trace_message(member, connection.peer(), &message);
                        if honest {
                            self.check_message(member, &message)?;
                        }
                    }
                }
                Output::Event(event) => {
                    self.trace_event(member, event);
                    if honest {
                        self.check_event(member, event)?;
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// With these lines, equal traces mean that the same bytes were sent.
    fn trace_record(&mut self, from: MemberId, to: MemberId, record: &[u8], payloads: &[Payload]) {
        if self.trace.is_some() {
            let mut bytes = record.to_vec();
            bytes.extend(payloads.iter().flat_map(bytes_of));
            let (length, sum) = (bytes.len(), crc32fast::hash(&bytes));
            let line = format_args!("> p{} {length} bytes, CRC-32 {sum:08x}", to.0);
            self.note(from, line);
        }
    }

    fn trace_event(&mut self, member: MemberId, event: &Event) {
        match event {
            Event::Signed(id, Ok(envelope)) => {
                self.note(
                    member,
                    format_args!("signs {} in {}", id.0, envelope.header.slot),
                );
            }
            Event::Recorded(entry) => {
                let (slot, verdict) = (&entry.envelope.header.slot, entry.verdict);
                self.note(member, format_args!("records {slot} as {verdict:?}"));
            }
            _ => self.note(member, format_args!("{event:?}")),
        }
    }

    fn check_event(&mut self, member: MemberId, event: &Event) -> Checked {
        match event {
            Event::Recorded(entry) if self.witness.syncing => {
                return self.check_synced(member, entry);
            }
            Event::Recorded(entry) => return self.check_entry(member, entry),
            Event::Asked(request, opinion) => return self.check_opinion(member, *request, opinion),
            Event::Fault {
                member: accused,
                fault,
            } => return self.check_blame(member, *accused, *fault),
            Event::Stuck { slot, .. } => {
                self.marks.set(Mark::Stuck);
                self.witness.stuck.insert((member, slot.clone()));
            }
            Event::Repaired(slot) if self.witness.shared.contains(slot) => {
                self.marks.set(Mark::SharedRepaired)
            }
            Event::Repaired(_) => self.marks.set(Mark::Repaired),
            Event::Damaged(slot) => {
                let failing = self.scenario.weather.bad_disk.map(|(victim, _)| victim);
                let detail = || format!("p{} found {slot} damaged on a sound disk", member.0);
                Check::Blame.require(failing == Some(member), detail)?;
            }
            Event::Voided(slot) => {
                self.marks.set(Mark::Voided);
                self.check_final(member, slot)?;
            }
            Event::LinkDown { closure, .. } => match closure {
                Closure::BadTag => self.marks.set(Mark::BadTag),
                Closure::BadConfirmation => self.marks.set(Mark::BadConfirmation),
                Closure::SlotsLost => self.marks.set(Mark::LossAnnounced),
                Closure::RepeatedKeyId => self.marks.set(Mark::RepeatedKeyId),
                _ => {}
            },
            _ => {}
        }
        Ok(())
    }

    fn check_blame(&mut self, member: MemberId, accused: MemberId, fault: Fault) -> Checked {
        self.marks.set(match fault {
            Fault::WrongShare => Mark::WrongShare,
            Fault::WrongOpening => Mark::Refused,
            _ => Mark::ProvenFault,
        });
        // A dishonest signer can make honest members' shares and openings look wrong.
        let scenario = self.scenario;
        let framed = |&(_, lane): &(_, ers_core::testnet::Lane)| {
            !scenario.is_honest(lane.signer) || !scenario.promises_agreement(lane)
        };
        let excused = !fault.is_proven() && scenario.requests.iter().any(framed);
        Check::Blame.require(excused || !scenario.is_honest(accused), || {
            format!("p{} says that the honest p{} {fault}", member.0, accused.0)
        })
    }

    fn check_entry(&mut self, member: MemberId, entry: &Entry) -> Checked {
        let (scenario, name) = (self.scenario, &entry.envelope.header.slot);
        let ids = [name, &slot_of(entry)].map(|name| SlotId::of(name, &scenario.roster));
        let [Some(id), Some(slot)] = ids else {
            return Ok(());
        };
        if member == slot.lane.signer {
            self.check_signed_once(entry)?;
        }
        if entry.place().is_some() {
            self.witness.shared.insert(slot_of(entry));
            self.check_call(member, entry)?;
        }
        let Some(verdict) = entry.verdict else {
            return Ok(());
        };
        self.check_final(member, name)?;
        let store = &mut self.nodes[member.index()].store;
        let durable = Durable::read(store, &scenario.roster, slot)?.verdict;
        let earlier = self.witness.reported.insert((member, id), verdict);
        Check::Durability.require(durable == Some(verdict) && earlier.is_none(), || {
            format!(
                "p{} reported {verdict} for {name} twice or too soon",
                member.0
            )
        })?;
        if member == slot.lane.signer {
            return Ok(());
        }
        if self.witness.stuck.contains(&(member, slot_of(entry))) {
            self.marks.set(Mark::Unstuck);
        }
        self.marks.set(match (verdict, entry.place()) {
            (Verdict::Valid, None) => Mark::Valid,
            (Verdict::Invalid, None) => Mark::Invalid,
            (Verdict::Valid, Some(_)) => Mark::CallValid,
            (Verdict::Invalid, Some(_)) => Mark::CallInvalid,
        });
        let Some(payload) = entry.payload(store)? else {
            return Check::Durability.fail(format_args!("p{} lost {name}'s documents", member.0));
        };
        if verdict == Verdict::Valid && scenario.promises_no_forgery(slot.lane) {
            self.check_signed(member, slot, entry, Some(&payload))?;
        }
        let first = self.witness.decisions.entry(id);
        let (other, theirs, documents) =
            first.or_insert_with(|| (member, entry.clone(), payload.clone()));
        let same = (
            theirs.verdict,
            &theirs.envelope,
            theirs.place(),
            bytes_of(documents),
        ) == (
            entry.verdict,
            &entry.envelope,
            entry.place(),
            bytes_of(&payload),
        );
        Check::Agreement.require(same || !scenario.promises_agreement(slot.lane), || {
            format!("p{} and p{} decided {name} differently", other.0, member.0)
        })
    }

    /// The signer's ledger has this header, and its user asked for these documents under it.
    fn check_signed(
        &mut self,
        member: MemberId,
        slot: SlotId,
        entry: &Entry,
        payload: Option<&Payload>,
    ) -> Checked {
        let header = &entry.envelope.header;
        let signer = &mut self.nodes[slot.lane.signer.index()];
        let mut signed = ledger::entry(&mut signer.store, &header.slot)?;
        if let (None, Some(displaced)) = (&signed, &mut signer.displaced) {
            signed = ledger::entry(displaced, &header.slot)?;
        }
        let index = header.comment.parse::<usize>().ok();
        let asked = index.and_then(|index| self.users.requests.get(index));
        let genuine = signed.is_some_and(|signed| signed.envelope.header == *header)
            && asked.is_some_and(|asked| {
                asked.request.documents == header.documents
                    && payload
                        .is_none_or(|payload| bytes_of(&asked.request.payload) == bytes_of(payload))
            });
        Check::Forgery.require(genuine, || {
            format!(
                "p{} took what was never signed in {} as valid",
                member.0, header.slot
            )
        })
    }
}
