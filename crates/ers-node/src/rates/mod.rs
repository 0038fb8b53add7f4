//! The limit on each signer's first ECHOs, derived from the links' key rates so that a flooding
//! member takes only a part of any link.

mod drain;
#[cfg(test)]
mod floods;
mod key_rate;
mod meter;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, time::Duration};

use ers_core::{Engine, MemberId, Roster, Settings};

pub use self::key_rate::KeyRate;
pub(crate) use self::meter::Answer;
use self::{drain::Drain, meter::Meter};
use crate::{
    Limits,
    api::{Basis, RateLimit},
};

/// It leaves a signer nearly three slots a second at 3 kbit/s with four receivers.
const FLOOD_PERCENT: u8 = 65;

/// How long a measurement limits signers. The limit ends the shortage that showed the rate, so
/// only lifting it can show that a link has become faster.
const HEEDED_FOR: Duration = Duration::from_secs(120);
/// How long a measurement is shown.
const SHOWN_FOR: Duration = Duration::from_secs(3600);
/// No measurement leaves a signer fewer slots a second.
const LEAST_MEASURED: f64 = 1.0;
/// How often the limit follows the measurements.
const REVIEW: Duration = Duration::from_secs(1);

struct Link {
    stated: Option<KeyRate>,
    meter: Meter,
}

/// What a node knows of its links' key rates, and the limit that follows.
pub(crate) struct Rates {
    links: BTreeMap<MemberId, Link>,
    drain: Drain,
    flood_percent: u8,
    lane_per_second: f64,
    /// So many of the slowest measurements are ignored, since a dishonest peer can make its own
    /// link look as slow as it likes. `None` if the operator has chosen a limit, and all are.
    distrusted: Option<usize>,
    in_force: Option<RateLimit>,
    next_review: Duration,
}

impl Rates {
    pub(crate) fn new(roster: &Roster, me: MemberId, limits: &Limits, settings: &Settings) -> Self {
        let link = |peer| {
            let own = limits.peer_key_rates.get(roster.name(peer));
            let (stated, meter) = (own.copied().or(limits.key_rate), Meter::default());
            (peer, Link { stated, meter })
        };
        let (parameters, chosen) = (roster.parameters(), limits.presentations_per_second);
        Self {
            links: roster.ids().without(me).iter().map(link).collect(),
            drain: Drain::of(parameters),
            flood_percent: limits.flood_percent.unwrap_or(FLOOD_PERCENT),
            lane_per_second: chosen.map_or(1.0 / settings.echo_interval.as_secs_f64(), |n| {
                n.get().into()
            }),
            distrusted: chosen.is_none().then(|| parameters.tolerated().max(1)),
            in_force: None,
            next_review: Duration::ZERO,
        }
    }

    /// Takes the stated rates and limits of `new`, and keeps the measurements.
    pub(crate) fn restate(&mut self, new: Self) {
        let old = std::mem::replace(self, new);
        self.in_force = old.in_force;
        for (link, old) in self.links.values_mut().zip(old.links.into_values()) {
            link.meter = old.meter;
        }
    }

    pub(crate) fn note(&mut self, now: Duration, peer: MemberId, answer: Answer) {
        if let Some(link) = self.links.get_mut(&peer) {
            link.meter.note(now, answer);
        }
    }

    pub(crate) fn stated(&self, peer: MemberId) -> Option<KeyRate> {
        self.links.get(&peer)?.stated
    }

    pub(crate) fn measured(&self, now: Duration, peer: MemberId) -> Option<KeyRate> {
        self.links.get(&peer)?.meter.rate(now, SHOWN_FOR)
    }

    /// The limit that the engine has been given.
    pub(crate) fn in_force(&self) -> Option<&RateLimit> {
        self.in_force.as_ref()
    }

    /// Brings the engine's limit up to date.
    pub(crate) fn review(&mut self, now: Duration, engine: &mut Engine) {
        if now < self.next_review {
            return;
        }
        self.next_review = now + REVIEW;
        let limit = self.limit(now);
        let rate = limit.signer_per_second;
        let interval = rate.map_or(Duration::ZERO, |rate| Duration::from_secs_f64(1.0 / rate));
        // A burst is worth a second, so that a fast limit is not held to the timers' precision.
        let burst = Settings::default()
            .signer_burst
            .max(rate.unwrap_or(0.0) as u32);
        engine.set_signer_limit(interval, burst);
        let basis = self.in_force.as_ref().map_or(Basis::None, |old| old.basis);
        if basis != limit.basis {
            let (basis, key_rate) = (limit.basis, limit.key_rate);
            tracing::info!(
                ?basis,
                key_rate,
                slots_per_second = rate,
                "limit for each signer"
            );
        }
        self.in_force = Some(limit);
    }

    fn limit(&self, now: Duration) -> RateLimit {
        let part = f64::from(self.flood_percent) / 100.0;
        let afforded = |rate: KeyRate| part * rate.bits() as f64 / self.drain.by_signer;
        let stated = self.links.values().filter_map(|link| link.stated).min();
        let stated = stated.map(|rate| (Basis::Stated, rate, afforded(rate)));
        let measured = self.slowest_trusted(now);
        let measured =
            measured.map(|rate| (Basis::Measured, rate, afforded(rate).max(LEAST_MEASURED)));
        let tightest = stated
            .into_iter()
            .chain(measured)
            .min_by(|a, b| a.2.total_cmp(&b.2));

        let signer_per_second = tightest.map(|(.., per_second)| per_second);
        let by_signer = signer_per_second.unwrap_or(f64::INFINITY) * self.drain.by_signer;
        let flood_bits = by_signer.min(self.lane_per_second * self.drain.by_lanes);
        RateLimit {
            signer_per_second,
            lane_per_second: self.lane_per_second,
            basis: tightest.map_or(Basis::None, |(basis, ..)| basis),
            key_rate: tightest.map(|(_, rate, _)| rate.bits()),
            flood_percent: self.flood_percent,
            flood_bits_per_second: flood_bits.round() as u64,
        }
    }

    /// Among the links without a stated rate, the slowest measurement that an honest link confirms.
    fn slowest_trusted(&self, now: Duration) -> Option<KeyRate> {
        let unstated = self.links.values().filter(|link| link.stated.is_none());
        let mut rates =
            Vec::from_iter(unstated.filter_map(|link| link.meter.rate(now, HEEDED_FOR)));
        rates.sort();
        rates.get(self.distrusted?).copied()
    }
}
