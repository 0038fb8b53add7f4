//! The interface between a link and its supply of key.

use std::{collections::HashSet, future::Future, pin::Pin};

use ers_core::key::{Demand, Key, KeyTicket, MAX_BYTES_PER_DRAW, MAX_KEYS_PER_DRAW};
use serde::Serialize;

use crate::{KeyError, tls::Expiry};

/// What a [`KeySource`] returns. Dropping it early may waste key, but never repeats any.
pub type KeyFuture<'a, T> = Pin<Box<dyn Future<Output = Result<T, KeyError>> + Send + 'a>>;

/// The supply of key shared with one peer.
///
/// The caller keeps at most one draw unfetched, and refuses a key ID that comes again. It uses a
/// drawn key only once the peer has fetched it, or XORed with a key that it fetched itself.
pub trait KeySource: Send + Sync {
    /// Takes new keys as the master: at least `least_bytes` in all, and about `most_bytes` if
    /// that much is there.
    ///
    /// It does not wait for key. A shortage gives [`KeyError::Dry`], and what was gathered until
    /// then is kept for the next call.
    fn draw(&self, demand: Demand) -> KeyFuture<'_, Vec<Key>>;

    /// Takes the keys that the peer drew, in the order of the tickets.
    ///
    /// A late key is awaited for a bounded time. A key file answers [`KeyError::CatchingUp`]
    /// until both ends have exchanged tickets once since it was opened: draw and fetch again.
    fn fetch<'a>(&'a self, tickets: &'a [KeyTicket]) -> KeyFuture<'a, Vec<Key>>;

    /// Checks that the source answers for this link, without spending key.
    fn probe(&self) -> KeyFuture<'_, SourceStatus>;

    /// Whether the two ends must not draw or fetch at the same time. The caller sees to that.
    fn takes_turns(&self) -> bool {
        false
    }

    /// What has looked wrong in the keys so far, with its remedy. All text is safe to print.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }

    /// The key that is left, if the source is one that does not refill. This may read the disk.
    fn remainder(&self) -> Option<Remainder> {
        None
    }

    /// When the certificates that it depends on expire.
    fn expiries(&self) -> Expiries {
        Expiries::default()
    }

    /// The kind of source and where it is, without secrets.
    fn describe(&self) -> String;
}

/// What a source says about itself. All text is safe to print.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct SourceStatus {
    /// The key in store, if the source tells. Some key managers report too little.
    pub available_bits: Option<u64>,
    /// The largest key, if the source tells.
    pub max_key_bits: Option<u64>,
    /// The most keys in one request, if the source tells.
    pub max_keys_per_request: Option<u64>,
    /// Whether the source declares that it only imitates QKD.
    pub simulated: bool,
    /// What looks wrong, though it may not stop the link.
    pub warnings: Vec<String>,
}

/// What is left of a key file. Each end draws from a half of its own, and the link stops when
/// either half is used up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Remainder {
    /// The key in the half that has less.
    pub left_bits: u64,
    /// The key that a half had at first.
    pub size_bits: u64,
}

/// The certificates between a site and its key manager that are checked by date.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Expiries {
    /// The site's own, which the key manager checks.
    pub client: Option<Expiry>,
    /// The key manager's, as it last showed it. None if it is pinned, since then no date counts.
    pub manager: Option<Expiry>,
}

/// The least and the most bytes to return for `demand`, with `1 <= least <= most`.
pub(crate) fn bounds(demand: Demand) -> Result<(usize, usize), KeyError> {
    if demand.least_bytes > MAX_BYTES_PER_DRAW {
        return Err(KeyError::config(
            format!("a draw holds at most {MAX_BYTES_PER_DRAW} bytes"),
            "ask for less key at a time",
        ));
    }
    let least = demand.least_bytes.max(1);
    let most = demand.most_bytes.clamp(least, MAX_BYTES_PER_DRAW);
    Ok((least as usize, most as usize))
}

/// Refuses tickets that no draw can have made, before any key is spent on them.
pub(crate) fn check_tickets(tickets: &[KeyTicket]) -> Result<(), KeyError> {
    let bytes: u64 = tickets.iter().map(|ticket| u64::from(ticket.bytes)).sum();
    if tickets.len() > MAX_KEYS_PER_DRAW || bytes > u64::from(MAX_BYTES_PER_DRAW) {
        return Err(KeyError::BadTicket("names more key than a draw can hold"));
    }
    if tickets.iter().any(|ticket| ticket.bytes == 0) {
        return Err(KeyError::BadTicket("names an empty key"));
    }
    let mut seen = HashSet::new();
    if !tickets
        .iter()
        .all(|ticket| seen.insert(ticket.id.canonical()))
    {
        return Err(KeyError::BadTicket("names one key twice"));
    }
    Ok(())
}
