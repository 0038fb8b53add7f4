//! The simulator's key: each pair's pool, and the keys that await their slaves.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use zeroize::Zeroizing;

use super::{KmsConfig, Quirk, config::MOST_REQUEST_BITS, partners::Partners};
use crate::{files, manager::Derivation, sync::lock, tls::Pin};

/// The size of a key for which none was asked.
pub(super) const DEFAULT_BITS: u64 = 256;
/// What keeping a key costs beyond its bytes.
const OVERHEAD_BYTES: u64 = 256;
const NANOS: u128 = 1_000_000_000;

/// An SAE, by its position in the configuration.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Sae(usize);

impl Sae {
    pub(super) fn index(self) -> usize {
        self.0
    }
}

pub(super) type Id = [u8; 16];

/// Why a request is not served.
pub(super) enum Denial {
    Invalid(&'static str),
    Unauthorized,
    EmptyPool,
    UnknownKey,
    Unavailable(&'static str),
    NoSuchRoute,
    WrongMethod,
}

#[derive(Clone)]
pub(super) struct Issued {
    pub(super) id: Id,
    pub(super) bytes: Arc<Zeroizing<Vec<u8>>>,
}

struct Waiting {
    key: Issued,
    slaves: Vec<Sae>,
    since: Instant,
}

impl Waiting {
    fn cost(&self) -> u64 {
        self.key.bytes.len() as u64 + OVERHEAD_BYTES
    }
}

/// One master's unfetched keys, oldest first.
#[derive(Default)]
struct Outbox {
    keys: BTreeMap<u64, Waiting>,
    serials: HashMap<Id, u64>,
    next_serial: u64,
    cost: u64,
    /// For [`Quirk::ReissuedKeys`]: each slave's first keys, until they have come again.
    first_keys: HashMap<Sae, Option<Vec<Issued>>>,
    /// For [`Quirk::LostReply`]: the slaves that have lost theirs.
    lost: HashSet<Sae>,
}

impl Outbox {
    fn insert(&mut self, waiting: Waiting, most_cost: u64) {
        self.remove(&waiting.key.id);
        self.cost += waiting.cost();
        self.serials.insert(waiting.key.id, self.next_serial);
        self.keys.insert(self.next_serial, waiting);
        self.next_serial += 1;
        while self.cost > most_cost
            && let Some(oldest) = self.keys.values().next().map(|waiting| waiting.key.id)
        {
            self.remove(&oldest);
        }
    }

    fn get(&mut self, id: &Id) -> Option<&mut Waiting> {
        self.keys.get_mut(self.serials.get(id)?)
    }

    fn remove(&mut self, id: &Id) {
        if let Some(waiting) = self
            .serials
            .remove(id)
            .and_then(|serial| self.keys.remove(&serial))
        {
            self.cost -= waiting.cost();
        }
    }

    /// Ends one slave's claim on a key, and drops the key after the last.
    fn release(&mut self, id: &Id, slave: Sae) {
        if let Some(waiting) = self.get(id) {
            waiting.slaves.retain(|&other| other != slave);
            if waiting.slaves.is_empty() {
                self.remove(id);
            }
        }
    }
}

/// A pair's pool, counted in billionths of a bit so that no fraction is lost between requests.
struct Pool {
    level: u128,
    at: Instant,
}

pub(super) struct Store {
    pub(super) config: KmsConfig,
    pub(super) partners: Partners,
    names: Vec<String>,
    outboxes: Vec<Mutex<Outbox>>,
    pools: Mutex<HashMap<(Sae, Sae), Pool>>,
    started: Instant,
}

impl Store {
    pub(super) fn new(config: KmsConfig) -> Self {
        Self {
            partners: Partners::new(&config),
            names: config.saes.keys().cloned().collect(),
            outboxes: config.saes.keys().map(|_| Mutex::default()).collect(),
            pools: Mutex::default(),
            started: Instant::now(),
            config,
        }
    }

    pub(super) fn sae_with(&self, pin: Pin) -> Option<Sae> {
        self.config
            .saes
            .values()
            .position(|&known| known == pin)
            .map(Sae)
    }

    pub(super) fn sae_named(&self, name: &str) -> Option<Sae> {
        let found = self
            .names
            .binary_search_by(|known| known.as_str().cmp(name));
        found.ok().map(Sae)
    }

    pub(super) fn name(&self, sae: Sae) -> &str {
        &self.names[sae.0]
    }

    /// The SAE that `caller` names as the other end.
    pub(super) fn peer(&self, caller: Sae, name: &str) -> Result<Sae, Denial> {
        if self.config.has(Quirk::NumericSaeIds) && name.parse::<u64>().is_err() {
            return Err(Denial::Invalid("SAE IDs must be numbers"));
        }
        match self.sae_named(name) {
            Some(peer) if peer != caller => Ok(peer),
            Some(_) => Err(Denial::Invalid("an SAE shares no key with itself")),
            None => Err(Denial::Invalid("unknown SAE ID")),
        }
    }

    /// The most keys in a request, and the least and the most bits in a key.
    pub(super) fn limits(&self) -> (u64, u64, u64) {
        let (count, least_bits, most_bits) = match self.config.has(Quirk::OneKeyPerRequest) {
            true => (1, DEFAULT_BITS, DEFAULT_BITS),
            false => (self.config.max_key_per_request, 8, self.config.max_key_size),
        };
        match self.config.has(Quirk::Only128BitKeys) {
            true => (count, 128, 128),
            false => (count, least_bits, most_bits),
        }
    }

    pub(super) fn capacity_bits(&self) -> u64 {
        self.config
            .key_rate
            .map_or(MOST_REQUEST_BITS, |_| self.config.pool_bits)
    }

    pub(super) fn stored_bits(&self, a: Sae, b: Sae) -> u64 {
        match self.config.key_rate {
            Some(rate) => (self.pool(&mut lock(&self.pools), rate, a, b).level / NANOS) as u64,
            None => MOST_REQUEST_BITS,
        }
    }

    fn pool<'a>(
        &self,
        pools: &'a mut HashMap<(Sae, Sae), Pool>,
        rate: u64,
        a: Sae,
        b: Sae,
    ) -> &'a mut Pool {
        let first = Pool {
            level: u128::from(self.config.initial_bits) * NANOS,
            at: self.started,
        };
        let pool = pools.entry((a.min(b), a.max(b))).or_insert(first);
        let now = Instant::now();
        let gained = (now - pool.at).as_nanos().saturating_mul(rate.into());
        pool.level = pool
            .level
            .saturating_add(gained)
            .min(u128::from(self.config.pool_bits) * NANOS);
        pool.at = now;
        pool
    }

