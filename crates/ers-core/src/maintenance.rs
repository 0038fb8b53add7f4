//! Work on a store as a whole: claiming it, voiding its slots, and pruning its documents.

use serde::{Deserialize, Serialize};

pub use crate::archive::{NoRoomToMove, Pruned, Usage, prune, prune_one, recount};
use crate::{
    Entropy, Fingerprint, FingerprintHasher, MemberId, Name, Payload, Roster, RosterVersion,
    SlotId, SlotName,
    engine::records::{JOINED, Joined, RESTORED_PREFIX, StuckSlot, Votes, voided_key},
    ledger::{self, Entry, Journal, Row},
    protocol::secret::HashKey,
    requesters,
    store::{self, Cursor, Records, Store, StoreError, Table, Value},
};

const IDENTITY: &[u8] = b"identity";

/// In `meta`, before an incarnation: the restore that made it may have lost idempotency keys.
const KEYS_LOST: &[u8] = b"keys-lost:";

/// In `meta`: the store may hold shared slots, which version 1 would take for unused names.
const SHARED: &[u8] = b"shared";

fn keys_lost(identity: &Identity) -> Vec<u8> {
    [KEYS_LOST, &identity.incarnation.to_be_bytes()].concat()
}

/// In `meta`: whose store this is.
#[derive(Serialize, Deserialize)]
pub(crate) struct Identity {
    member: Name,
    /// The roster by which the stored slots are numbered and sized.
    roster: Vec<u8>,
    pub(crate) fingerprint_key: HashKey,
    pub(crate) incarnation: u64,
}

impl Identity {
    fn read(store: &mut dyn Store) -> Result<Option<(Self, Roster)>, StoreError> {
        let Some(identity) = store.read::<Self>(Table::Meta, IDENTITY)? else {
            return Ok(None);
        };
        let roster =
            Roster::decode(&identity.roster).map_err(|_| StoreError::Damaged(Table::Meta))?;
        Ok(Some((identity, roster)))
    }

    fn commit(&self, store: &mut dyn Store) -> Result<(), StoreError> {
        store.write(Table::Meta, IDENTITY, self)?;
        store.commit(true)
    }
}

/// Why an engine cannot start on a store.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// The store failed.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// The store is another member's.
    #[error("the store belongs to the member {0}")]
    OtherMember(Name),
    /// The roster has changed in a way that voids slots. See [`adopt`].
    #[error("the roster is not the one that the store was made under: {}", .0.join("; "))]
    RosterChanged(Vec<String>),
    /// The roster has gone back to version 1.
    #[error("the store has shared or witnessed slots, so its roster must stay at version 2")]
    NeedsVersion2,
}

pub(crate) fn identify(
    store: &mut dyn Store,
    roster: &Roster,
    me: MemberId,
    entropy: &mut dyn Entropy,
) -> Result<Identity, OpenError> {
    let member = roster.name(me).clone();
    match Identity::read(store)? {
        Some((identity, _)) if identity.member != member => {
            Err(OpenError::OtherMember(identity.member))
        }
        Some((_, stored)) if !roster.keeps_slots(&stored) => {
            Err(OpenError::RosterChanged(roster.differences(&stored)))
        }
        Some(_)
            if roster.version() < RosterVersion::V2 && store.contains(Table::Meta, SHARED)? =>
        {
            Err(OpenError::NeedsVersion2)
        }
        Some((identity, _)) => {
            note_members(store, roster)?;
            Ok(identity)
        }
        None => {
            let fingerprint_key = entropy
                .secret(FingerprintHasher::KEY_BITS)
                .map(HashKey::new)
                .map_err(StoreError::from)?;
            let incarnation = entropy.id().map_err(StoreError::from)?;
            let identity = Identity {
                member,
                roster: roster.encode(),
                fingerprint_key,
                incarnation,
            };
            note_members(store, roster)?;
            identity.commit(store)?;
            Ok(identity)
        }
    }
}

/// Keeps the store from running under version 1 again, with this release or the first.
pub(crate) fn bind_to_version_2(store: &mut dyn Store, roster: &Roster) -> Result<(), StoreError> {
    if let Some((mut identity, _)) = Identity::read(store)?
        && !store.contains(Table::Meta, SHARED)?
    {
        identity.roster = roster.encode();
        store.write(Table::Meta, IDENTITY, &identity)?;
        store.put(Table::Meta, SHARED, Value::default())?;
    }
    store.exclude_first_release()
}

/// Notes where the ledger stands when a member is first seen, and forgets those that have left.
fn note_members(store: &mut dyn Store, roster: &Roster) -> Result<(), StoreError> {
    let known: Joined = store.read(Table::Meta, JOINED)?.unwrap_or_default();
    let last = Journal::open(store)?.last();
    let names = roster.members().iter().map(|member| &member.name);
    let joined: Joined = names
        .map(|name| (name.clone(), *known.get(name).unwrap_or(&last)))
        .collect();
    if joined == known {
        Ok(())
    } else {
        store.write(Table::Meta, JOINED, &joined)
    }
}

