//! The node's state for its operator.

use std::{sync::atomic::Ordering, time::Duration};

use ers_core::{
    Closure, LinkStatus, MemberId,
    ledger::{self, Page},
};

use super::{Service, notices::notices, surveys, upkeep};
use crate::{
    Error, KeyRate,
    api::{
        Damage, FaultReport, Lengths, Link, LinkState, Pending, ProblemCode, Status, StuckLane,
        warning,
    },
    driver::{Call, Driver},
    problem::Problem,
    turns::ONE_SIDED,
};

const MAX_PENDING: usize = 100;
/// Each stuck signature that is listed is read from the disk, on the engine's thread.
const MAX_STUCK: usize = 10;

/// What the engine's thread knows of one link.
struct Reading {
    link: LinkStatus,
    problem: Option<Problem>,
    warnings: Vec<String>,
    stated: Option<KeyRate>,
    measured: Option<KeyRate>,
}

impl Reading {
    fn of(driver: &Driver, now: Duration, peer: MemberId) -> Self {
        let (link, sources) = (driver.engine.link_status(peer), &driver.sources);
        let key_failure = link.key_failure.as_ref();
        let key_failure = key_failure
            .filter(|_| link.state != LinkState::Down)
            .map(|failure| {
                // The engine may refuse keys with which the source found no fault.
                let refused = || Problem::new(ProblemCode::KeySource, &failure.cause);
                sources.problem(peer, Call::Draw).unwrap_or_else(refused)
            });
        let closure = link.closure.as_ref().and_then(|closure| {
            match (closure, sources.problem(peer, Call::Fetch)) {
                (Closure::Lost, _) => None,
                (Closure::Fetch(_), Some(problem)) => Some(Problem {
                    text: closure.to_string(),
                    ..problem
                }),
                _ => Some(closure.into()),
            }
        });
        let warnings = sources.get(peer).map(|source| source.warnings());
        Self {
            problem: key_failure.or(closure),
            warnings: warnings.unwrap_or_default(),
            stated: driver.rates.stated(peer),
            measured: driver.rates.measured(now, peer),
            link,
        }
    }
}

impl Service {
    pub(crate) async fn status(&self) -> Result<Status, Error> {
        self.read_status(MAX_STUCK).await
    }

    /// The same with stuck signatures counted and not listed, for routes that machines poll.
    pub(crate) async fn brief_status(&self) -> Result<Status, Error> {
        self.read_status(0).await
    }

