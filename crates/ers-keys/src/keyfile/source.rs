//! A key file as a key source.

use std::{
    fs::File,
    ops::Range,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
    time::Duration,
};

use ers_core::key::{Demand, Key, KeyTicket, MAX_BYTES_PER_DRAW};
use zeroize::Zeroizing;

use super::{
    blocks::{Blocks, looks_wiped},
    header::{BLOCK_BYTES, Header, PAYLOAD_BYTES, TAG_KEY_BYTES},
    ticket::{Challenge, Claim},
};
use crate::{
    KeyError, KeyFuture, KeySource, Remainder, SourceStatus, files,
    source::{bounds, check_tickets},
    sync::lock,
};

/// A failed fetch ends the connection. Catching up needs this end's own ticket to get out first.
const LINGER: Duration = Duration::from_millis(150);

pub(crate) struct FileSource(Arc<Shared>);

struct Shared {
    path: PathBuf,
    /// The header as it was at the opening.
    opened: Header,
    challenge: Challenge,
    /// The peer's latest challenge. It may be forged, since answering costs nothing.
    answer: Mutex<Challenge>,
    /// The file is locked on first use, so that it can be probed beside a running node.
    session: Mutex<Option<Session>>,
}

struct Session {
    blocks: Blocks,
    /// Whether the marks are known not to lag behind the peer's.
    current: bool,
    /// The first block of the latest draw.
    last_draw: Option<u64>,
}

impl FileSource {
    pub(crate) fn open(path: PathBuf, me: &str, peer: &str) -> Result<Self, KeyError> {
        let opened = read_header(&path)?;
        let (owner, other) = (
            &opened.members[opened.side],
            &opened.members[1 - opened.side],
        );
        if owner != me || other != peer {
            return Err(KeyError::config(
                format!(
                    "{path:?} is the key file of {owner:?} for {other:?}, not of {me:?} for {peer:?}"
                ),
                "each end needs its own file of the pair that was made for this link",
            ));
        }
        let mut challenge = Challenge::default();
        files::random(&mut challenge)?;
        let (answer, session) = Default::default();
        Ok(Self(Arc::new(Shared {
            path,
            opened,
            challenge,
            answer,
            session,
        })))
    }

    /// Runs disk work to its end on another thread, even if the future is dropped.
    fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Shared) -> Result<T, KeyError> + Send + 'static,
    ) -> KeyFuture<'_, T> {
        let shared = Arc::clone(&self.0);
        Box::pin(async move {
            let done = tokio::task::spawn_blocking(move || work(&shared)).await;
            done.map_err(|_| KeyError::config("work on a key file was cut short", "try again"))?
        })
    }
}

impl KeySource for FileSource {
    fn draw(&self, demand: Demand) -> KeyFuture<'_, Vec<Key>> {
        self.blocking(move |shared| {
            shared.in_session(|session| Ok(vec![shared.draw(session, demand)?]))
        })
    }

    fn fetch<'a>(&'a self, tickets: &'a [KeyTicket]) -> KeyFuture<'a, Vec<Key>> {
        // The challenge is noted at once, as a peer that awaits its answer soon hangs up.
        let claims: Result<Vec<_>, _> = check_tickets(tickets).and_then(|()| {
            tickets
                .iter()
                .map(|ticket| Ok((self.0.hear(ticket)?, ticket.clone())))
                .collect()
        });
        let fetched = self.blocking(move |shared| {
            let claims = claims?;
            shared.in_session(|session| {
                claims
                    .into_iter()
                    .map(|(claim, ticket)| shared.fetch(session, &claim, ticket))
                    .collect()
            })
        });
        Box::pin(async {
            let fetched = fetched.await;
            if matches!(fetched, Err(KeyError::CatchingUp(_))) {
                tokio::time::sleep(LINGER).await;
            }
            fetched
        })
    }

    fn probe(&self) -> KeyFuture<'_, SourceStatus> {
        self.blocking(|shared| {
            let header = read_header(&shared.path)?;
            let left = header.marks.map(|mark| header.blocks - mark);
            if left.contains(&0) {
                return Err(KeyError::UsedUp(shared.path.clone()));
            }
            let low = left.iter().any(|&left| left < header.blocks / 10);
            let warning =
                low.then(|| "the key file is nine tenths used: make a new pair".to_owned());
            Ok(SourceStatus {
                available_bits: Some(left[header.side] * PAYLOAD_BYTES as u64 * 8),
                warnings: warning.into_iter().collect(),
                ..SourceStatus::default()
            })
        })
    }

    fn remainder(&self) -> Option<Remainder> {
        let Header { blocks, marks, .. } = read_header(&self.0.path).ok()?;
        let bits = |blocks| blocks * PAYLOAD_BYTES as u64 * 8;
        Some(Remainder {
            left_bits: bits(blocks - marks[0].max(marks[1])),
            size_bits: bits(blocks),
        })
    }

    fn describe(&self) -> String {
        format!("file {}", self.0.path.to_string_lossy().escape_debug())
    }
}

impl Shared {
    fn in_session<T>(
        &self,
        work: impl FnOnce(&mut Session) -> Result<T, KeyError>,
    ) -> Result<T, KeyError> {
        let mut session = lock(&self.session);
        if let Some(session) = session.as_mut() {
            return work(session);
        }
        let blocks = Blocks::lock(&self.path)?;
        if (blocks.header.pair, blocks.header.side) != (self.opened.pair, self.opened.side) {
            let cause = format!("the key file {:?} was replaced", self.path);
            return Err(KeyError::config(cause, "restart the node"));
        }
        work(session.insert(Session {
            blocks,
            current: false,
            last_draw: None,
        }))
    }