/// The signer may have acknowledged this slot's verdict since the backup, and must ask for it.
fn note_restored(store: &mut dyn Store, slot_key: &[u8]) -> Result<(), StoreError> {
    store.put(
        Table::Meta,
        &[RESTORED_PREFIX, slot_key].concat(),
        Value::default(),
    )
}

/// The member whose store this is, unless it is empty.
pub fn owner(store: &mut dyn Store) -> Result<Option<Name>, StoreError> {
    Ok(Identity::read(store)?.map(|(identity, _)| identity.member))
}

/// Voids every undecided slot of a store that was restored from a backup, since its key may have
/// become public, and returns their number. Verdicts stay.
pub fn void_undecided(store: &mut dyn Store, entropy: &mut dyn Entropy) -> Result<u64, StoreError> {
    let Some((mut identity, roster)) = Identity::read(store)? else {
        return Ok(0);
    };
    let voided = void_slots(store, &roster)?;
    let mut awaiting = Cursor::new(Table::Awaiting, &[]);
    while let Some((key, _)) = awaiting.next_row(store)? {
        note_restored(store, &key)?;
    }
    recount(store)?;
    identity.incarnation = entropy.id()?;
    store.put(Table::Meta, &keys_lost(&identity), Value::default())?;
    identity.commit(store)?;
    Ok(voided)
}

/// What [`carry_requests`] did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Carried {
    /// The idempotency keys that the restored store lacked and has now.
    pub requests: u64,
    /// Whether none was left behind.
    pub complete: bool,
}

/// Copies idempotency keys from the store that a restore displaces, each with its ledger entry and
/// documents, so that no request is signed twice. Call it after [`void_undecided`]. What cannot be
/// read in `displaced` is left behind, and is no error.
pub fn carry_requests(
    displaced: &mut dyn Store,
    keys: Vec<Vec<u8>>,
    restored: &mut dyn Store,
) -> Result<Carried, StoreError> {
    let identities = (Identity::read(displaced).ok().flatten()).zip(Identity::read(restored)?);
    let Some(((old, old_roster), (new, roster))) =
        identities.filter(|(old, new)| old.0.member == new.0.member)
    else {
        return Ok(Carried::default());
    };
    // A node that was started on an empty disk has made a fingerprint key of its own.
    let [old_key, new_key] = [&old, &new].map(|identity| &identity.fingerprint_key);
    let (same_key, same_slots) = (old_key == new_key, roster.keeps_slots(&old_roster));
    let [old_hasher, new_hasher] = [old_key, new_key].map(FingerprintHasher::new);

    let (mut requests, mut complete, mut wanted) = (0, same_key, Vec::new());
    // The displaced store may itself come from a restore that lost keys since this backup.
    let mut losses = Cursor::new(Table::Meta, KEYS_LOST);
    while let Ok(Some((loss, _))) = losses.next_row(displaced) {
        complete &= restored.contains(Table::Meta, &loss)?;
    }
    for key in keys {
        let known = requested(restored, &key)?;
        if known.is_none_or(|entry| entry.verdict.is_none()) {
            let found = requested(displaced, &key).ok().flatten();
            complete &= found.is_some();
            wanted.extend(found.map(|entry| (entry.sequence, key)));
        }
    }
    wanted.sort_unstable();

    let mut journal = Journal::open(restored)?;
    for (_, key) in wanted {
        let Some(asked) = requested(displaced, &key).ok().flatten() else {
            complete = false;
            continue;
        };
        // A call brings its whole slot along, since only that can be handed over or repaired.
        let call = &asked.envelope.header.slot;
        let shared = asked.place().and(call.shared_slot());
        let name = shared.map_or_else(|| call.clone(), |(slot, _)| slot);
        let slot = name.id(&roster).filter(|_| same_slots).map(SlotId::key);
        // It knows whether a verdict has come since the backup, unless it was restored too.
        if let Some(slot) = &slot {
            let note = [RESTORED_PREFIX, slot].concat();
            match displaced.contains(Table::Meta, &note) {
                Ok(false) => restored.delete(Table::Meta, &note)?,
                _ => note_restored(restored, slot)?,
            }
        }
        if let Some(mut known) = Row::read(restored, &name)? {
            if known.entry.verdict.is_none() && asked.verdict.is_some() {
                (known.entry.verdict, known.entry.recorded) = (asked.verdict, asked.recorded);
                journal.renew(restored, &mut known)?;
                slot.map_or(Ok(()), |slot| restored.delete(Table::Awaiting, &slot))?;
            }
            if !restored.contains(Table::Requests, &key)? {
                restored.write(Table::Requests, &key, call)?;
                requests += 1;
            }
            continue;
        }
        let row = Row::read(displaced, &name).ok().flatten();
        let Some(mut entry) = row.and_then(|row| row.whole(displaced).ok()) else {
            complete = false;
            continue;
        };
        if asked.place().is_some() {
            bind_to_version_2(restored, &roster.clone().with_version(RosterVersion::V2))?;
        }
        let payload = entry.payload(displaced).ok().flatten().filter(|payload| {
            fingerprints(&entry, payload, &old_hasher).as_ref() == Some(&entry.fingerprints)
        });
        if !same_key {
            let renewed = payload
                .as_ref()
                .and_then(|p| fingerprints(&entry, p, &new_hasher));
            let Some(renewed) = renewed else {
                complete = false;
                continue;
            };
            entry.fingerprints = renewed;
        }
        entry.payload = payload.map(|payload| restored.keep(&payload)).transpose()?;
        journal.add(restored, &mut entry)?;
        requesters::carry(displaced, restored, &name)?;
        restored.write(Table::Requests, &key, call)?;
        if let Some(slot) = slot.filter(|_| entry.verdict.is_none()) {
            restored.put(Table::Awaiting, &slot, Value::default())?;
            let unsent = displaced.contains(Table::Handing, &slot).unwrap_or(false);
            if let Some(kept) = entry.payload.filter(|_| unsent) {
                restored.write(Table::Handing, &slot, &kept)?;
            }
        }
        requests += 1;
    }
    if complete {
        restored.delete(Table::Meta, &keys_lost(&new))?;
    }
    restored.commit(true)?;
    Ok(Carried { requests, complete })
}

