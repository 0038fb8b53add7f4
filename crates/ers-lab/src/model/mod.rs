//! The paper's four protocols as state machines on its Wegman-Carter channels.
//!
//! Party 0 signs, and parties 1 to N receive. Each sees only its own keys and messages. The shared
//! keys come from a seeded generator that stands in for QKD: they protect nothing and are not wiped.

pub(crate) mod amiri;
pub(crate) mod bits;
pub(crate) mod channel;
pub(crate) mod ers_paper;
pub(crate) mod garcia_cid;
pub(crate) mod hashing;
pub(crate) mod network;
pub(crate) mod yin;

use rand::SeedableRng;

use crate::Verdict;

/// The source of simulated key and of every party's own choices.
pub(crate) type Random = rand_chacha::ChaCha8Rng;

/// The signer's number among the parties.
pub(crate) const SIGNER: usize = 0;

/// The verdict of a receiver whose check has passed or failed.
fn verdict_of(accepted: bool) -> Verdict {
    if accepted {
        Verdict::Valid
    } else {
        Verdict::Invalid
    }
}

/// A generator of its own for one party or link.
fn fork(random: &mut Random) -> Random {
    Random::from_rng(random)
}
