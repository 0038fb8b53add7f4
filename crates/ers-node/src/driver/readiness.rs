//! Whether all links are up, for those who must not wake the engine to ask.

use std::{
    sync::{
        Arc, Weak,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

/// The engine takes a step each second. One that has taken none for this long is not ready.
const LASTS: Duration = Duration::from_secs(10);

/// The driver's end. It holds the steady clock's millisecond until which the node counts as ready.
#[derive(Default)]
pub(super) struct Beacon(Arc<AtomicU64>);

impl Beacon {
    pub(super) fn note_step(&self, now: Duration, all_links_up: bool) {
        let until = if all_links_up {
            now + LASTS
        } else {
            Duration::ZERO
        };
        self.0.store(until.as_millis() as u64, Ordering::Relaxed);
    }

    pub(super) fn watch(&self) -> Readiness {
        Readiness(Arc::downgrade(&self.0))
    }
}

pub(crate) struct Readiness(Weak<AtomicU64>);

impl Readiness {
    pub(crate) fn is_ready(&self, now: Duration) -> bool {
        let until = self.0.upgrade().map(|until| until.load(Ordering::Relaxed));
        until.is_some_and(|until| now < Duration::from_millis(until))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_is_ready_only_while_its_links_are_up_and_its_engine_takes_steps() {
        let (beacon, now) = (Beacon::default(), Duration::from_secs(5));
        let readiness = beacon.watch();
        assert!(!readiness.is_ready(Duration::ZERO));
        for up in [true, false, true] {
            beacon.note_step(now, up);
            assert_eq!(readiness.is_ready(now + LASTS / 2), up);
        }
        assert!(!readiness.is_ready(now + LASTS));
        drop(beacon);
        assert!(!readiness.is_ready(now));
    }
}