/// The entry that an idempotency key stands for.
fn requested(store: &mut dyn Store, key: &[u8]) -> Result<Option<Entry>, StoreError> {
    let slot = store.read::<SlotName>(Table::Requests, key)?;
    slot.map_or(Ok(None), |slot| ledger::entry(store, &slot))
}

/// The fingerprints of an entry's documents, if they can be read.
fn fingerprints(
    entry: &Entry,
    payload: &Payload,
    fresh: &FingerprintHasher,
) -> Option<Vec<Fingerprint>> {
    let mut offset = 0;
    let fingerprint = |document: &crate::Document| {
        let mut hasher = fresh.clone();
        let read = payload.read(offset, document.length, &mut |bytes| {
            hasher.update(bytes);
            Ok(())
        });
        offset += document.length;
        read.ok().map(|()| hasher.finish())
    };
    entry
        .envelope
        .header
        .documents
        .iter()
        .map(fingerprint)
        .collect()
}

/// Moves a store to a new roster, and returns the number of undecided slots that this voids.
/// None is voided if only addresses and certificates change. Verdicts stay.
pub fn adopt(
    store: &mut dyn Store,
    roster: &Roster,
    entropy: &mut dyn Entropy,
) -> Result<u64, StoreError> {
    let Some((mut identity, old)) = Identity::read(store)? else {
        return Ok(0);
    };
    let mut voided = 0;
    if !roster.keeps_slots(&old) {
        voided = void_slots(store, &old)?;
        drain(store, Table::Settling, |_, _, _| Ok(()))?;
        drain(store, Table::Awaiting, |_, _, _| Ok(()))?;
        identity.incarnation = entropy.id()?;
    }
    identity.roster = roster.encode();
    note_members(store, roster)?;
    identity.commit(store)?;
    Ok(voided)
}

fn void_slots(store: &mut dyn Store, roster: &Roster) -> Result<u64, StoreError> {
    let mut voided = 0;
    for table in [Table::Slots, Table::Votes] {
        drain(store, table, |store, key, value| {
            let slot = SlotId::from_key(key)
                .filter(|slot| slot.lane.fits(roster))
                .ok_or(StoreError::Damaged(table))?;
            if table == Table::Votes {
                store::parse::<Votes>(table, value)?
                    .bodies
                    .iter()
                    .try_for_each(|body| store.forget(body.payload))?;
                store.put(
                    Table::Meta,
                    &voided_key(&slot.name(roster)),
                    Value::default(),
                )?;
            }
            voided += 1;
            store.put(Table::Void, &slot.name(roster).key(), Value::default())
        })?;
    }
    let mut stuck = Cursor::new(Table::Meta, StuckSlot::PREFIX);
    while let Some((slot, row)) = stuck.next::<StuckSlot>(store)? {
        // An earlier release may have decided the slot, and left this row behind.
        if !slot.lane.fits(roster) || !store.contains(Table::Ledger, &slot.name(roster).key())? {
            row.payloads
                .into_iter()
                .try_for_each(|id| store.forget(id))?;
        }
        store.delete(Table::Meta, &StuckSlot::key(slot))?;
    }
    // An old mark of the first unused slot would release slots that were used since.
    for table in [Table::Runs, Table::Shares, Table::Handing] {
        drain(store, table, |_, _, _| Ok(()))?;
    }
    Ok(voided)
}

fn drain(
    store: &mut dyn Store,
    table: Table,
    mut last_look: impl FnMut(&mut dyn Store, &[u8], &[u8]) -> Result<(), StoreError>,
) -> Result<(), StoreError> {
    let mut cursor = Cursor::new(table, &[]);
    while let Some((key, value)) = cursor.next_row(store)? {
        last_look(store, &key, &value)?;
        store.delete(table, &key)?;
    }
    Ok(())
}
