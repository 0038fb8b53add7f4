//! A Wegman-Carter link to one peer, across its connections.
//!
//! Each connection is an epoch on fresh key. Nothing is retransmitted: when an epoch starts, the
//! engine says again what the peer has not acknowledged.

mod auth;
mod env;
mod epoch;
#[cfg(test)]
mod fixture;
mod handshake;
mod links;
mod report;
mod supply;
// Its types are public for the test network's sake.
#[cfg_attr(not(feature = "testnet"), allow(unreachable_pub))]
pub(crate) mod wire;

use std::time::Duration;

pub use self::report::{Closure, KeyFailure, KeyUsage, LinkState, LinkStatus};
use self::{
    auth::Rejected,
    epoch::{Epoch, Pressure},
    handshake::Handshake,
    wire::{Hello, Record, Unreadable},
};
pub(crate) use self::{env::Env, links::Links};
use crate::{
    Context, Digest, Event, Fault, MemberId, Output, Payload,
    key::Key,
    message::Parcel,
    store::StoreError,
    time::{Backoff, RateLimit},
};

/// The epochs that may start at once before their rate is limited.
const EPOCH_BURST: u32 = 8;
/// A link that met no bad tag for this long starts its pauses from the shortest again.
const FORGIVEN_AFTER: Duration = Duration::from_secs(300);
/// Key counts as short for this long after the source last ran dry.
const SHORT_FOR: Duration = Duration::from_secs(10);
/// Lost slots cost a link at most one epoch in this time.
const LOSS_PAUSE: Duration = Duration::from_secs(60);

/// One connection to one peer. Input for a connection that has been replaced is ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Connection {
    peer: MemberId,
    serial: u64,
}

impl Connection {
    /// The member at the other end.
    pub fn peer(self) -> MemberId {
        self.peer
    }
}

enum State {
    Down,
    Keying(Box<Handshake>),
    Up(Box<Epoch>),
}

/// What the engine must hear of.
#[derive(Clone, Copy)]
pub(crate) enum Change {
    Down,
    /// `slots_lost` if the peer has voided its slots since the link was last up.
    Up {
        slots_lost: bool,
    },
    /// The link has got key with which the signer may now deal.
    KeyArrived,
}

pub(crate) struct Link {
    connection: Connection,
    state: State,
    usage: KeyUsage,
    epochs: u64,
    epoch_rate: RateLimit,
    bad_tags: u64,
    bad_tag_pause: Backoff,
    /// No epoch starts before this.
    paused_until: Duration,
    draw_after: Duration,
    short_until: Duration,
    key_failure: Option<KeyFailure>,
    closure: Option<Closure>,
    incarnation: Option<u64>,
    /// When documents were last seen arriving.
    streamed_at: Duration,
    changes: Vec<Change>,
    /// How often this run has told the peer of lost slots, and when it may do so again.
    losses: u64,
    loss_after: Duration,
    loss_due: bool,
}

impl Link {
    pub(crate) fn new(peer: MemberId) -> Self {
        Self {
            connection: Connection { peer, serial: 0 },
            state: State::Down,
            usage: KeyUsage::default(),
            epochs: 0,
            epoch_rate: RateLimit::default(),
            bad_tags: 0,
            bad_tag_pause: Backoff::default(),
            paused_until: Duration::ZERO,
            draw_after: Duration::ZERO,
            short_until: Duration::ZERO,
            key_failure: None,
            closure: None,
            incarnation: None,
            streamed_at: Duration::ZERO,
            changes: Vec::new(),
            losses: 0,
            loss_after: Duration::ZERO,
            loss_due: false,
        }
    }

    pub(crate) fn connection(&self) -> Connection {
        self.connection
    }

    pub(crate) fn carries(&self, connection: Connection) -> bool {
        self.connection == connection && !matches!(self.state, State::Down)
    }

    pub(crate) fn epoch(&self) -> Option<&Epoch> {
        if let State::Up(epoch) = &self.state {
            Some(epoch)
        } else {
            None
        }
    }

    pub(crate) fn epoch_mut(&mut self) -> Option<&mut Epoch> {
        if let State::Up(epoch) = &mut self.state {
            Some(epoch)
        } else {
            None
        }
    }