    async fn read_status(&self, max_stuck: usize) -> Result<Status, Error> {
        let (peers, now) = (self.roster.ids().without(self.me), self.clock.now().steady);
        let (
            (links, rate_limit),
            (pending, waiting_requests, lanes),
            (unheard, survey),
            damage,
            verdicts,
            faults,
            newest,
        ) = self
            .driver
            .query(move |driver| {
                let links: Vec<_> = peers
                    .iter()
                    .map(|peer| (peer, Reading::of(driver, now, peer)))
                    .collect();
                let newest = ledger::page(driver.engine.store(), Page::Before(u64::MAX), 1)?.pop();
                let mut pending = driver.engine.stuck(max_stuck)?;
                pending.extend(driver.engine.in_progress(MAX_PENDING - pending.len()));
                let damage = Damage {
                    unrepaired: driver.engine.damaged().len() as u64,
                    ..driver.audience.damage.clone()
                };
                Ok((
                    (links, driver.rates.in_force().cloned()),
                    (
                        pending,
                        driver.engine.waiting_requests(),
                        driver.engine.stuck_lanes(),
                    ),
                    (
                        driver.engine.unheard(),
                        surveys::describe(&driver.engine, false),
                    ),
                    damage,
                    driver.audience.verdicts,
                    driver.audience.faults.clone(),
                    newest,
                ))
            })
            .await?;

        let (terms, parameters) = (self.roster.terms(), self.roster.parameters());
        let links: Vec<Link> = links
            .into_iter()
            .map(|(peer, link)| self.link(peer, link))
            .collect();
        let pending = pending.iter().filter_map(|progress| {
            Some(Pending {
                info: progress.envelope.as_deref()?.into(),
                waiting: self.waiting(progress),
            })
        });
        let faults = faults
            .into_iter()
            .map(|((member, fault), count)| FaultReport {
                member: self.roster.name(member).clone(),
                fault: fault.to_string(),
                proven: fault.is_proven(),
                count,
            });
        let stuck_lanes = lanes.into_iter().map(|lane| StuckLane {
            signer: self.roster.name(lane.signer).clone(),
            presenter: self.roster.name(lane.presenter).clone(),
            signatures: lane.signatures as u64,
            full: lane.full,
        });
        let (archive, short) = self.archive().await?;
        let mut status = Status {
            member: self.roster.name(self.me).clone(),
            network: self.roster.network().clone(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            uptime_seconds: self.clock.now().steady.as_secs(),
            peak_memory_bytes: peak_memory_bytes(),
            ready: links.iter().all(|link| link.state == LinkState::Up),
            roster_version: self.roster.version() as u32,
            policy: terms.policy.to_string(),
            hash: terms.hash.to_string(),
            hash_backend: ers_hash::Backend::active().name().to_owned(),
            epsilon: parameters.error_bound().total(),
            lengths: Lengths {
                signature_bits: parameters.signature_bits(),
                delivery_tag_bits: parameters.delivery_tag_bits(),
                link_tag_bits: parameters.link_tag_bits(),
                opening_bits: parameters.opening_bits(),
                max_document_bytes: terms.max_document_bytes,
                tolerated: parameters.tolerated(),
            },
            key_bits_used: links.iter().map(|link| link.key_bits_used).sum(),
            reloads: self.reloader.reloads(),
            moving: upkeep::moving(
                &self.reloader.endpoints(),
                &self.traffic,
                peers.iter().zip(&links),
            ),
            links,
            rate_limit,
            verdicts,
            ledger_sequence: newest.map_or(0, |entry| entry.sequence),
            pending: pending.collect(),
            waiting_requests,
            stuck_lanes: stuck_lanes.collect(),
            damage,
            oldest_undecided: None,
            windows: Vec::new(),
            disk: None,
            certificates: Vec::new(),
            archive,
            notices: short,
            unheard: self.roster.names(unheard),
            survey,
            faults: faults.collect(),
            warning: warning(terms.policy),
        };
        status.notices = notices(&status);
        self.vitals.add_to(&mut status, &self.roster).await?;
        Ok(status)
    }

    fn link(&self, peer: MemberId, reading: Reading) -> Link {
        let Reading {
            link,
            problem,
            mut warnings,
            stated,
            measured,
        } = reading;
        let (traffic, usage, state) = (&self.traffic[peer.index()], link.usage, link.state);
        if traffic.turns_one_sided.load(Ordering::Relaxed) {
            warnings.push(ONE_SIDED.to_owned());
        }
        let keying = (state == LinkState::Keying)
            .then(|| Problem::new(ProblemCode::Keying, "waiting for both ends to draw key"));
        let problem = problem.or_else(|| traffic.problem()).or(keying);
        Link {
            peer: self.roster.name(peer).clone(),
            state,
            problem_code: problem.as_ref().map(|problem| problem.code),
            remedy: problem.as_ref().map(|problem| problem.remedy.clone()),
            problem: problem.map(|problem| problem.text),
            warnings,
            key_source: self.sources.get(&peer).cloned().unwrap_or_default(),
            dry: link.key_failure.is_some_and(|failure| failure.dry),
            stated_key_rate: stated.map(KeyRate::bits),
            measured_key_rate: measured.map(KeyRate::bits),
            clock_offset_seconds: link.clock_offset,
            backlog: 0,
            key_file: None,
            reserve_bits: link.reserve_bits,
            key_bits_drawn: usage.drawn_bits,
            key_bits_used: usage.used_bits(),
            setup_bits: usage.setup_bits,
            slot_bits: usage.slot_bits,
            tag_bits: usage.tag_bits,
            fingerprint_bits: usage.fingerprint_bits,
            epochs: link.epochs,
            bad_tags: link.bad_tags,
            frames_sent: usage.frames_sent,
            messages_sent: usage.messages_sent,
            bytes_sent: traffic.bytes_sent.load(Ordering::Relaxed),
            bytes_received: traffic.bytes_received.load(Ordering::Relaxed),
        }
    }
}

fn peak_memory_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.split_once("VmHWM:")?.1.split_whitespace().next()?;
    Some(kibibytes.parse::<u64>().ok()? << 10)
}