    fn draw(&self, session: &mut Session, demand: Demand) -> Result<Key, KeyError> {
        let (least, most) = bounds(demand)?;
        let Header {
            side,
            pair,
            blocks,
            mut marks,
            ..
        } = session.blocks.header;
        let first = marks[side];
        let count = (most.div_ceil(PAYLOAD_BYTES) as u64).min(blocks - first);
        let bytes = (count as usize * PAYLOAD_BYTES).min(MAX_BYTES_PER_DRAW as usize);
        if bytes < least {
            return Err(KeyError::UsedUp(self.path.clone()));
        }
        let part = Part::read(&session.blocks, side, first..first + count, bytes)?;
        marks[side] += count;
        session.blocks.retire(marks)?;
        session.last_draw = Some(first);
        let part = part.ok_or(KeyError::CatchingUp(
            "blocks beyond the mark were already used",
        ))?;
        let claim = Claim {
            pair,
            side: side as u8,
            block: first as u32,
            fetched: marks[1 - side] as u32,
            challenge: self.challenge,
            answer: *lock(&self.answer),
        };
        Ok(Key::new(claim.seal(bytes as u32, &part.tag_key), part.key))
    }

    /// Reads a ticket, and notes its challenge. That cannot wait for the tag: a peer that was
    /// rolled back tags its tickets with keys that this end has wiped.
    fn hear(&self, ticket: &KeyTicket) -> Result<Claim, KeyError> {
        let claim =
            Claim::parse(&ticket.id).ok_or(KeyError::BadTicket("is not from a key file"))?;
        if claim.pair != self.opened.pair {
            return Err(KeyError::BadTicket("is from another pair of key files"));
        }
        if usize::from(claim.side) != 1 - self.opened.side {
            return Err(KeyError::BadTicket("is from this end's own key file"));
        }
        *lock(&self.answer) = claim.challenge;
        Ok(claim)
    }

    fn fetch(
        &self,
        session: &mut Session,
        claim: &Claim,
        ticket: KeyTicket,
    ) -> Result<Key, KeyError> {
        const USED: KeyError =
            KeyError::CatchingUp("the peer offered blocks that are already used");
        let Header {
            side,
            blocks,
            mut marks,
            ..
        } = session.blocks.header;
        let (first, bytes) = (u64::from(claim.block), ticket.bytes as usize);
        let end = first + bytes.div_ceil(PAYLOAD_BYTES) as u64;
        if end > blocks {
            return Err(KeyError::BadTicket("points beyond the end of the key file"));
        }
        if first < marks[1 - side] {
            return Err(USED);
        }
        let part = Part::read(&session.blocks, 1 - side, first..end, bytes)?.ok_or(USED)?;
        if !claim.is_sealed_as(&ticket.id, ticket.bytes, &part.tag_key) {
            return Err(KeyError::BadTicket(
                "is forged, or one of the key files is damaged",
            ));
        }

        // A peer that was rolled back may have tagged two tickets under one key, which allows one
        // forgery. So even a good tag moves this end's own mark only by a quarter of its half.
        let fetched = u64::from(claim.fetched);
        let behind = fetched > marks[side];
        marks[side] = fetched.clamp(marks[side], marks[side] + blocks.div_ceil(4));
        marks[1 - side] = end;
        session.blocks.retire(marks)?;

        let was_current = session.current;
        session.current = (was_current || claim.answer == self.challenge) && fetched <= marks[side];
        // The caller is about to combine this key with its latest draw, which must be unused too.
        let drew_old = !was_current && session.last_draw.is_some_and(|first| first < fetched);
        if behind || drew_old {
            return Err(KeyError::CatchingUp(
                "this end's mark lagged behind the peer's",
            ));
        }
        if !session.current {
            return Err(KeyError::CatchingUp(
                "the peer has yet to confirm this end's marks",
            ));
        }
        Ok(Key::new(ticket.id, part.key))
    }
}

/// The content of the blocks of one ticket.
struct Part {
    tag_key: Zeroizing<[u8; TAG_KEY_BYTES]>,
    key: Zeroizing<Vec<u8>>,
}

impl Part {
    /// Reads a range that is not empty. Gives `None` if any of it has been overwritten.
    fn read(
        blocks: &Blocks,
        half: usize,
        range: Range<u64>,
        bytes: usize,
    ) -> Result<Option<Self>, KeyError> {
        let raw = blocks.read(half, range)?;
        let mut key = Zeroizing::new(Vec::with_capacity(raw.len()));
        for block in raw.chunks(BLOCK_BYTES) {
            if looks_wiped(block) {
                return Ok(None);
            }
            key.extend_from_slice(&block[TAG_KEY_BYTES..]);
        }
        key.truncate(bytes);
        Ok(raw.first_chunk().map(|&tag_key| Self {
            tag_key: Zeroizing::new(tag_key),
            key,
        }))
    }
}

fn read_header(path: &Path) -> Result<Header, KeyError> {
    Header::read(
        &File::open(path).map_err(|error| KeyError::file("open", path, &error))?,
        path,
    )
}
