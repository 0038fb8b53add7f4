//! The research side of ERS: the comparison in "Equivocation-resistant multiparty digital signature
//! for quantum networks" by Grasselli, Russo, De Falco, Pepe, Liorni and Proietti, made runnable.
//!
//! | item | job |
//! |---|---|
//! | [`plan`] | the cheapest parameters of each [`Protocol`], from the paper's lemmas |
//! | [`run`] | one honest signature, with the key that it really draws |
//! | [`attack`] | attacks on the running protocols, counted against their bounds |
//! | [`sim`] | the daemon's engines among faults and liars, replayed by a seed |
//! | [`figures()`] | the paper's figures |
//!
//! Keys here come from seeded generators, so that results repeat. Sign nothing real with this crate.

pub mod attack;
// For `ers bench`. It is no part of the API, and may change in any release.
#[doc(hidden)]
pub mod chart;
pub mod plan;
pub mod run;
pub mod sim;

mod error;
mod figures;
mod lemmas;
mod model;
mod probability;
mod protocol;
mod quantity;
mod testnet;

pub use error::Error;
pub use ers_core::Verdict;
pub use figures::figures;
pub use probability::Probability;
pub use protocol::Protocol;
pub use quantity::{Named, Quantity};
