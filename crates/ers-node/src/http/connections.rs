//! Who gets a connection and a place for a request once there are too few, so that no application
//! can keep another out for good, or keep out the routes that monitor the node.
//!
//! There are more connections than places, and monitoring needs no place. So some connections are
//! always idle or about to be, and can make way for a new one.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use axum::{body::Body, extract::Request, middleware::Next, response::Response};
use http_body_util::BodyExt;
use tokio::{
    sync::{Notify, OwnedSemaphorePermit, Semaphore},
    time::{Instant, timeout},
};

use crate::{Error, ErrorCode, tokens::TokenId};

/// The most requests under way, and the connections beyond that.
const MAX_PLACES: usize = 4096;
const PLACES_PER_SPARE: usize = 16;
/// Half of those can have an extra place, so that one token's flood keeps no other token out.
const PLACES_PER_EXTRA: usize = 2 * PLACES_PER_SPARE;
/// So many tokens can each have their whole share of the extra places.
const EXTRA_SHARES: usize = 8;
/// The descriptors that are left to the store, the spool, and strangers on the link port.
const OTHER_FILES: u64 = 1024;
/// Each member takes one for its link, and a few towards the key manager.
const FILES_PER_MEMBER: u64 = 4;

/// How long a request waits for a place.
const WAIT: Duration = Duration::from_secs(1);
/// How long a connection is safe while idle, and while it only reads, which can be repeated.
const GRACE: Duration = Duration::from_secs(2);
/// How long any other request is safe. That is as long as it waits unless it asks for more.
const LONG_GRACE: Duration = Duration::from_secs(30);

/// The first connections read in large pieces. All could not, within bounded memory.
const LARGE_BUFFERS: usize = 128;
const LARGE_BUFFER_BYTES: usize = 256 << 10;
const BUFFER_BYTES: usize = 32 << 10;

/// The token of a request. That of the token file has no ID.
type Holder = Option<TokenId>;

struct Entry {
    place: Option<Holder>,
    safe_until: Instant,
    evict: Arc<Notify>,
}

#[derive(Default)]
struct Table {
    entries: HashMap<u64, Entry>,
    next_id: u64,
}

pub(super) struct Connections {
    table: Mutex<Table>,
    place_count: usize,
    places: Arc<Semaphore>,
    extra_places: Arc<Semaphore>,
    sockets: Arc<Semaphore>,
    large_buffers: Arc<Semaphore>,
}

/// The places that a process has room for if it may open so many files.
fn places_within(open_files: u64, members: usize) -> usize {
    let others = (OTHER_FILES + FILES_PER_MEMBER * members as u64).min(open_files / 2);
    let sockets = usize::try_from(open_files - others).unwrap_or(usize::MAX);
    (sockets / (PLACES_PER_SPARE + 1) * PLACES_PER_SPARE).clamp(PLACES_PER_SPARE, MAX_PLACES)
}

impl Connections {
    /// As many as this process's limit on open files allows.
    pub(super) fn for_process(members: usize) -> Arc<Self> {
        let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
        let open_files = limit.unwrap_or(u64::MAX);
        let places = places_within(open_files, members);
        if places < MAX_PLACES {
            tracing::warn!(
                "with at most {open_files} open files, the API serves {places} requests at a time \
                 and not {MAX_PLACES}; raise `ulimit -n` to 8192"
            );
        }
        Self::new(places)
    }

    fn new(places: usize) -> Arc<Self> {
        Arc::new(Self {
            table: Mutex::default(),
            place_count: places,
            places: Semaphore::new(places).into(),
            extra_places: Semaphore::new(places / PLACES_PER_EXTRA).into(),
            sockets: Semaphore::new(places + places / PLACES_PER_SPARE).into(),
            large_buffers: Semaphore::new(LARGE_BUFFERS).into(),
        })
    }

    fn table(&self) -> MutexGuard<'_, Table> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits until there is room for one more connection, and closes an idle one if need be.
    pub(super) async fn admit(self: &Arc<Self>) -> Arc<Connection> {
        let socket = loop {
            if self.sockets.available_permits() == 0 {
                self.evict(false);
            }
            if let Ok(Ok(socket)) = timeout(GRACE / 20, self.sockets.clone().acquire_owned()).await
            {
                break socket;
            }
        };
        let (evict, mut table) = (Arc::new(Notify::new()), self.table());
        let entry = Entry {
            place: None,
            safe_until: Instant::now() + GRACE,
            evict: evict.clone(),
        };
        table.next_id += 1;
        let id = table.next_id;
        table.entries.insert(id, entry);
        Arc::new(Connection {
            all: self.clone(),
            id,
            evict,
            large_buffer: self.large_buffers.clone().try_acquire_owned().ok(),
            _socket: socket,
        })
    }

    /// One of the extra places, for a token that has few requests under way.
    fn extra_place(&self, holder: Holder) -> Option<OwnedSemaphorePermit> {
        let share = (self.place_count / PLACES_PER_EXTRA).div_ceil(EXTRA_SHARES);
        let table = self.table();
        let held = (table.entries.values()).filter(|entry| entry.place == Some(holder));
        let has_few = held.take(share).count() < share;
        has_few.then(|| self.extra_places.clone().try_acquire_owned().ok())?
    }

    /// Closes the connection with or without a place whose grace ended first, if any has.
    fn evict(&self, has_place: bool) {
        let (now, mut table) = (Instant::now(), self.table());
        let candidates = (table.entries.iter())
            .filter(|(_, entry)| entry.place.is_some() == has_place && entry.safe_until <= now);
        let first = candidates.map(|(&id, entry)| (entry.safe_until, id)).min();
        if let Some(entry) = first.and_then(|(_, id)| table.entries.remove(&id)) {
            entry.evict.notify_one();
        }
    }
}

