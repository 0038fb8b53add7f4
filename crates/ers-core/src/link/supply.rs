//! When one direction of a link draws more key, and how much.
//!
//! Only one draw is under way at a time, from the request until the peer has fetched it, because
//! some key managers destroy an unfetched batch when the next is drawn.

use std::time::Duration;

use super::auth::Direction;
use crate::{
    Context,
    key::{Demand, Key, KeyTicket, MAX_BYTES_PER_DRAW, MAX_KEYS_PER_DRAW},
    message::{Message, Purpose},
};

/// The pads, counted in tags, that a quiet link draws at a time. It draws at a quarter of this.
const QUIET_PADS: u64 = 64;
/// What asking for a list of taken names and giving one take of an epoch's own pads. The first draw
/// comes that much later, so that those still last for a signature.
const LIST_PADS: u64 = 2;

/// While key is short, a draw waits until it can bring this many slots if as many are wanted, so
/// that their signatures go on together and share their frames.
const SLOTS_TOGETHER: u64 = 8;
/// After this long it takes a single slot.
const GATHER_FOR: Duration = Duration::from_secs(3);

/// Whether a draw or an announcement is within the limits and has `least_bytes`.
pub(super) fn tickets_fit(tickets: &[KeyTicket], least_bytes: u32) -> bool {
    let bytes: u64 = tickets.iter().map(|ticket| u64::from(ticket.bytes)).sum();
    tickets.len() <= MAX_KEYS_PER_DRAW
        && (least_bytes.into()..=MAX_BYTES_PER_DRAW.into()).contains(&bytes)
}

#[derive(Default)]
enum Batch {
    #[default]
    None,
    Drawing(Purpose),
    Drawn(Purpose, Vec<Key>),
    Announced(Purpose, Vec<Key>),
}

#[derive(Default)]
pub(super) struct Supply {
    batch: Batch,
    /// How often the draw for pads has doubled because the link was busy.
    doublings: u32,
    pads_drawn_at: Option<Duration>,
    /// Since when draws for slots have brought nothing.
    gathering_since: Option<Duration>,
    /// The slot key that the signer would like to find in the pool.
    pub(super) wanted_slot_bits: u64,
}

impl Supply {
    /// The draw to start now, if any. Pads come first, since announcing slot key takes a pad.
    pub(super) fn demand(&mut self, cx: &Context, direction: &Direction) -> Option<Demand> {
        if !matches!(self.batch, Batch::None) {
            return None;
        }
        let parameters = cx.parameters();
        let (tag_bits, reserve) = (
            u64::from(parameters.link_tag_bits()),
            cx.settings.reserve_bits,
        );
        let pad_batch = |doublings: u32| {
            ((QUIET_PADS * tag_bits) << doublings)
                .min(reserve / 2)
                .max(32 * tag_bits)
        };
        let slot_bits = u64::from(parameters.scheme.key_bits() + parameters.delivery_key_bits());
        let missing = self
            .wanted_slot_bits
            .min(reserve.max(slot_bits))
            .saturating_sub(direction.slots.bits());

        let lists = u64::from(cx.speaks_version_2() && self.pads_drawn_at.is_none()) * LIST_PADS;
        let low = pad_batch(self.doublings) / 4 - lists * tag_bits;

        let (purpose, least, most) = if direction.pads.bits() < low {
            let pause = self
                .pads_drawn_at
                .map(|at| cx.now.steady.saturating_sub(at));
            self.doublings = match pause.map(|pause| pause.as_secs()) {
                Some(0) => (self.doublings + 1).min(16),
                Some(0..10) => self.doublings,
                _ => 0,
            };
            (Purpose::Pads, 16 * tag_bits, pad_batch(self.doublings))
        } else if missing > 0 {
            let since = *self.gathering_since.get_or_insert(cx.now.steady);
            let slots = if cx.now.steady < since + GATHER_FOR {
                SLOTS_TOGETHER
            } else {
                1
            };
            (Purpose::Slots, missing.min(slots * slot_bits), missing)
        } else {
            self.gathering_since = None;
            return None;
        };
        self.batch = Batch::Drawing(purpose);
        let bytes = |bits: u64| bits.div_ceil(8).min(u64::from(MAX_BYTES_PER_DRAW / 2)) as u32;
        Some(Demand {
            least_bytes: bytes(least),
            most_bytes: bytes(most),
        })
    }

    /// Takes the result of the draw, and says whether it brought usable key.
    pub(super) fn on_drawn(&mut self, now: Duration, keys: Vec<Key>, tag_bits: u32) -> bool {
        let Batch::Drawing(purpose) = self.batch else {
            return false;
        };
        // Pads that cannot pay for the next announcement would leave the link mute.
        let least_bytes = if purpose == Purpose::Pads {
            (4 * tag_bits).div_ceil(8)
        } else {
            1
        };
        let usable = tickets_fit(
            &keys.iter().map(Key::ticket).collect::<Vec<_>>(),
            least_bytes,
        );
        match purpose {
            Purpose::Pads if usable => self.pads_drawn_at = Some(now),
            Purpose::Slots if usable => self.gathering_since = None,
            _ => {}
        }
        self.batch = if usable {
            Batch::Drawn(purpose, keys)
        } else {
            Batch::None
        };
        usable
    }

    /// Key is short, so take no more of it for pads than a quiet link would.
    pub(super) fn economize(&mut self) {
        self.doublings = 0;
    }

    pub(super) fn has_announcement(&self) -> bool {
        matches!(self.batch, Batch::Drawn(..))
    }

    /// The message that names the drawn keys and their purpose.
    pub(super) fn announce(&mut self) -> Option<Message> {
        match std::mem::take(&mut self.batch) {
            Batch::Drawn(purpose, keys) => {
                let message = Message::Keys(purpose, keys.iter().map(Key::ticket).collect());
                self.batch = Batch::Announced(purpose, keys);
                Some(message)
            }
            other => {
                self.batch = other;
                None
            }
        }
    }

    /// The peer has the announced keys, so they may be used. False if none were announced.
    pub(super) fn on_fetched(&mut self, direction: &mut Direction) -> bool {
        let Batch::Announced(purpose, keys) = std::mem::take(&mut self.batch) else {
            return false;
        };
        direction.pool(purpose).add_keys(keys);
        true
    }
}
