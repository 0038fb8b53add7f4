//! What a seed decides before its run starts. Each kind of fault is on in some runs and off in
//! the others, because a run with all of them at once seldom gets far.

use std::{fmt, sync::Arc, time::Duration};

use ers_core::{
    HashFamily, MemberId, MemberSet, Policy, Roster, RosterVersion, Settings, Terms,
    testnet::{self, Lane},
};
use rand::{Rng, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::{
    agenda::{MILLISECOND, SECOND, Time},
    sharing::Sharing,
};

/// The numbers of receivers with their weights. A run's cost grows with the square of N.
const SIZES: [(usize, u32); 6] = [(2, 10), (3, 12), (4, 50), (5, 19), (7, 6), (10, 3)];

/// The slot lifetime of the runs in which slots expire.
const SHORT_LIFETIME_SECONDS: u64 = 40;

pub(super) struct Scenario {
    pub(super) seed: u64,
    pub(super) roster: Arc<Roster>,
    pub(super) settings: Settings,
    /// Whether slots expire within the run.
    pub(super) expiring: bool,
    /// The dishonest members, who act together.
    pub(super) liars: MemberSet,
    /// When each signature is asked for, and in which lane.
    pub(super) requests: Vec<(Time, Lane)>,
    /// Faults begin at `storm` and have all ended at `calm`.
    pub(super) storm: Time,
    pub(super) calm: Time,
    /// A member that goes down at this time and misses all that happens until `calm`.
    pub(super) outage: Option<(Time, MemberId)>,
    pub(super) disk_loss: Option<DiskLoss>,
    /// Whether the first signature has so many documents that it fills a window alone.
    pub(super) bulky: bool,
    pub(super) weather: Weather,
    pub(super) sharing: Option<Sharing>,
}

/// What a member's operator does about its disk.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Loss {
    Restored,
    /// The same, when the displaced store cannot be read.
    RestoredBlind,
    Wiped,
}

#[derive(Clone, Copy)]
pub(super) struct DiskLoss {
    pub(super) member: MemberId,
    pub(super) backup_at: Time,
    pub(super) at: Time,
    pub(super) loss: Loss,
}

/// The chances of faults. Those of a member are per turn, and those of a record per record.
#[derive(Debug, Default)]
pub(super) struct Weather {
    pub(super) crash: f64,
    pub(super) cut: f64,
    pub(super) partition: f64,
    pub(super) congestion: f64,
    pub(super) drought: f64,
    pub(super) clock_jump: f64,
    pub(super) meddling: f64,
    /// Per request to a key manager.
    pub(super) key_fault: f64,
    /// That a record, a job or a key manager takes long.
    pub(super) lag: f64,
    /// A member whose records all take long.
    pub(super) straggler: Option<MemberId>,
    /// A member whose stored documents change, and one whose calendar jumps by years, with the chances.
    pub(super) bad_disk: Option<(MemberId, f64)>,
    pub(super) bad_calendar: Option<(MemberId, f64)>,
    /// The most faults in the run, delays aside.
    pub(super) budget: u32,
}

pub(super) fn pick<T: Copy>(random: &mut ChaCha8Rng, choices: &[T]) -> T {
    choices[random.random_range(0..choices.len())]
}

