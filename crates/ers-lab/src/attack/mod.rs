//! Attacks on the running protocols, counted and held against their bounds.
//!
//! ```
//! use ers_lab::Protocol;
//! use ers_lab::attack::{Attack, Options};
//!
//! let mut options = Options::default();
//! options.trials = Some(5);
//! assert_eq!(Attack::ReusedPolynomial.mount(Protocol::Yin, &options)?.successes, 5);
//! # Ok::<(), ers_lab::Error>(())
//! ```

mod amiri;
mod catalogue;
mod craft;
mod engine;
mod ers_paper;
mod tripartite;

use rand::SeedableRng;
use rayon::prelude::*;
use serde::Serialize;

pub use self::catalogue::Attack;
use crate::model::Random;
use crate::probability::confidence_interval;
use crate::{Error, Named, Probability, Protocol, Quantity};

/// The confidence of every interval in a [`Report`].
const CONFIDENCE: f64 = 0.99;

const MAX_TRIALS: u64 = 10_000_000;

/// What an attack leaves open. `None` stands for the attack's own default.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// How many attempts to make, each on fresh keys.
    pub trials: Option<u64>,
    /// The number of receivers.
    pub receivers: Option<usize>,
    /// The same seed gives the same count.
    pub seed: u64,
}

/// How often an attack worked.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The attack.
    pub attack: Attack,
    /// Its target.
    pub protocol: Protocol,
    /// The number of receivers.
    pub receivers: usize,
    /// What the attacker did.
    pub strategy: &'static str,
    /// The protocol's lengths.
    pub parameters: Named<Quantity>,
    /// The attempts made.
    pub trials: u64,
    /// The attempts that worked.
    pub successes: u64,
    /// The exact interval for the rate of success.
    pub interval: [f64; 2],
    /// That interval's confidence.
    pub confidence: f64,
    /// The bound claimed for one attempt.
    pub bound: Probability,
    /// Where that bound comes from.
    pub bound_source: &'static str,
    /// Other published bounds on the same event, by source.
    pub other_bounds: Named<Probability>,
    /// The sources of the bounds that lie below the whole interval.
    pub exceeded: Vec<String>,
}

/// One attempt on fresh keys, and whether it worked.
type Trial = Box<dyn Fn(&mut Random) -> Result<bool, Error> + Sync>;

/// An attack on one protocol, at fixed lengths.
struct Scenario {
    strategy: &'static str,
    parameters: Named<Quantity>,
    /// The bound's source and its value.
    bound: (&'static str, Probability),
    other_bounds: Vec<(&'static str, Probability)>,
    trial: Trial,
}

impl Attack {
    /// Mounts the attack again and again, on all cores, and counts.
    pub fn mount(self, protocol: Protocol, options: &Options) -> Result<Report, Error> {
        let receivers = self.receivers(protocol, options.receivers)?;
        let trials = options.trials.unwrap_or(self.default_trials());
        if !(1..=MAX_TRIALS).contains(&trials) {
            return Err(Error::OutOfRange {
                name: "the number of trials",
                value: trials.to_string(),
                allowed: "1 to 10000000 trials",
            });
        }
        let scenario = match (protocol, self) {
            (Protocol::Yin, _) => tripartite::yin(self)?,
            (Protocol::GarciaCid, _) => tripartite::garcia_cid(self),
            (Protocol::Amiri, _) => amiri::scenario(self, receivers)?,
            (Protocol::ErsPaper, Self::ShiftedKey) => ers_paper::shifted_key(receivers)?,
            (Protocol::ErsPaper, Self::Repudiation) => ers_paper::repudiation()?,
            _ => engine::scenario(self, protocol, receivers)?,
        };
        let attempt = |trial| {
            let mut random = Random::seed_from_u64(options.seed);
            random.set_stream(trial);
            (scenario.trial)(&mut random).map(u64::from)
        };
        let successes = (0..trials)
            .into_par_iter()
            .map(attempt)
            .sum::<Result<u64, Error>>()?;
        let interval = confidence_interval(successes, trials, CONFIDENCE);
        let bounds = [scenario.bound]
            .into_iter()
            .chain(scenario.other_bounds.clone());
        let exceeded = bounds.filter(|(_, bound)| bound.value() < interval[0]);
        Ok(Report {
            attack: self,
            protocol,
            receivers,
            strategy: scenario.strategy,
            parameters: scenario.parameters,
            trials,
            successes,
            interval,
            confidence: CONFIDENCE,
            bound: scenario.bound.1.capped(),
            bound_source: scenario.bound.0,
            other_bounds: scenario.other_bounds.into_iter().collect(),
            exceeded: exceeded.map(|(source, _)| source.to_owned()).collect(),
        })
    }
}
