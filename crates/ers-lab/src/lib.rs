//! The research side of ERS: the comparison in "Equivocation-resistant multiparty digital signature
//! for quantum networks" by Grasselli, Russo, De Falco, Pepe, Liorni and Proietti, made runnable.
//!
//! | module | job |
//! |---|---|
//! | [`plan`] | the cheapest parameters of each [`Protocol`], from the paper's lemmas |
//! | [`run`] | one honest signature, with the key that it really draws |
//! | [`attack`] | attacks on the running protocols, counted against their bounds |
//! | [`sim`] | the daemon's engines among faults and liars, replayed by a seed |
//! | [`chart`], [`write_figures`] | charts, and the paper's figures |
//! | [`size`] | sizes and rates as people type them |
//!
//! Keys here come from seeded generators, so that results repeat. Sign nothing real with this crate.

pub mod attack;
pub mod chart;
pub mod plan;
pub mod run;
pub mod sim;
pub mod size;

mod error;
mod figures;
mod lemmas;
mod model;
mod probability;
mod protocol;
mod quantity;
mod testnet;
mod verdict;

pub use error::Error;
pub use figures::write_figures;
pub use probability::Probability;
pub use protocol::Protocol;
pub use quantity::{Named, Quantity};
pub use verdict::Verdict;
