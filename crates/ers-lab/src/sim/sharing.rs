//! What a seed decides about shared slots. It comes from a stream of its own, so the runs in which
//! no slot is shared do not depend on it.

use std::{sync::Arc, time::Duration};

use ers_core::{Roster, RosterVersion, Settings};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{
    agenda::{MILLISECOND, Time},
    scenario::{Scenario, pick},
};

#[derive(Clone, Copy)]
pub(super) struct Sharing {
    /// The chance that a request may share a slot.
    pub(super) chance: f64,
    /// When all members stop, to start again under version 2. Until then they run version 1.
    pub(super) upgrade: Option<Time>,
    /// Whether the dishonest signer of the first request's lane packs that lane's slots by hand.
    pub(super) packer: bool,
}

impl Scenario {
    /// In some runs, adds calls that come close enough together to share slots.
    pub(super) fn with_sharing(mut self) -> Self {
        let random = &mut ChaCha8Rng::seed_from_u64(self.seed);
        random.set_stream(2);
        let (first, main) = self.requests[0];
        let (crooked, old) = (
            !self.is_honest(main.signer),
            self.roster.version() == RosterVersion::V1,
        );
        // The move loses spare slots, which would hold a small quota until they expire.
        let may_move = self.settings.max_unused_slots == Settings::default().max_unused_slots;
        let chance = match () {
            () if old && !may_move => 0.0,
            () if crooked => 0.6,
            () if old => 0.2,
            () => 0.5,
        };
        if !random.random_bool(chance) {
            return self;
        }
        let packer = crooked && random.random_bool(0.7);
        let moves = old || (packer && may_move && random.random_bool(0.5));
        let within = pick(random, &[20, 500]) * MILLISECOND;
        self.sharing = Some(Sharing {
            chance: pick(random, &[0.7, 1.0, 1.0]),
            upgrade: moves.then(|| first + random.random_range(0..within)),
            packer,
        });
        self.roster = Arc::new(Roster::clone(&self.roster).with_version(RosterVersion::V2));

        let spread = pick(random, &[1, 1, 5 * MILLISECOND, 100 * MILLISECOND]);
        for _ in 0..pick(random, &[2, 3, 3, 5, 5, 8, 8, 24]) {
            let (time, lane) = pick(random, &self.requests);
            let time = time + random.random_range(0..spread);
            self.requests.push((time.min(self.calm), lane));
        }
        // Until it is handed over, a shared slot depends on every one of its uploads.
        if random.random_bool(0.15) {
            self.weather.bad_disk = Some((main.signer, 0.3));
        }
        let settings = &mut self.settings;
        settings.signer_interval = Duration::from_millis(pick(random, &[0, 0, 5, 300]));
        settings.signer_burst = pick(random, &[settings.signer_burst, 2, 1]);
        let slow = Duration::from_millis(400);
        settings.call_interval = pick(random, &[settings.call_interval, Duration::ZERO, slow]);
        self
    }

    /// The roster with which a member starts at this time.
    pub(super) fn roster_at(&self, time: Time) -> Arc<Roster> {
        match self.upgrade().is_some_and(|upgrade| time < upgrade) {
            true => Arc::new(Roster::clone(&self.roster).with_version(RosterVersion::V1)),
            false => self.roster.clone(),
        }
    }

    pub(super) fn upgrade(&self) -> Option<Time> {
        self.sharing?.upgrade
    }

    pub(super) fn has_packer(&self) -> bool {
        self.sharing.is_some_and(|sharing| sharing.packer)
    }
}
