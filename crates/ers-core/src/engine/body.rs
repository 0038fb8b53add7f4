//! A body, and the room that bodies take up in a lane.

use std::{sync::Arc, time::Duration};

use crate::{
    Context, Digest, Envelope, Fingerprint, MAX_DOCUMENTS, Payload, codec,
    envelope::DOCUMENT_OVERHEAD,
    message::{Message, Parcel, Role},
};

/// What a window allows for each of its envelopes.
const ENVELOPE_BYTES: u64 = 8 << 10;

/// What the first broadcast carries: an envelope and its documents.
#[derive(Clone, Debug)]
pub(crate) struct Body {
    pub(crate) envelope: Arc<Envelope>,
    pub(crate) payload: Payload,
}

impl Body {
    /// The message that carries it over the link on which it has this digest.
    pub(crate) fn parcel(&self, role: Role, digest: Digest) -> Parcel {
        Parcel {
            message: Message::Body(role, self.envelope.clone()),
            payload: Some((self.payload.clone(), digest)),
        }
    }

    pub(crate) fn load(&self) -> Load {
        Load {
            slots: 1,
            envelope_bytes: (codec::size(&self.envelope) + self.envelope.overhead()) as u64,
            payload_bytes: self.payload.length(),
        }
    }
}

/// What makes a body the one that it is, for this node.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Identity {
    pub(crate) envelope: Arc<Envelope>,
    pub(crate) fingerprints: Arc<[Fingerprint]>,
}

/// What bodies take up.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Load {
    slots: usize,
    envelope_bytes: u64,
    payload_bytes: u64,
}

impl Load {
    /// Whether a lane that carries this load may take another body. Senders keep to one window
    /// and receivers allow two, so that an honest sender is seldom turned away.
    pub(crate) fn leaves_room(self, cx: &Context, windows: usize) -> bool {
        let slots = windows * cx.parameters().window();
        self.slots < slots
            && self.envelope_bytes < slots as u64 * ENVELOPE_BYTES
            && self.payload_bytes < windows as u64 * Self::window_bytes(cx)
    }

    pub(crate) fn slots(self) -> usize {
        self.slots
    }

    /// How many windows it fills, by the measure that [`Self::leaves_room`] reaches first.
    pub(crate) fn windows(self, cx: &Context) -> f64 {
        let slots = cx.parameters().window() as u64;
        let share = |taken: u64, room: u64| taken as f64 / room as f64;
        share(self.slots as u64, slots)
            .max(share(self.envelope_bytes, slots * ENVELOPE_BYTES))
            .max(share(self.payload_bytes, Self::window_bytes(cx)))
    }

    /// By how much the envelopes overshoot so many windows. In one lane only the last can.
    pub(crate) fn excess(self, cx: &Context, windows: usize) -> u64 {
        let allowed = (windows * cx.parameters().window()) as u64 * ENVELOPE_BYTES;
        self.envelope_bytes.saturating_sub(allowed)
    }

    /// More than any one envelope counts for.
    pub(crate) fn largest_envelope(cx: &Context) -> u64 {
        cx.parameters().max_header_bytes()
            + (MAX_DOCUMENTS * DOCUMENT_OVERHEAD) as u64
            + ENVELOPE_BYTES
    }

    /// The documents' bytes in one window.
    pub(crate) fn window_bytes(cx: &Context) -> u64 {
        cx.roster.terms().max_document_bytes.max(256 << 20)
    }

    pub(crate) fn payload_bytes(self) -> u64 {
        self.payload_bytes
    }

    pub(crate) fn bytes(self) -> u64 {
        self.envelope_bytes + self.payload_bytes
    }

    /// How long these bodies may stand still before they count as stuck.
    pub(crate) fn stall_after(self, cx: &Context) -> Duration {
        cx.settings.stuck_after + Duration::from_secs(self.payload_bytes >> 22)
    }
}

impl std::ops::AddAssign for Load {
    fn add_assign(&mut self, other: Self) {
        self.slots += other.slots;
        self.envelope_bytes += other.envelope_bytes;
        self.payload_bytes += other.payload_bytes;
    }
}

impl std::iter::Sum for Load {
    fn sum<I: Iterator<Item = Self>>(loads: I) -> Self {
        let mut sum = Self::default();
        loads.for_each(|load| sum += load);
        sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Policy, fixture::Site};

    #[test]
    fn slots_envelopes_and_documents_each_fill_a_window() {
        let cx = Site::new(Policy::Sealed, 2).cx;
        let load = |slots, envelope_bytes, payload_bytes| Load {
            slots,
            envelope_bytes,
            payload_bytes,
        };
        assert!(load(127, (1 << 20) - 1, 1_249_999_999).leaves_room(&cx, 1));
        for full in [
            load(128, 0, 0),
            load(1, 1 << 20, 0),
            load(1, 0, 1_250_000_000),
        ] {
            assert!(!full.leaves_room(&cx, 1) && full.leaves_room(&cx, 2));
            assert_eq!(full.windows(&cx), 1.0);
        }
    }
}
