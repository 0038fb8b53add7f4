//! One honest signature under any protocol, with the key that it really draws.
//!
//! ```
//! use ers_lab::run::Setup;
//! use ers_lab::{Protocol, Verdict};
//!
//! let document = b"pay 100 to the bearer";
//! let run = Setup::new(Protocol::Yin, document.len() as u64, 2, 1e-10)?.run(document, 1)?;
//! assert_eq!(run.observed.verdicts.get("p2"), Some(&Verdict::Valid));
//! assert_eq!(run.key_bits, run.formula_key_bits);
//! # Ok::<(), ers_lab::Error>(())
//! ```

mod engine;
mod paper;

use rand::SeedableRng;
use serde::Serialize;

use self::paper::Chosen;
use crate::model::Random;
use crate::plan::{Plan, Request, plan};
use crate::testnet::failure;
use crate::{Error, Named, Probability, Protocol, Quantity, Verdict};

/// The longest document of any run, which holds it in memory several times.
pub const MAX_DOCUMENT_BYTES: u64 = 1 << 30;

/// A run is refused if its estimate is longer.
const MAX_SECONDS: f64 = 120.0;

/// The speeds behind the estimate, for one core and an optimised build.
const BYTES_PER_SECOND: f64 = 1e9;
const HASHES_PER_SECOND: f64 = 2e6;

/// A run holds the document and a few messages that carry it.
const COPIES: f64 = 4.0;

/// A run that has its parameters and is small enough to finish.
#[derive(Debug)]
pub struct Setup {
    request: Request,
    plan: Plan,
    /// The parameters of one of the paper's protocols. The repaired policies run on the engine.
    chosen: Option<Chosen>,
}

/// What a run decided and spent.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Run {
    /// The protocol.
    pub protocol: Protocol,
    /// The document's length.
    pub doc_bits: u64,
    /// The planner's parameters for that length.
    pub parameters: Named<Quantity>,
    /// Their error bound.
    pub epsilon: Probability,
    /// What was observed.
    #[serde(flatten)]
    pub observed: Observed,
    /// The key that the busiest receiver drew.
    pub key_bits: u64,
    /// What the planner's formula gives for it.
    pub formula_key_bits: u64,
    /// The planner's warnings.
    pub warnings: Vec<String>,
}

/// What the parties of a run did. Receivers are named `p1` to `pN`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Observed {
    /// Each receiver's verdict.
    pub verdicts: Named<Verdict>,
    /// Under `amiri`, the level at which each receiver accepted.
    pub levels: Named<i64>,
    /// Under `amiri`, the outcome of a vote held after the key was counted.
    pub majority_vote: Option<Verdict>,
    /// The length of the signature that was sent.
    pub signature_bits: u64,
    /// The key that each receiver drew, over all its links.
    pub drawn_key_bits: Named<u64>,
    /// Each known reason why the busiest receiver's draw is not the formula's, and its bits.
    pub differences: Named<i64>,
}

impl Observed {
    /// `verdicts` and `drawn` are in the order of the receivers' ranks.
    fn new(
        verdicts: Vec<Option<Verdict>>,
        signature_bits: u64,
        drawn: Vec<u64>,
        differences: impl IntoIterator<Item = (&'static str, i64)>,
    ) -> Result<Self, Error> {
        let verdicts: Option<Vec<_>> = verdicts.into_iter().collect();
        let verdicts = verdicts.ok_or_else(|| failure("a receiver reached no verdict"))?;
        let differences = differences.into_iter().filter(|&(_, bits)| bits != 0);
        Ok(Self {
            verdicts: by_receiver(verdicts),
            levels: Named::default(),
            majority_vote: None,
            signature_bits,
            drawn_key_bits: by_receiver(drawn),
            differences: differences.collect(),
        })
    }
}

impl Setup {
    /// Plans a run on a document of this length, which need not have been read yet.
    pub fn new(
        protocol: Protocol,
        doc_bytes: u64,
        receivers: usize,
        epsilon: f64,
    ) -> Result<Self, Error> {
        let mut request = Request::new(doc_bytes.saturating_mul(8).max(1), receivers);
        request.epsilon = epsilon;
        let plan = plan(protocol, &request)?;
        let chosen = Chosen::new(protocol, &request)?;
        let hashes = chosen
            .as_ref()
            .map_or_else(|| engine::hashes(receivers), Chosen::hashes);
        let seconds =
            hashes as f64 * (doc_bytes as f64 / BYTES_PER_SECOND + 1.0 / HASHES_PER_SECOND);
        let memory_bytes = COPIES * doc_bytes as f64;
        if seconds > MAX_SECONDS || doc_bytes > MAX_DOCUMENT_BYTES {
            return Err(Error::TooLarge {
                protocol,
                hashes,
                seconds,
                memory_bytes,
            });
        }
        Ok(Self {
            request,
            plan,
            chosen,
        })
    }

    /// Signs and verifies the document. The seed fixes the simulated key and every choice.
    pub fn run(&self, document: &[u8], seed: u64) -> Result<Run, Error> {
        let doc_bits = 8 * document.len() as u64;
        if doc_bits > self.request.doc_bits {
            return Err(Error::OutOfRange {
                name: "the document's length in bytes",
                value: document.len().to_string(),
                allowed: "a document no longer than the run was planned for",
            });
        }
        let observed = match &self.chosen {
            Some(chosen) => chosen.run(document, &mut Random::seed_from_u64(seed))?,
            None => engine::run(self.plan.protocol, &self.request, document, seed)?,
        };
        let drawn = observed.drawn_key_bits.iter().map(|(_, &bits)| bits);
        Ok(Run {
            protocol: self.plan.protocol,
            doc_bits,
            parameters: self.plan.parameters.clone(),
            epsilon: self.plan.epsilon,
            key_bits: drawn.max().unwrap_or(0),
            formula_key_bits: self.plan.key_bits.0 as u64,
            warnings: self.plan.warnings.clone(),
            observed,
        })
    }
}

/// Names values after the receivers, in the order of their ranks.
fn by_receiver<T>(values: impl IntoIterator<Item = T>) -> Named<T> {
    (1..)
        .zip(values)
        .map(|(rank, value)| (format!("p{rank}"), value))
        .collect()
}
