//! The promises about names: each stands for one signature, and its verdict is final.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use ers_core::{
    Envelope, MemberId, Payload, SlotName, Standing, Verdict,
    ledger::{self, Entry},
    testnet::{SlotId, call_name},
};

use crate::sim::{
    marks::Mark,
    media::bytes_of,
    report::{Check, Checked},
    world::World,
};

/// The first so many names of calls in each slot are watched, whether or not a call has them.
pub(in crate::sim) const WATCHED_PLACES: usize = 6;

/// A final answer to whoever asks for a name. Without an envelope, nothing was signed under it.
type Answer = (Verdict, Option<Arc<Envelope>>);

#[derive(Default)]
pub(super) struct Names {
    answers: BTreeMap<(MemberId, SlotName), Answer>,
    /// The slots for which, or for whose calls' names, an honest member has had an event.
    slots: BTreeSet<SlotName>,
    /// The name under which each request was signed.
    requests: BTreeMap<usize, SlotName>,
}

impl Names {
    pub(super) fn forget(&mut self, member: MemberId) {
        self.answers.retain(|(other, _), _| *other != member);
    }
}

/// The slot in which an entry was signed.
pub(super) fn slot_of(entry: &Entry) -> SlotName {
    let name = &entry.envelope.header.slot;
    let shared = entry.place().and(name.shared_slot());
    shared.map_or_else(|| name.clone(), |(slot, _)| slot)
}

fn watched(slot: &SlotName) -> impl Iterator<Item = SlotName> {
    let calls = (0..WATCHED_PLACES).map(|place| call_name(slot, place));
    calls.chain([slot.clone()])
}

impl World<'_> {
    /// An honest signer signs no request twice, and none that was withdrawn.
    pub(super) fn check_signed_once(&mut self, entry: &Entry) -> Checked {
        let header = &entry.envelope.header;
        let Ok(index) = header.comment.parse::<usize>() else {
            return Check::Forgery.fail(format_args!("nobody asked for {}", header.slot));
        };
        let first = self.witness.names.requests.entry(index);
        let once = *first.or_insert_with(|| header.slot.clone()) == header.slot;
        Check::Durability.require(once && !self.users.requests[index].withdrawn, || {
            format!("request {index} was signed twice, or after it was withdrawn")
        })
    }

    /// A call's entry reads back as it was announced, and knows its own documents.
    pub(super) fn check_call(&mut self, member: MemberId, entry: &Entry) -> Checked {
        let name = &entry.envelope.header.slot;
        let store = &mut self.nodes[member.index()].store.clone();
        let stored = ledger::entry(store, name)?;
        let same = |e: &Entry| (&e.envelope, e.place()) == (&entry.envelope, entry.place());
        let Some(stored) = stored.filter(same) else {
            return Check::Durability.fail(format_args!("p{} stores another {name}", member.0));
        };
        let fresh = self.engine(member).fingerprinter();
        for entry in [entry, &stored] {
            let Some(bytes) = entry
                .payload(store)?
                .as_ref()
                .map(|p: &Payload| bytes_of(p))
            else {
                continue;
            };
            let mut rest = &bytes[..];
            for (index, document) in entry.envelope.header.documents.iter().enumerate() {
                let (mut hasher, own) = (fresh.clone(), rest.split_off(..document.length as usize));
                hasher.update(own.unwrap_or_default());
                Check::Forgery.require(entry.holds(index, &hasher.finish()), || {
                    format!("p{} takes other documents for those of {name}", member.0)
                })?;
            }
        }
        Ok(())
    }

    /// Something has happened to `name`, and no final answer about its slot may have changed.
    pub(super) fn check_final(&mut self, member: MemberId, name: &SlotName) -> Checked {
        if self.scenario.sharing.is_none() {
            return Ok(());
        }
        let slot = name.shared_slot().map_or(name.clone(), |(slot, _)| slot);
        for name in watched(&slot).chain([name.clone()]) {
            self.final_answer(member, &name)?;
        }
        self.witness.names.slots.insert(slot);
        Ok(())
    }

    fn final_answer(&mut self, member: MemberId, name: &SlotName) -> Checked<Option<Answer>> {
        let now = match self.engine(member).standing(name)? {
            Standing::Decided(entry) => entry.verdict.map(|v| (v, Some(entry.envelope))),
            Standing::Unsigned => Some((Verdict::Invalid, None)),
            _ => None,
        };
        let (answers, key) = (&mut self.witness.names.answers, (member, name.clone()));
        let stands = answers
            .get(&key)
            .is_none_or(|old| now.as_ref() == Some(old));
        Check::Durability.require(stands, || {
            format!("p{} changed its verdict on {name}", member.0)
        })?;
        answers.extend(now.clone().map(|now| (key, now)));
        Ok(now)
    }

    /// In the end every verdict stands, and the receivers give the same answer for every name.
    pub(super) fn check_names(&mut self) -> Checked {
        let (scenario, roster) = (self.scenario, &self.scenario.roster);
        for (member, name) in Vec::from_iter(self.witness.names.answers.keys().cloned()) {
            self.final_answer(member, &name)?;
        }
        for slot in self.witness.names.slots.clone() {
            let lane = SlotId::of(&slot, roster).map(|slot| slot.lane);
            let Some(lane) = lane.filter(|&lane| scenario.tolerates_faults(lane)) else {
                continue;
            };
            let faulty = scenario.liars.union(scenario.forgetful());
            let sound = roster.ids().minus(faulty).without(lane.signer);
            let (mut shared, mut usurped) = (false, None);
            for name in watched(&slot) {
                let answers = sound.iter().map(|member| self.final_answer(member, &name));
                let answers = answers.collect::<Checked<Vec<_>>>()?;
                Check::Agreement.require(answers.windows(2).all(|two| two[0] == two[1]), || {
                    format!("the receivers give different answers for {name}")
                })?;
                let decided =
                    SlotId::of(&name, roster).and_then(|s| self.witness.decisions.get(&s));
                if name == slot {
                    shared = matches!(answers.first(), Some(Some((_, None))));
                } else if decided.is_some_and(|(_, entry, _)| entry.place().is_none()) {
                    self.marks.set(Mark::NameDecided);
                    usurped = Some(name);
                }
            }
            if let Some(name) = usurped.filter(|_| shared) {
                let detail = format_args!("{name} was decided alone, and with the shared {slot}");
                return Check::Agreement.fail(detail);
            }
        }
        Ok(())
    }
}
