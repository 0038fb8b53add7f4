//! Seeded stand-ins for the key managers and for true randomness.

use std::{collections::BTreeMap, io, time::Duration};

use rand::{RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;
use zeroize::Zeroizing;

use crate::{
    Entropy, KeyFailure, MemberId,
    key::{Demand, Key, KeyId, KeyTicket},
};

/// Randomness that a seed replays.
#[derive(Debug)]
pub struct SeededEntropy(ChaCha8Rng);

impl SeededEntropy {
    /// The stream of this seed.
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }
}

impl Entropy for SeededEntropy {
    fn fill(&mut self, bytes: &mut [u8]) -> io::Result<()> {
        self.0.fill_bytes(bytes);
        Ok(())
    }
}

/// The key managers of all links. Like some real ones, it hands a key out again when asked again.
#[derive(Debug)]
pub struct KeyManager {
    random: ChaCha8Rng,
    keys: BTreeMap<KeyId, ([MemberId; 2], Vec<u8>)>,
    /// The bytes left on links that have a limit.
    budgets: BTreeMap<[MemberId; 2], u64>,
}

fn pair(a: MemberId, b: MemberId) -> [MemberId; 2] {
    [a.min(b), a.max(b)]
}

impl KeyManager {
    /// Managers with unlimited key.
    pub fn new(seed: u64) -> Self {
        Self {
            random: ChaCha8Rng::seed_from_u64(seed),
            keys: BTreeMap::new(),
            budgets: BTreeMap::new(),
        }
    }

    /// Leaves a link so many more bytes, or lifts its limit.
    pub fn limit(&mut self, a: MemberId, b: MemberId, bytes: Option<u64>) {
        match bytes {
            Some(bytes) => self.budgets.insert(pair(a, b), bytes),
            None => self.budgets.remove(&pair(a, b)),
        };
    }

    /// Draws one key for `master` and `slave`.
    pub fn draw(
        &mut self,
        master: MemberId,
        slave: MemberId,
        demand: Demand,
    ) -> Result<Vec<Key>, KeyFailure> {
        let mut length = u64::from(demand.most_bytes);
        if let Some(budget) = self.budgets.get_mut(&pair(master, slave)) {
            if *budget < demand.least_bytes.into() {
                return Err(failure("the pool is empty", true));
            }
            length = length.min(*budget);
            *budget -= length;
        }
        let id = KeyId::try_from(format!("key{}", self.keys.len()))
            .map_err(|_| failure("bad ID", false))?;
        let mut bytes = vec![0; length as usize];
        self.random.fill_bytes(&mut bytes);
        self.keys
            .insert(id.clone(), (pair(master, slave), bytes.clone()));
        Ok(vec![Key::new(id, Zeroizing::new(bytes))])
    }

    /// Fetches keys of the link between `master` and `slave`.
    pub fn fetch(
        &self,
        master: MemberId,
        slave: MemberId,
        tickets: &[KeyTicket],
    ) -> Result<Vec<Key>, KeyFailure> {
        let fetch = |ticket: &KeyTicket| match self.keys.get(&ticket.id) {
            Some((link, bytes)) if *link == pair(master, slave) => {
                Ok(Key::new(ticket.id.clone(), Zeroizing::new(bytes.clone())))
            }
            _ => Err(failure("unknown key ID", false)),
        };
        tickets.iter().map(fetch).collect()
    }
}

fn failure(cause: &str, dry: bool) -> KeyFailure {
    KeyFailure {
        cause: cause.to_owned(),
        dry,
        retry_after: Duration::from_millis(500),
    }
}