impl Scenario {
    pub(super) fn draw(seed: u64) -> Self {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let sizes = SIZES
            .iter()
            .flat_map(|&(size, weight)| (0..weight).map(move |_| size));
        let receivers = pick(random, &sizes.collect::<Vec<_>>());
        let mut terms = Terms::default();
        terms.policy = match random.random_range(0..10) {
            0 => Policy::Paper,
            1..6 if receivers >= 4 => Policy::Threshold,
            _ => Policy::Sealed,
        };
        terms.allow_forgeable = terms.policy == Policy::Paper;
        if random.random_bool(0.25) {
            terms.hash = HashFamily::Poly1305;
        }
        // A burst overflows the window, which is shorter in larger networks.
        // Any few hundred seeds have one that an honest member misses, and must catch up on.
        let backlog = seed % 400 == 399;
        let burst = backlog || random.random_bool(0.002);
        let mut outage = backlog || random.random_bool(if burst { 0.5 } else { 0.05 });
        if burst && outage && receivers >= 4 {
            (terms.policy, terms.allow_forgeable) = (Policy::Threshold, false);
        }
        let tight = !burst && random.random_bool(0.03);
        let expiring = !backlog && random.random_bool(if tight { 0.5 } else { 0.1 });
        if expiring {
            terms.slot_lifetime_seconds = SHORT_LIFETIME_SECONDS;
        }
        let roster = testnet::roster(terms, receivers).expect("these terms can be met");
        let version = pick(
            random,
            &[RosterVersion::V1, RosterVersion::V2, RosterVersion::V2],
        );
        let roster = Arc::new(Roster::clone(&roster).with_version(version));

        let mut members: Vec<MemberId> = roster.ids().iter().collect();
        members.shuffle(random);
        let main = Lane {
            signer: members[0],
            presenter: members[1],
        };
        let window = roster.parameters().window();
        let count = match () {
            () if backlog => window * 3 / 2,
            () if burst => random.random_range(window + 1..window * 5 / 2),
            () if tight => random.random_range(4..12),
            () => pick(random, &[1, 1, 1, 2, 2, 3, 5]),
        };
        let span = pick(
            random,
            &[1, 20 * MILLISECOND, 300 * MILLISECOND, 3 * SECOND],
        );
        let start = 100 * MILLISECOND;
        let requests = (0..count).map(|index| {
            let mut lane = main;
            if index > 0 && !tight && random.random_bool(if burst { 0.03 } else { 0.4 }) {
                lane.signer = pick(random, &members);
                let others: Vec<_> = roster.ids().without(lane.signer).iter().collect();
                lane.presenter = pick(random, &others);
            }
            (start + random.random_range(0..span), lane)
        });
        let requests: Vec<_> = requests.collect();

        let mut weather = Weather::draw(random, &members);
        let mut settings = draw_settings(random);
        let mut liars = draw_liars(random, &roster, &members);
        // Only an honest network promises all progress, so some of those get the operators' mishaps.
        let mishaps = !tight && !backlog && random.random_bool(0.15);
        if mishaps {
            (liars, weather.budget) = (MemberSet::default(), weather.budget.max(4));
            let victim = pick(random, &members[..3]);
            weather.bad_calendar = random.random_bool(0.4).then_some((victim, 0.2));
        }
        if backlog {
            (liars, weather.budget) = (MemberSet::default(), weather.budget.min(2));
        }
        if tight {
            settings.max_unused_slots = random.random_range(3..8);
            settings.max_spare_slots = random.random_range(0..3);
            // Slots that are lost or never presented hold the quota until they expire.
            if !expiring {
                (weather.budget, outage) = (0, false);
                liars = MemberSet::default();
            }
        }
        // A smaller budget of stuck slots makes floods shorter.
        if !burst {
            settings.max_stuck_slots = 32;
        }
        let calm = start + span + pick(random, &[1, 5, 30]).max(30 * u64::from(burst)) * SECOND;
        let loses_disk = if mishaps {
            weather.bad_calendar.is_none()
        } else {
            random.random_bool(0.15)
        };
        // A window is smaller in larger networks, and so cheaper to fill.
        let bulky =
            mishaps && loses_disk && random.random_bool(if receivers > 5 { 1.0 } else { 0.15 });
        let disk_loss = (!tight && !backlog && loses_disk).then(|| {
            let first = requests[0].0;
            let soon = pick(
                random,
                &[
                    30 * MILLISECOND,
                    30 * MILLISECOND,
                    600 * MILLISECOND,
                    calm - first,
                ],
            );
            let at = first + random.random_range(0..if bulky { 20 * MILLISECOND } else { soon });
            let before = pick(random, &[10 * MILLISECOND, at]);
            DiskLoss {
                member: pick(random, &[&members[..], &members[..1]].concat()),
                backup_at: at - random.random_range(0..before),
                at,
                loss: pick(
                    random,
                    &[
                        Loss::Restored,
                        Loss::RestoredBlind,
                        Loss::RestoredBlind,
                        Loss::Wiped,
                    ],
                ),
            }
        });
        // A signer that acknowledges too soon lets documents go before they can be compared.
        settings.archive |= requests.iter().any(|(_, lane)| liars.contains(lane.signer));
        let scenario = Self {
            seed,
            roster,
            settings,
            expiring,
            liars,
            requests,
            storm: pick(random, &[0, start, start, start]),
            calm,
            disk_loss,
            bulky,
            outage: outage.then_some((start + span / 8, members[receivers])),
            weather,
            sharing: None,
        };
        // Calls that share slots would never make a backlog.
        if backlog {
            scenario
        } else {
            scenario.with_sharing()
        }
    }

    pub(super) fn is_honest(&self, member: MemberId) -> bool {
        !self.liars.contains(member)
    }

    /// The member that loses its disk, and with it the memory of its votes.
    pub(super) fn forgetful(&self) -> MemberSet {
        self.disk_loss.iter().map(|loss| loss.member).collect()
    }

    /// Whether at most t receivers of a lane lie or forget.
    pub(super) fn tolerates_faults(&self, lane: Lane) -> bool {
        let faulty = self.liars.union(self.forgetful());
        faulty.without(lane.signer).len() <= self.roster.parameters().tolerated()
    }

