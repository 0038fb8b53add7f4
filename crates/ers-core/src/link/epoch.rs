//! A link that is up: the messages that wait for a frame, and the key that the peer announces.

use std::{collections::VecDeque, time::Duration};

use super::{
    Closure, Connection, Env, KeyUsage,
    auth::Authenticator,
    supply::{Supply, tickets_fit},
    wire::{self, MAX_MESSAGES, Record},
};
use crate::{
    Context, Now, Output,
    key::{Key, KeyTicket, MAX_BYTES_PER_DRAW},
    message::{Message, Parcel, Purpose},
    store::StoreError,
};

/// A frame takes no further message once it has this many bytes.
const FULL_FRAME_BYTES: usize = 512 << 10;

/// While key is plentiful, it takes no further document once it has this many bytes of them, since
/// the peer can act on none of a frame before it has all of it.
const FULL_FRAME_DOCUMENT_BYTES: u64 = 1 << 20;

/// The most memory in messages that wait for one peer. Beyond it the connection is dropped, and
/// the next epoch retransmits what is still outstanding.
const MAX_OUTBOX_BYTES: usize = 32 << 20;

/// The most key that a peer may have us hold in one pool.
const MAX_POOL_BITS: u64 = 8 * 2 * MAX_BYTES_PER_DRAW as u64;

/// Acknowledgements get a frame of their own once this many wait.
const MAX_PIGGYBACKED: usize = 1024;

/// Pads kept back, counted in tags, to announce slot key and then more pads.
const KEPT_BACK: u64 = 2;

/// What makes it worth filling frames.
#[derive(Clone, Copy)]
pub(super) enum Pressure {
    None,
    /// Many signatures are in flight.
    Busy,
    ShortOfKey,
}

pub(crate) struct Epoch {
    connection: Connection,
    pub(crate) auth: Authenticator,
    pub(super) supply: Supply,
    outbox: VecDeque<Parcel>,
    outbox_bytes: usize,
    /// What its envelopes take in memory besides, which can be many times as much.
    outbox_overhead: usize,
    /// Since when a message has waited that deserves a frame.
    due_since: Option<Duration>,
    pub(super) congested: bool,
    fetching: Option<(Purpose, Vec<KeyTicket>)>,
    /// Whether the next frame is to carry our calendar.
    pub(super) clock_due: bool,
    /// The peer's calendar less our steady clock, in seconds.
    pub(super) peer_offset: Option<i64>,
}

impl Epoch {
    pub(super) fn new(connection: Connection, auth: Authenticator) -> Self {
        Self {
            connection,
            auth,
            supply: Supply::default(),
            outbox: VecDeque::new(),
            outbox_bytes: 0,
            outbox_overhead: 0,
            due_since: None,
            congested: false,
            fetching: None,
            clock_due: false,
            peer_offset: None,
        }
    }

    /// Queues a message to be piggybacked on the next frame.
    pub(super) fn push(&mut self, parcel: Parcel) {
        self.outbox_bytes += parcel.weight();
        self.outbox_overhead += parcel.overhead();
        self.outbox.push_back(parcel);
    }

    #[cfg(feature = "testnet")]
    pub(crate) fn take_outbox(&mut self) -> Vec<Parcel> {
        (self.outbox_bytes, self.outbox_overhead) = (0, 0);
        self.outbox.drain(..).collect()
    }

    #[cfg(feature = "testnet")]
    pub(crate) fn outbox_len(&self) -> usize {
        self.outbox.len()
    }

    /// Asks for a frame for what is waiting.
    pub(crate) fn request_frame(&mut self, now: Duration) {
        if !self.outbox.is_empty() {
            self.due_since.get_or_insert(now);
        }
    }

    /// Has our calendar sent, in a frame of its own if need be and `urgent`.
    pub(super) fn announce_clock(&mut self, cx: &Context, urgent: bool) {
        self.clock_due = cx.speaks_version_2();
        if self.clock_due && urgent {
            self.due_since.get_or_insert(cx.now.steady);
        }
    }

    /// Whether messages wait for pads.
    pub(super) fn lacks_pads(&self, tag_bits: u32) -> bool {
        self.due_since.is_some()
            && self.auth.outgoing.pads.bits() < (KEPT_BACK + 3) * u64::from(tag_bits)
    }

    /// Sends the frames that are due, once their first message has waited as long as `pressure` asks.
    pub(super) fn transmit(
        &mut self,
        env: &mut Env,
        pressure: Pressure,
        usage: &mut KeyUsage,
    ) -> Result<u64, Closure> {
        if self.outbox_bytes > MAX_OUTBOX_BYTES {
            return Err(Closure::Backlog);
        }
        let frames = self.send_frames(env, pressure, usage)?;
        // The overhead counts only for what has to wait, so that a burst still reaches a peer
        // that keeps up.
        let waits = self.congested || self.lacks_pads(env.cx.parameters().link_tag_bits());
        if waits && self.outbox_bytes + self.outbox_overhead > MAX_OUTBOX_BYTES {
            return Err(Closure::Backlog);
        }
        Ok(frames)
    }

