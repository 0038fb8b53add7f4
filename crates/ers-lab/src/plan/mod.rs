//! The planner: the cheapest parameters of each protocol, and the signature rate that links sustain.
//!
//! ```
//! use ers_lab::Protocol;
//! use ers_lab::plan::{Request, plan};
//!
//! let plan = plan(Protocol::ErsPaper, &Request::new(1_000_000, 2))?;
//! assert_eq!(plan.key_bits.0, 413.0);
//! # Ok::<(), ers_lab::Error>(())
//! ```

pub(crate) mod node;
pub(crate) mod optimise;
mod paper;

use serde::Serialize;

use crate::{Error, Named, Probability, Protocol, Quantity};

/// The paper's bound on the sum of all errors.
pub const DEFAULT_EPSILON: f64 = 1e-10;

/// Whether lengths are rounded up to whole bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Lengths {
    /// Whole bits, as any implementation needs them.
    Whole,
    /// Real numbers, as in the paper's figures. The node's policies have only whole lengths.
    Real,
}

impl Lengths {
    fn round(self, bits: f64) -> f64 {
        match self {
            Self::Whole => bits.ceil(),
            Self::Real => bits,
        }
    }
}

/// What a plan must provide.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Request {
    /// The length of the largest document.
    pub doc_bits: u64,
    /// The number of receivers, N.
    pub receivers: usize,
    /// The bound on the sum of all errors, from 1e-300 up to but not including 1.
    pub epsilon: f64,
    /// Whole or real-valued lengths.
    pub lengths: Lengths,
}

impl Request {
    /// A request for whole lengths at [`DEFAULT_EPSILON`].
    pub fn new(doc_bits: u64, receivers: usize) -> Self {
        Self {
            doc_bits,
            receivers,
            epsilon: DEFAULT_EPSILON,
            lengths: Lengths::Whole,
        }
    }

    /// Refuses what no protocol could provide.
    pub fn check(&self) -> Result<(), Error> {
        if !(1e-300..1.0).contains(&self.epsilon) {
            return Err(Error::OutOfRange {
                name: "epsilon",
                value: format!("{:?}", self.epsilon),
                allowed: "a probability of at least 1e-300 and below 1, such as 1e-10",
            });
        }
        if self.doc_bits == 0 {
            return Err(Error::OutOfRange {
                name: "the document's length",
                value: "0".to_owned(),
                allowed: "at least 1 bit",
            });
        }
        let most = crate::protocol::MAX_RECEIVERS;
        if !(2..=most).contains(&self.receivers) {
            return Err(Error::Receivers {
                subject: "a network",
                receivers: self.receivers,
                least: 2,
                most,
            });
        }
        Ok(())
    }
}

/// One protocol's cheapest parameters, and what they cost and guarantee.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Plan {
    /// The protocol.
    pub protocol: Protocol,
    /// The length of the largest document.
    pub doc_bits: u64,
    /// The number of receivers.
    pub receivers: usize,
    /// Whether the lengths below are whole.
    pub lengths: Lengths,
    /// The key that the busiest receiver spends on one signature: the paper's l_P.
    pub key_bits: Quantity,
    /// The signature's length: the paper's l_S.
    pub signature_bits: Quantity,
    /// The error bound that these parameters reach, which is the sum of `terms`.
    pub epsilon: Probability,
    /// The parameters, under the paper's symbols.
    pub parameters: Named<Quantity>,
    /// The terms of the error bound.
    pub terms: Named<Probability>,
    /// Bounds on further attacks, which the paper leaves out of epsilon.
    pub other_bounds: Named<Probability>,
    /// The key that one signature takes from each kind of link, both directions together.
    pub link_key_bits: Named<Quantity>,
    /// Under the repaired policies, the figures above are for a signature that is alone in the
    /// network. These are their limits when many signatures share each frame and its tag.
    pub batched: Option<Batched>,
    /// What a reader must know before relying on `epsilon` or `key_bits`.
    pub warnings: Vec<String>,
}

/// What one signature costs without its tags.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Batched {
    /// The key that the busiest receiver spends.
    pub key_bits: Quantity,
    /// The key taken from each kind of link.
    pub link_key_bits: Named<Quantity>,
}

/// The signature rate that links of one key rate sustain.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Throughput {
    /// Signatures a second, all from one signer to one presenter.
    pub signatures_per_second: f64,
    /// The kind of link that runs out of key first, as [`Plan::link_key_bits`] names it.
    pub limiting_link: String,
}

impl Throughput {
    fn of(link_key_bits: &Named<Quantity>, key_rate: f64) -> Self {
        let links = link_key_bits.iter().map(|(link, bits)| (link, bits.0));
        let busiest = links.reduce(|busiest, link| if link.1 > busiest.1 { link } else { busiest });
        let (link, bits) = busiest.unwrap_or_default();
        Self {
            signatures_per_second: key_rate / bits,
            limiting_link: link.to_owned(),
        }
    }
}

impl Plan {
    /// The signature rate when every link makes `key_rate` bits a second.
    pub fn throughput(&self, key_rate: f64) -> Throughput {
        Throughput::of(&self.link_key_bits, key_rate)
    }
}

impl Batched {
    /// The signature rate that batching approaches when every link makes `key_rate` bits a second.
    pub fn throughput(&self, key_rate: f64) -> Throughput {
        Throughput::of(&self.link_key_bits, key_rate)
    }
}

/// The parameters that spend the least key per receiver within the request's error bound.
pub fn plan(protocol: Protocol, request: &Request) -> Result<Plan, Error> {
    protocol.check_receivers(request.receivers)?;
    request.check()?;
    let plan = match protocol {
        Protocol::Ers | Protocol::ErsThreshold => return node::plan(protocol, request),
        Protocol::ErsPaper => optimise::ers_paper(request).map(|x| paper::ers_paper(&x, request)),
        Protocol::Yin => optimise::yin(request).map(|x| paper::yin(&x, request)),
        Protocol::GarciaCid => {
            optimise::garcia_cid(request).map(|x| paper::garcia_cid(&x, request))
        }
        Protocol::Amiri => optimise::amiri(request).map(|x| paper::amiri(&x, request)),
    };
    plan.ok_or_else(|| no_parameters(protocol))
}

pub(crate) fn no_parameters(protocol: Protocol) -> Error {
    Error::Unreachable {
        protocol,
        reason: "the search found no parameters".to_owned(),
    }
}