    pub(crate) fn is_up(&self) -> bool {
        self.epoch().is_some()
    }

    /// When a body that was asked for at `since` counts as stalled. A sender that keeps streaming
    /// is waited for at most as long as the largest document takes at 1 MiB a second.
    pub(crate) fn stalls_at(&self, cx: &Context, since: Duration) -> Duration {
        let longest = Duration::from_secs(cx.roster.terms().max_document_bytes >> 20);
        self.streamed_at.clamp(since, since + longest) + cx.settings.fetch_grace
    }

    /// The number of the epoch that is under way in this run.
    pub(crate) fn epoch_number(&self) -> Option<u64> {
        self.is_up().then_some(self.epochs)
    }

    /// Has our calendar sent to the peer: at once if `urgent`, and else with the next frame.
    pub(crate) fn announce_clock(&mut self, cx: &Context, urgent: bool) {
        self.epoch_mut()
            .into_iter()
            .for_each(|epoch| epoch.announce_clock(cx, urgent));
    }

    /// Has the next epoch show the peer a new incarnation, on which it drops its spares.
    pub(crate) fn announce_loss(&mut self) {
        self.loss_due = true;
    }

    pub(crate) fn on_streaming(&mut self, now: Duration) {
        self.streamed_at = now;
    }

    pub(crate) fn take_changes(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.changes)
    }

    pub(crate) fn connect(&mut self, env: &mut Env, nonce: u64, incarnation: u64) -> Connection {
        self.close(env, Closure::Lost);
        self.connection.serial += 1;
        self.losses += u64::from(std::mem::take(&mut self.loss_due));
        let hello = Hello {
            from: env.cx.me,
            nonce,
            incarnation: incarnation.wrapping_add(self.losses),
        };
        self.state = State::Keying(Box::new(Handshake::start(env, self.connection, hello)));
        self.connection
    }

    /// Ends the connection. The epoch's hash key, pads and waiting messages go with it.
    pub(crate) fn close(&mut self, env: &mut Env, closure: Closure) {
        match std::mem::replace(&mut self.state, State::Down) {
            State::Down => return,
            State::Up(_) => self.changes.push(Change::Down),
            State::Keying(_) => {}
        }
        if matches!(closure, Closure::BadTag | Closure::BadConfirmation) {
            if env.cx.now.steady > self.paused_until + FORGIVEN_AFTER {
                self.bad_tag_pause = Backoff::default();
            }
            self.bad_tags += 1;
            self.paused_until = env.cx.now.steady + self.bad_tag_pause.next();
        }
        env.out.push(Output::Close {
            connection: self.connection,
        });
        env.out.emit(Event::LinkDown {
            peer: self.connection.peer,
            closure: closure.clone(),
        });
        // A loss is often only the other end's answer to the cause that we know already.
        if closure != Closure::Lost || self.closure.is_none() {
            self.closure = Some(closure);
        }
    }

    fn or_close<T: Default>(&mut self, env: &mut Env, result: Result<T, Closure>) -> T {
        result.unwrap_or_else(|closure| {
            self.close(env, closure);
            T::default()
        })
    }

    /// Takes a record, and returns the authenticated messages in it.
    pub(crate) fn on_record(
        &mut self,
        env: &mut Env,
        bytes: &[u8],
        payloads: Vec<(Payload, Digest)>,
    ) -> Result<Vec<Parcel>, StoreError> {
        if !payloads.is_empty() {
            self.streamed_at = env.cx.now.steady;
        }
        let result = match (Record::decode(bytes), &mut self.state) {
            (Err(Unreadable::Version(version)), _) => Err(Closure::Version(version)),
            (Ok(record), State::Keying(handshake)) => {
                handshake.on_record(env, record).map(|()| Vec::new())
            }
            (Ok(Record::Frame(content, tag)), State::Up(epoch)) => {
                match epoch.auth.open(&content, &tag, payloads, &mut self.usage) {
                    Ok(parcels) => epoch.take_link_messages(env, parcels)?,
                    Err(Rejected::BadTag) => Err(Closure::BadTag),
                    Err(Rejected::Malformed) => {
                        env.out.blame(self.connection.peer, Fault::Malformed);
                        Err(Closure::Malformed)
                    }
                }
            }
            (Ok(Record::Fetched), State::Up(epoch)) => {
                self.changes.push(Change::KeyArrived);
                epoch
                    .supply
                    .on_fetched(&mut epoch.auth.outgoing)
                    .then(Vec::new)
                    .ok_or(Closure::Malformed)
            }
            _ => Err(Closure::Malformed),
        };
        let parcels = self.or_close(env, result);
        self.finish_handshake(env);
        Ok(parcels)
    }

    /// Counts key that came from the source, even for a connection that has ended.
    pub(crate) fn count_drawn(&mut self, keys: &[Key]) {
        self.usage.drawn_bits += keys
            .iter()
            .map(|key| 8 * key.expose().len() as u64)
            .sum::<u64>();
    }

    pub(crate) fn on_drawn(
        &mut self,
        env: &mut Env,
        result: Result<Vec<Key>, KeyFailure>,
    ) -> Result<(), StoreError> {
        let (keys, failure) =
            result.map_or_else(|failure| (Vec::new(), Some(failure)), |keys| (keys, None));
        let mut fresh = Vec::new();
        for key in keys {
            if env.claim(key.id())? {
                fresh.push(key);
            }
        }
        let usable = match &mut self.state {
            State::Down => return Ok(()),
            State::Keying(handshake) => handshake.on_drawn(env, fresh),
            State::Up(epoch) => epoch.supply.on_drawn(
                env.cx.now.steady,
                fresh,
                env.cx.parameters().link_tag_bits(),
            ),
        };
        self.key_failure = (!usable).then(|| {
            failure.unwrap_or_else(|| KeyFailure {
                cause: "the key source handed out keys that were used before".to_owned(),
                dry: false,
                retry_after: Duration::from_millis(200),
            })
        });
        if let Some(failure) = &self.key_failure {
            self.draw_after = env.cx.now.steady + failure.retry_after;
            if failure.dry {
                self.short_until = env.cx.now.steady + SHORT_FOR;
                self.epoch_mut()
                    .into_iter()
                    .for_each(|epoch| epoch.supply.economize());
            }
        }
        self.finish_handshake(env);
        Ok(())
    }

    pub(crate) fn on_fetched(
        &mut self,
        env: &mut Env,
        result: Result<Vec<Key>, KeyFailure>,
    ) -> Result<(), StoreError> {
        for key in result.iter().flatten() {
            if !env.claim(key.id())? {
                self.close(env, Closure::RepeatedKeyId);
                return Ok(());
            }
        }
        let result = result
            .map_err(|failure| Closure::Fetch(failure.cause))
            .and_then(|keys| match &mut self.state {
                State::Down => Ok(()),
                State::Keying(handshake) => handshake.on_fetched(keys),
                State::Up(epoch) => epoch.on_fetched(env, keys),
            });
        self.or_close(env, result);
        self.finish_handshake(env);
        Ok(())
    }

    fn finish_handshake(&mut self, env: &mut Env) {
        let State::Keying(handshake) = &mut self.state else {
            return;
        };
        let [own_offset, peer_offset] = handshake.offsets();
        let result = handshake.finish(env, &mut self.usage);
        let Some((authenticator, hello)) = self.or_close(env, result) else {
            return;
        };
        let mut epoch = Box::new(Epoch::new(self.connection, authenticator));
        epoch.peer_offset = env.cx.speaks_version_2().then_some(peer_offset);
        if (env.cx.now.offset() - own_offset).abs() > 1 {
            epoch.announce_clock(env.cx, true);
        }
        self.state = State::Up(epoch);
        (self.epochs, self.closure) = (self.epochs + 1, None);
        let slots_lost = self
            .incarnation
            .replace(hello.incarnation)
            .is_some_and(|known| known != hello.incarnation);
        self.changes.push(Change::Up { slots_lost });
        env.out.emit(Event::LinkUp {
            peer: self.connection.peer,
        });
    }

    /// Sends the frames that are due, and asks for the key that is missing.
    pub(crate) fn poll(&mut self, env: &mut Env, busy: bool) -> Result<(), StoreError> {
        let (cx, may_draw) = (env.cx, env.cx.is_due(self.draw_after));
        let result = match &mut self.state {
            State::Down => return Ok(()),
            State::Keying(handshake) => {
                if handshake.is_greeted() && !handshake.cleared {
                    let (now, interval) = (cx.now.steady, cx.settings.epoch_interval);
                    let turn = match cx.is_due(self.paused_until) {
                        true => self.epoch_rate.take(now, interval, EPOCH_BURST),
                        false => Err(self.paused_until),
                    };
                    handshake.cleared = turn.inspect_err(|&at| cx.wake_at(at)).is_ok();
                }
                if handshake.cleared {
                    handshake.request_keys(env, may_draw)?
                } else {
                    Ok(())
                }
            }
            State::Up(_) if self.loss_due && cx.is_due(self.loss_after) => {
                self.loss_after = cx.now.steady + LOSS_PAUSE;
                Err(Closure::SlotsLost)
            }
            State::Up(epoch) => {
                if self.loss_due {
                    cx.wake_at(self.loss_after);
                }
                let pressure = match (env.cx.now.steady < self.short_until, busy) {
                    (true, _) => Pressure::ShortOfKey,
                    (false, true) => Pressure::Busy,
                    (false, false) => Pressure::None,
                };
                let frames = epoch.transmit(env, pressure, &mut self.usage);
                if frames.is_ok()
                    && may_draw
                    && let Some(demand) = epoch.supply.demand(cx, &epoch.auth.outgoing)
                {
                    env.out.push(Output::Draw {
                        connection: self.connection,
                        demand,
                    });
                }
                frames.map(|frames| self.usage.frames_sent += frames)
            }
        };
        if !may_draw {
            cx.wake_at(self.draw_after);
        }
        self.or_close(env, result);
        Ok(())
    }

    pub(crate) fn set_congested(&mut self, congested: bool) {
        self.epoch_mut()
            .into_iter()
            .for_each(|epoch| epoch.congested = congested);
    }

    /// The key that is ready for slots that we deal.
    pub(crate) fn slot_bits(&self) -> u64 {
        self.epoch()
            .map_or(0, |epoch| epoch.auth.outgoing.slots.bits())
    }

    pub(crate) fn want_slot_bits(&mut self, bits: u64) {
        self.epoch_mut()
            .into_iter()
            .for_each(|epoch| epoch.supply.wanted_slot_bits = bits);
    }

    /// Whether work waits because the source gives no key.
    pub(crate) fn is_starved(&self, cx: &Context) -> bool {
        self.key_failure.is_some()
            && self.epoch().is_none_or(|epoch| {
                epoch.lacks_pads(cx.parameters().link_tag_bits())
                    || epoch.supply.wanted_slot_bits > self.slot_bits()
            })
    }

    /// Whether messages for the peer have to wait, for the connection or for pads.
    pub(crate) fn is_backed_up(&self, cx: &Context) -> bool {
        let tag_bits = cx.parameters().link_tag_bits();
        self.epoch()
            .is_some_and(|epoch| epoch.congested || epoch.lacks_pads(tag_bits))
    }

    pub(crate) fn status(&self, cx: &Context) -> LinkStatus {
        let reserve = |epoch: &Epoch| {
            [&epoch.auth.outgoing, &epoch.auth.incoming]
                .iter()
                .map(|d| d.pads.bits() + d.slots.bits())
                .sum()
        };
        LinkStatus {
            state: match self.state {
                State::Down => LinkState::Down,
                State::Keying(_) => LinkState::Keying,
                State::Up(_) => LinkState::Up,
            },
            usage: self.usage,
            reserve_bits: self.epoch().map_or(0, reserve),
            epochs: self.epochs,
            bad_tags: self.bad_tags,
            key_failure: self.key_failure.clone(),
            closure: self.closure.clone(),
            clock_offset: self
                .epoch()
                .and_then(|epoch| Some(epoch.peer_offset? - cx.now.offset())),
        }
    }
}