    /// Takes `bits` from the pool of each slave, or from none.
    fn debit(&self, master: Sae, slaves: &[Sae], bits: u64) -> Result<(), Denial> {
        let Some(rate) = self.config.key_rate else {
            return Ok(());
        };
        let (mut pools, amount) = (lock(&self.pools), u128::from(bits) * NANOS);
        if slaves
            .iter()
            .any(|&slave| self.pool(&mut pools, rate, master, slave).level < amount)
        {
            return Err(Denial::EmptyPool);
        }
        for &slave in slaves {
            self.pool(&mut pools, rate, master, slave).level -= amount;
        }
        Ok(())
    }

    /// The count and size that a request really gets.
    fn grant(&self, mut count: u64, bits: Option<u64>) -> Result<(u64, u64), Denial> {
        let (most_count, least_bits, most_bits) = self.limits();
        let odd = self.config.has(Quirk::OddDefaultSize);
        let mut bits = bits.unwrap_or(if odd {
            least_bits.max(128)
        } else {
            DEFAULT_BITS
        });
        if !bits.is_multiple_of(8) {
            return Err(Denial::Invalid("size shall be a multiple of 8"));
        }
        if !(least_bits..=most_bits).contains(&bits) {
            return Err(Denial::Invalid("size is out of range"));
        }
        if !(1..=most_count).contains(&count) {
            return Err(Denial::Invalid("number is out of range"));
        }
        if self.config.has(Quirk::FewerKeys) {
            count = (count * 7).div_ceil(10);
        }
        if self.config.has(Quirk::ShorterKeys) {
            bits = bits.min(DEFAULT_BITS);
        }
        if count * bits > MOST_REQUEST_BITS {
            return Err(Denial::EmptyPool);
        }
        Ok((count, bits))
    }

