//! What every part of the engine may know: the roster, this node's settings, and the clock.

use std::{cell::Cell, sync::Arc, time::Duration};

use crate::{
    Lane, MemberId, MemberSet, Now, Parameters, Roster, RosterVersion, Settings, Timestamp,
    protocol::policy::Scheme,
};

/// The engine's parts get it by shared reference, so they can change nothing but the alarm.
pub(crate) struct Context {
    pub(crate) roster: Arc<Roster>,
    pub(crate) me: MemberId,
    pub(crate) settings: Settings,
    pub(crate) now: Now,
    /// The calendar as far as it is beyond doubt. Only this may lead to a deletion.
    pub(crate) sure_time: Timestamp,
    /// The bytes that new documents may take on the disk.
    pub(crate) room: u64,
    /// When the engine is to advance again, by the steady clock. Each advance clears it, and
    /// whatever still waits sets it again.
    pub(crate) alarm: Cell<Option<Duration>>,
}

impl Context {
    pub(crate) fn parameters(&self) -> &Parameters {
        self.roster.parameters()
    }

    pub(crate) fn scheme(&self) -> &Scheme {
        &self.parameters().scheme
    }

    /// A slot's lifetime in seconds.
    pub(crate) fn lifetime(&self) -> u64 {
        self.roster.terms().slot_lifetime_seconds
    }

    pub(crate) fn peers(&self) -> MemberSet {
        self.roster.ids().without(self.me)
    }

    pub(crate) fn receivers(&self, lane: Lane) -> MemberSet {
        self.roster.ids().without(lane.signer)
    }

    /// The lane in which this node signs for `presenter`.
    pub(crate) fn lane_to(&self, presenter: MemberId) -> Lane {
        let signer = self.me;
        Lane { signer, presenter }
    }

    /// Whether the peers know the messages that the first release does not.
    pub(crate) fn speaks_version_2(&self) -> bool {
        self.roster.version() >= RosterVersion::V2
    }

    /// Whether an expiry that this node set, a lifetime ahead, has come however its calendar errs.
    pub(crate) fn has_surely_passed(&self, expiry: Timestamp) -> bool {
        expiry < self.sure_time
    }

    /// The same for a used slot's expiry, which lies only half a lifetime ahead for certain.
    pub(crate) fn has_surely_expired(&self, used: Timestamp) -> bool {
        self.has_surely_passed(used.plus(self.lifetime().div_ceil(2)))
    }

    pub(crate) fn is_due(&self, at: Duration) -> bool {
        at <= self.now.steady
    }

    /// Sets the alarm, unless it is set to an earlier time.
    pub(crate) fn wake_at(&self, at: Duration) {
        let earliest = self.alarm.get().map_or(at, |set| set.min(at));
        self.alarm.set(Some(earliest));
    }
}
