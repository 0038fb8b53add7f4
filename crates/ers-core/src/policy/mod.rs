//! How the signer deals a hash key, and how receivers put it together and check it.

mod polynomial;
mod sealed;
mod threshold;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub(crate) use self::{sealed::Sealed, threshold::Threshold};
use crate::{
    MemberId,
    bits::{Bits, Secret},
    bracha::{Quorums, tolerated},
};

/// A receiver's place from 1 to N among the members other than the signer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank(u8);

impl Rank {
    pub(crate) fn of(receiver: MemberId, signer: MemberId) -> Self {
        Self(if receiver < signer {
            receiver.0 + 1
        } else {
            receiver.0
        })
    }

    pub(crate) fn member(self, signer: MemberId) -> MemberId {
        MemberId(if self.0 <= signer.0 {
            self.0 - 1
        } else {
            self.0
        })
    }
}

/// A receiver's part of one slot.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Part {
    /// What it sends to the presenter in step 2.4.
    share: Secret,
    /// Under `sealed`, its point and the value there, which it never reveals.
    check: Secret,
}

impl Part {
    /// The share, for a receiver whose delivered document is durable.
    pub(crate) fn reveal(&self) -> Bits {
        self.share.peek().clone()
    }

    #[cfg(feature = "testnet")]
    pub(crate) fn expose(&self) -> (Bits, Bits) {
        (self.reveal(), self.check.peek().clone())
    }
}

/// A policy at fixed lengths.
#[derive(Clone, Debug)]
pub(crate) enum Scheme {
    Sealed(Sealed),
    Threshold(Threshold),
    Paper { receivers: u32, key_bits: u32 },
}

impl Scheme {
    pub(crate) fn is_paper(&self) -> bool {
        matches!(self, Self::Paper { .. })
    }

    /// Whether this is the paper's three-message form, which has no broadcast.
    pub(crate) fn is_direct(&self) -> bool {
        matches!(self, Self::Paper { receivers: 2, .. })
    }

    fn receivers(&self) -> usize {
        match self {
            Self::Sealed(Sealed { receivers, .. })
            | Self::Threshold(Threshold { receivers, .. })
            | Self::Paper { receivers, .. } => *receivers as usize,
        }
    }

    /// What a slot takes from the key of the signer and each receiver.
    pub(crate) fn key_bits(&self) -> u32 {
        match self {
            Self::Sealed(sealed) => sealed.key_bits(),
            Self::Threshold(_) | Self::Paper { .. } => self.share_bits(),
        }
    }

    pub(crate) fn word_bits(&self) -> u32 {
        match self {
            Self::Sealed(Sealed { field, .. }) | Self::Threshold(Threshold { field, .. }) => {
                field.degree()
            }
            Self::Paper { .. } => 1,
        }
    }

    /// The length of what the signer sends to each receiver.
    pub(crate) fn seal_bits(&self) -> u32 {
        match self {
            Self::Sealed(_) => self.word_bits(),
            Self::Threshold(_) => self.share_bits(),
            Self::Paper { .. } => 0,
        }
    }

    pub(crate) fn share_bits(&self) -> u32 {
        match self {
            Self::Sealed(sealed) => sealed.polynomial_bits(),
            Self::Threshold(threshold) => threshold.share_bits(),
            Self::Paper { key_bits, .. } => *key_bits,
        }
    }

    pub(crate) fn opening_bits(&self) -> u32 {
        match self {
            Self::Threshold(threshold) => threshold.opening_bits(),
            Self::Sealed(_) | Self::Paper { .. } => self.share_bits(),
        }
    }

    /// The receivers that must have stored a slot before the signer uses it.
    pub(crate) fn confirmations(&self) -> usize {
        let n = self.receivers();
        if matches!(self, Self::Threshold(_)) {
            n - tolerated(n)
        } else {
            n
        }
    }

    pub(crate) fn body_quorums(&self) -> Quorums {
        if self.is_direct() {
            Quorums {
                echo: 1,
                amplify: 1,
                deliver: 1,
            }
        } else {
            let quorums = Quorums::new(self.receivers());
            // With t = 0 one READY would be enough, and any receiver could start another's slot.
            Quorums {
                amplify: quorums.amplify.max(2),
                ..quorums
            }
        }
    }

    pub(crate) fn opening_quorums(&self) -> Quorums {
        let quorums = Quorums::new(self.receivers());
        match self {
            _ if self.is_direct() => self.body_quorums(),
            // Any honest READY must go back to every honest seal.
            Self::Sealed(_) => Quorums {
                echo: self.receivers(),
                ..quorums
            },
            Self::Threshold(_) | Self::Paper { .. } => quorums,
        }
    }

    /// The receiver's side of the deal. `seal` has [`Self::seal_bits`].
    pub(crate) fn accept(&self, key: Secret, seal: &Bits) -> Part {
        match self {
            Self::Sealed(sealed) => sealed.accept(key, seal),
            Self::Threshold(_) => Part {
                share: Secret::new(key.cover(seal)),
                check: Secret::default(),
            },
            Self::Paper { .. } => Part {
                share: key,
                check: Secret::default(),
            },
        }
    }

    /// Step 2.5: the opening, once there are enough shares, and whose shares do not fit it.
    pub(crate) fn combine(&self, shares: &BTreeMap<Rank, Bits>) -> Option<(Bits, Vec<Rank>)> {
        match self {
            Self::Threshold(threshold) => threshold.decode(shares),
            Self::Sealed(_) | Self::Paper { .. } => (shares.len() == self.receivers())
                .then(|| (xor_all(self.share_bits(), shares.values()), Vec::new())),
        }
    }

    /// Whether a receiver may echo `opening`.
    pub(crate) fn vouches(&self, part: &Part, rank: Rank, opening: &Bits) -> bool {
        match self {
            Self::Sealed(sealed) => sealed.matches(part, opening),
            Self::Threshold(threshold) => threshold.share_at(opening, rank) == *part.share.peek(),
            Self::Paper { .. } => true,
        }
    }

    /// Step 2.6: X_s from a delivered opening, if this receiver may rely on it.
    pub(crate) fn opened_key(&self, part: Option<&Part>, opening: &Bits) -> Option<Bits> {
        match self {
            Self::Sealed(sealed) => sealed
                .matches(part?, opening)
                .then(|| sealed.secret(opening)),
            Self::Threshold(threshold) => Some(threshold.secret(opening)),
            Self::Paper { .. } => Some(opening.clone()),
        }
    }
}

/// The deal of the `paper` policy: X_s is the XOR of all X_i, and nothing is sent.
pub(crate) fn deal_unsealed(key_bits: u32, keys: Vec<Secret>) -> (Secret, Vec<Bits>) {
    let keys: Vec<Bits> = keys.into_iter().map(Secret::spend).collect();
    (
        Secret::new(xor_all(key_bits, &keys)),
        vec![Bits::default(); keys.len()],
    )
}

fn xor_all<'a>(len: u32, parts: impl IntoIterator<Item = &'a Bits>) -> Bits {
    parts
        .into_iter()
        .fold(Bits::zeros(len), |sum, part| sum.xor(part))
}

#[cfg(test)]
mod tests;