    /// Makes new keys for `master` and keeps them for `slaves`, which are distinct.
    pub(super) fn issue(
        &self,
        master: Sae,
        slaves: &[Sae],
        count: u64,
        bits: Option<u64>,
    ) -> Result<Vec<Issued>, Denial> {
        let (count, bits) = self.grant(count, bits)?;
        self.debit(master, slaves, count * bits)?;
        let mut keys = (0..count)
            .map(|_| self.new_key(bits))
            .collect::<Result<Vec<_>, _>>()?;
        let mut outbox = lock(&self.outboxes[master.0]);
        if let (true, &[slave]) = (self.config.has(Quirk::ReissuedKeys), slaves) {
            match outbox.first_keys.get_mut(&slave) {
                Some(first) => keys = first.take().unwrap_or(keys),
                None => drop(outbox.first_keys.insert(slave, Some(keys.clone()))),
            }
        }
        if self.config.has(Quirk::DiscardsUnfetched) {
            let earlier: Vec<_> = outbox.serials.keys().copied().collect();
            for id in &earlier {
                slaves.iter().for_each(|&slave| outbox.release(id, slave));
            }
        }
        for key in &keys {
            let waiting = Waiting {
                key: key.clone(),
                slaves: slaves.to_vec(),
                since: Instant::now(),
            };
            outbox.insert(waiting, self.config.max_unfetched_bytes);
        }
        Ok(keys)
    }

    fn new_key(&self, bits: u64) -> Result<Issued, Denial> {
        let mut bytes = Zeroizing::new(vec![0; (bits / 8) as usize]);
        let mut id = Id::default();
        let filled = files::random(&mut bytes).and_then(|()| files::random(&mut id));
        filled.map_err(|_| Denial::Unavailable("no randomness"))?;
        // A version 4 UUID.
        (id[6], id[8]) = (id[6] & 0x0f | 0x40, id[8] & 0x3f | 0x80);
        for (quirk, derivation) in [
            (Quirk::HashedIds, Derivation::Sha1),
            (Quirk::LittleEndianIds, Derivation::Sha1),
            (Quirk::Sha256Ids, Derivation::Sha256),
            (Quirk::Md5Ids, Derivation::Md5),
        ] {
            if self.config.has(quirk) {
                id.copy_from_slice(&derivation.apply(&bytes)[..16]);
            }
        }
        if self.config.has(Quirk::LittleEndianIds) {
            for field in [0..4, 4..6, 6..8] {
                id[field].reverse();
            }
        }
        Ok(Issued {
            id,
            bytes: Arc::new(bytes),
        })
    }

    /// Hands `slave` all the keys that it names, or none.
    pub(super) fn deliver(
        &self,
        master: Sae,
        slave: Sae,
        ids: &[&str],
    ) -> Result<Vec<Issued>, Denial> {
        if !(1..=self.limits().0).contains(&(ids.len() as u64)) {
            return Err(Denial::Invalid("the number of key IDs is out of range"));
        }
        let late = self.config.has(Quirk::LateKeys);
        let delay = Duration::from_millis(if late { self.config.late_key_ms } else { 0 });
        let mut outbox = lock(&self.outboxes[master.0]);
        let (mut keys, mut seen) = (Vec::new(), HashSet::new());
        for id in ids {
            let id: Id =
                hex::FromHex::from_hex(id.replace('-', "")).map_err(|_| Denial::UnknownKey)?;
            if !seen.insert(id) {
                return Err(Denial::Invalid("a key ID is repeated"));
            }
            let waiting = outbox
                .get(&id)
                .filter(|waiting| waiting.since.elapsed() >= delay);
            let waiting = waiting.ok_or(Denial::UnknownKey)?;
            if !waiting.slaves.contains(&slave) {
                return Err(Denial::Unauthorized);
            }
            keys.push(waiting.key.clone());
        }
        if !self.config.has(Quirk::RepeatedFetch) {
            keys.iter().for_each(|key| outbox.release(&key.id, slave));
        }
        if self.config.has(Quirk::LostReply) && outbox.lost.insert(slave) {
            return Err(Denial::Unavailable("the reply was lost"));
        }
        if self.config.has(Quirk::ReorderedKeys) {
            keys.reverse();
        }
        Ok(keys)
    }
}