    fn send_frames(
        &mut self,
        env: &mut Env,
        pressure: Pressure,
        usage: &mut KeyUsage,
    ) -> Result<u64, Closure> {
        if self.outbox.len() >= MAX_PIGGYBACKED || self.supply.has_announcement() {
            self.due_since.get_or_insert(env.cx.now.steady);
        }
        let Some(since) = self.due_since.filter(|_| !self.congested) else {
            return Ok(0);
        };
        let (delay, document_bytes) = match pressure {
            Pressure::None => (Duration::ZERO, FULL_FRAME_DOCUMENT_BYTES),
            Pressure::Busy => (env.cx.settings.busy_delay, FULL_FRAME_DOCUMENT_BYTES),
            Pressure::ShortOfKey => (env.cx.settings.fill_delay, u64::MAX),
        };
        if !env.cx.is_due(since + delay) {
            env.cx.wake_at(since + delay);
            return Ok(0);
        }
        let mut frames = 0;
        loop {
            let mut parcels = self.fill_frame(env.cx, document_bytes);
            if parcels.is_empty() {
                break;
            }
            let (content, tag) = self
                .auth
                .seal(&mut parcels, usage)
                .ok_or(Closure::OutOfPads)?;
            usage.messages_sent += parcels.len() as u64;
            let payloads = parcels
                .into_iter()
                .filter_map(|parcel| Some(parcel.payload?.0))
                .collect();
            env.transmit(self.connection, &Record::Frame(content, tag), payloads);
            frames += 1;
        }
        if self.outbox.is_empty() && !self.clock_due {
            (self.due_since, self.outbox_bytes) = (None, 0);
        }
        Ok(frames)
    }

    /// Takes as many waiting messages as the pads and the limits of a frame allow.
    fn fill_frame(&mut self, cx: &Context, document_bytes: u64) -> Vec<Parcel> {
        let tag_bits = u64::from(cx.parameters().link_tag_bits());
        let mut parcels: Vec<Parcel> = self
            .supply
            .announce()
            .into_iter()
            .map(Parcel::from)
            .collect();
        let mut spare = self
            .auth
            .outgoing
            .pads
            .bits()
            .checked_sub((KEPT_BACK + 1) * tag_bits);
        // It is read only now, so that no wait for a frame counts as an offset.
        if spare.is_some() && std::mem::take(&mut self.clock_due) {
            parcels.push(Message::Clock(cx.now.wall).into());
        }
        let (mut bytes, mut lengths) = (0, Vec::new());
        while let Some(next) = self.outbox.front_mut() {
            spare = spare.and_then(|bits| bits.checked_sub(self.auth.pad_bits(&mut next.message)));
            let crowded = next.payload.as_ref().is_some_and(|(payload, _)| {
                let full = lengths.iter().sum::<u64>() >= document_bytes;
                lengths.push(payload.length());
                full || !wire::payloads_fit(&lengths, u64::MAX)
            });
            if spare.is_none()
                || crowded
                || bytes >= FULL_FRAME_BYTES
                || parcels.len() == MAX_MESSAGES
            {
                break;
            }
            bytes += next.weight();
            self.outbox_overhead -= next.overhead();
            parcels.extend(self.outbox.pop_front());
        }
        self.outbox_bytes = self.outbox_bytes.saturating_sub(bytes);
        parcels
    }

    /// Acts on the link's own messages, and returns the others.
    pub(super) fn take_link_messages(
        &mut self,
        env: &mut Env,
        parcels: Vec<Parcel>,
    ) -> Result<Result<Vec<Parcel>, Closure>, StoreError> {
        let mut others = Vec::with_capacity(parcels.len());
        for parcel in parcels {
            match parcel.message {
                Message::Poke => self.request_frame(env.cx.now.steady),
                Message::Clock(wall) if env.cx.speaks_version_2() => {
                    self.peer_offset = Some(Now { wall, ..env.cx.now }.offset());
                }
                Message::Keys(purpose, tickets) => {
                    let room = self.auth.incoming.pool(purpose).bits() <= MAX_POOL_BITS;
                    if self.fetching.is_some() || !room || !tickets_fit(&tickets, 1) {
                        return Ok(Err(Closure::Malformed));
                    }
                    if !env.are_new(&tickets)? {
                        return Ok(Err(Closure::RepeatedKeyId));
                    }
                    env.out.push(Output::Fetch {
                        connection: self.connection,
                        tickets: tickets.clone(),
                    });
                    self.fetching = Some((purpose, tickets));
                }
                _ => others.push(parcel),
            }
        }
        Ok(Ok(others))
    }

    /// Takes the keys that the peer announced. Skipping a batch would shift the pools of the two
    /// ends against each other, so any failure to get one ends the epoch.
    pub(super) fn on_fetched(&mut self, env: &mut Env, keys: Vec<Key>) -> Result<(), Closure> {
        let (purpose, tickets) = self.fetching.take().ok_or_else(Closure::wrong_keys)?;
        if !keys.iter().map(Key::ticket).eq(tickets) {
            return Err(Closure::wrong_keys());
        }
        self.auth.incoming.pool(purpose).add_keys(keys);
        env.transmit(self.connection, &Record::Fetched, Vec::new());
        Ok(())
    }
}