/// One open connection. Each of its requests carries it as an extension.
pub(super) struct Connection {
    all: Arc<Connections>,
    id: u64,
    evict: Arc<Notify>,
    large_buffer: Option<OwnedSemaphorePermit>,
    _socket: OwnedSemaphorePermit,
}

impl Connection {
    pub(super) fn buffer_bytes(&self) -> usize {
        match self.large_buffer {
            Some(_) => LARGE_BUFFER_BYTES,
            None => BUFFER_BYTES,
        }
    }

    /// Completes when the connection has to make way for another.
    pub(super) async fn evicted(&self) {
        self.evict.notified().await;
    }

    /// Notes that a request has come, and says whether the connection may be kept after it. While
    /// spare ones are in use none is, so that busy callers take turns with new ones.
    pub(super) fn on_request(&self) -> bool {
        self.note(None, GRACE) <= self.all.place_count
    }

    /// Returns the number of connections.
    fn note(&self, place: Option<Holder>, grace: Duration) -> usize {
        let mut table = self.all.table();
        if let Some(entry) = table.entries.get_mut(&self.id) {
            (entry.place, entry.safe_until) = (place, Instant::now() + grace);
        }
        table.entries.len()
    }

    async fn take_place(self: Arc<Self>, holder: Holder, only_reads: bool) -> Option<Place> {
        let places = self.all.places.clone();
        let is_full = places.available_permits() == 0;
        let permit = match is_full.then(|| self.all.extra_place(holder)).flatten() {
            Some(extra) => extra,
            None => {
                if is_full {
                    self.all.evict(true);
                }
                timeout(WAIT, places.acquire_owned()).await.ok()?.ok()?
            }
        };
        self.note(Some(holder), if only_reads { GRACE } else { LONG_GRACE });
        Some(Place {
            connection: self,
            _permit: permit,
        })
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.all.table().entries.remove(&self.id);
    }
}

struct Place {
    connection: Arc<Connection>,
    _permit: OwnedSemaphorePermit,
}

impl Drop for Place {
    fn drop(&mut self) {
        self.connection.note(None, GRACE);
    }
}

/// Holds a place from a request's head to the end of its answer.
pub(super) async fn require_place(
    holder: Holder,
    mut request: Request,
    next: Next,
) -> Result<Response, Error> {
    let Some(connection) = request.extensions_mut().remove::<Arc<Connection>>() else {
        return Ok(next.run(request).await);
    };
    let place = connection
        .take_place(holder, request.method().is_safe())
        .await;
    let place = place.ok_or_else(|| {
        Error::new(
            ErrorCode::Unavailable,
            "the node is busy with as many requests as it takes",
            "try again; no key was spent",
        )
    })?;
    let hold = move |error| {
        let _held = &place;
        error
    };
    Ok((next.run(request).await).map(|body| Body::new(body.map_err(hold))))
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use tokio::time::advance;

    use super::*;

    #[test]
    fn the_limit_on_files_leaves_room_for_the_rest_of_the_node() {
        let places = [8, 1024, 4096, 8192, u64::MAX].map(|files| places_within(files, 5));
        assert_eq!(places, [16, 480, 2864, 4096, 4096]);
        assert_eq!(places_within(8192, 256), 4096);
    }

    /// Connections that have taken every place, of which the last only reads.
    async fn fill(all: &Arc<Connections>) -> Vec<Place> {
        let mut places = Vec::new();
        for index in 1..=all.place_count {
            let place = all.admit().await.take_place(None, index == all.place_count);
            places.push(place.await.unwrap());
        }
        places
    }

    fn evicted(places: &[Place]) -> Vec<usize> {
        let is_evicted =
            |&index: &usize| places[index].connection.evicted().now_or_never().is_some();
        (0..places.len()).filter(is_evicted).collect()
    }

    #[tokio::test(start_paused = true)]
    async fn a_reader_makes_way_first_and_a_signer_only_after_its_grace() {
        let all = Connections::new(16);
        let (places, newcomer) = (fill(&all).await, all.admit().await);
        for (pause, expected) in [
            (Duration::ZERO, &[][..]),
            (GRACE, &[15]),
            (GRACE, &[]),
            (LONG_GRACE, &[0]),
        ] {
            advance(pause).await;
            assert!(newcomer.clone().take_place(None, false).await.is_none());
            assert_eq!(evicted(&places), expected);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn one_tokens_flood_leaves_a_share_of_places_to_each_other_token() {
        let all = Connections::new(512);
        let mut places = fill(&all).await;
        let [a, b] = ["ers_00000000000000aa_", "ers_00000000000000bb_"].map(TokenId::of);
        for (holder, served) in [(a, true), (a, true), (b, true), (a, false), (None, false)] {
            let place = all.admit().await.take_place(holder, false).await;
            assert_eq!(place.is_some(), served);
            places.extend(place);
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_new_connection_replaces_an_idle_one_and_never_a_request() {
        let (all, started) = (Connections::new(16), Instant::now());
        let places = fill(&all).await;
        assert!(places[0].connection.all.sockets.available_permits() == 1);
        let idle = all.admit().await;
        assert!(!idle.on_request());
        tokio::join!(all.admit(), async move { idle.evicted().await });
        assert!(started.elapsed() >= GRACE);
        assert!(evicted(&places).is_empty() && places[0].connection.on_request());
    }
}