    /// Whether honest members must agree on the slots of a lane.
    pub(super) fn promises_agreement(&self, lane: Lane) -> bool {
        self.liars.is_empty() || self.tolerates_faults(lane)
    }

    /// Whether only what was signed may be valid in a lane.
    pub(super) fn promises_no_forgery(&self, lane: Lane) -> bool {
        self.is_honest(lane.signer)
            && match self.roster.terms().policy {
                Policy::Sealed => true,
                Policy::Threshold => self.promises_agreement(lane),
                _ => self.liars.is_empty(),
            }
    }

    /// Whether the signatures of a lane must come out valid, unless they expire first.
    pub(super) fn promises_progress(&self, lane: Lane) -> bool {
        let outvoted = self.roster.terms().policy == Policy::Threshold
            && self.liars.len() <= self.roster.parameters().tolerated()
            && self.is_honest(lane.signer)
            && self.is_honest(lane.presenter);
        outvoted || self.liars.is_empty()
    }

    /// Whether the lost disk may have taken with it a slot that was used before the faults ended.
    pub(super) fn may_lose(&self, lane: Lane) -> bool {
        let outvoted =
            self.roster.terms().policy == Policy::Threshold && self.tolerates_faults(lane);
        let needed = |member| !outvoted || member == lane.signer || member == lane.presenter;
        self.forgetful().iter().any(needed)
    }
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (terms, receivers) = (self.roster.terms(), self.roster.parameters().receivers());
        let (policy, hash, count) = (terms.policy, terms.hash, self.requests.len());
        let version = match self.upgrade() {
            Some(_) => "1 and then 2".to_owned(),
            None => self.roster.version().to_string(),
        };
        let kind = self.sharing.map_or("signatures", |_| "calls");
        let (expiring, liars) = (if self.expiring { " expiring" } else { "" }, self.liars);
        write!(
            f,
            "N = {receivers}, {policy}, {hash}, version {version}, {count}{expiring} {kind}, liars {liars:?}"
        )
    }
}

impl Weather {
    fn draw(random: &mut ChaCha8Rng, members: &[MemberId]) -> Self {
        // Larger networks take more turns, and should not use up their faults at the start.
        let scale = 25.0 / members.len().pow(2) as f64;
        let mut chance = |on: f64| match random.random_bool(on) {
            true => scale * pick(random, &[0.002, 0.006, 0.02]),
            false => 0.0,
        };
        Self {
            crash: chance(0.5),
            cut: chance(0.35),
            partition: chance(0.2),
            congestion: chance(0.2),
            drought: chance(0.2),
            clock_jump: chance(0.3),
            meddling: 2.0 * chance(0.35),
            key_fault: 10.0 * chance(0.2),
            lag: pick(random, &[0.0, 0.01, 0.05, 0.3]),
            straggler: random.random_bool(0.25).then(|| pick(random, members)),
            bad_disk: random
                .random_bool(0.2)
                .then(|| (pick(random, members), pick(random, &[0.05, 0.3]))),
            bad_calendar: random
                .random_bool(0.15)
                .then(|| (pick(random, members), pick(random, &[0.02, 0.1]))),
            budget: pick(random, &[1, 2, 4, 8, 16]),
        }
    }
}

fn draw_settings(random: &mut ChaCha8Rng) -> Settings {
    let mut settings = Settings::default();
    settings.reserve_bits = pick(random, &[settings.reserve_bits, 1024]);
    settings.max_spare_slots = pick(random, &[settings.max_spare_slots, 2, 0]);
    settings.fetch_grace = pick(random, &[settings.fetch_grace, Duration::from_millis(5)]);
    settings.echo_interval = pick(random, &[settings.echo_interval, Duration::ZERO]);
    settings.stuck_after = Duration::from_millis(pick(random, &[3000, 3000, 200, 10]));
    settings.archive = random.random_bool(0.7);
    settings
}

/// `members` begins with the signer and the presenter of most signatures.
fn draw_liars(random: &mut ChaCha8Rng, roster: &Roster, members: &[MemberId]) -> MemberSet {
    let (t, policy) = (roster.parameters().tolerated(), roster.terms().policy);
    let liars = match random.random_range(0..20) {
        0..5 => &[],
        5..7 => &members[..1],
        7..10 => &members[..1 + t],
        10..14 => &members[1..1 + t.max(1)],
        14 => {
            return [&members[..1], &members[2..2 + t]]
                .concat()
                .into_iter()
                .collect();
        }
        15..18 if policy == Policy::Sealed => &members[1..members.len() - 1],
        _ => &members[2..2 + t],
    };
    liars.iter().copied().collect()
}
