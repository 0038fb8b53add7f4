//! How the signer deals a hash key, and how receivers put it together and check it.

mod polynomial;
mod sealed;
mod threshold;

use std::{collections::BTreeMap, io};

use serde::{Deserialize, Serialize};

pub(crate) use self::{sealed::Sealed, threshold::Threshold};
use super::{
    bracha::{Delivered, Quorums, tolerated},
    receiver::BodyId,
    secret::{CheckKey, OneTime, Share},
};
use crate::{Bits, Entropy, MemberId};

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

    #[cfg(feature = "testnet")]
    pub(crate) fn number(self) -> u8 {
        self.0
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
pub struct Part {
    /// What it sends to the presenter in step 2.4.
    share: Share,
    /// Under `sealed`, its point and the value there, which it never reveals.
    seal: CheckKey,
}

impl Part {
    fn unsealed(share: Bits) -> Self {
        let (share, seal) = (Share(share), CheckKey::default());
        Self { share, seal }
    }

    /// The share, for a receiver that has delivered the body. The engine cannot call this.
    pub(super) fn reveal(&self, _: Delivered<BodyId>) -> Bits {
        self.share.0.clone()
    }

    /// The same for tests.
    ///
    /// ```
    /// # use ers_core::{Bits, testnet::{BodyId, Broadcast, Part}};
    /// fn share(part: &Part, body: &Broadcast<BodyId>) -> Option<Bits> {
    ///     Some(part.reveal_after(body.delivery()?))
    /// }
    /// ```
    ///
    /// Nothing else makes that proof, so a share cannot leave with an ECHO:
    ///
    /// ```compile_fail,E0423
    /// # use ers_core::{Bits, testnet::{BodyId, Broadcast, Delivered, Part}};
    /// fn share(part: &Part, body: &Broadcast<BodyId>) -> Option<Bits> {
    ///     Some(part.reveal_after(Delivered(*body.echoed()?)))
    /// }
    /// ```
    #[cfg(feature = "testnet")]
    pub fn reveal_after(&self, delivered: Delivered<BodyId>) -> Bits {
        self.reveal(delivered)
    }

    #[cfg(feature = "testnet")]
    pub(crate) fn expose(&self) -> (Bits, Bits) {
        (self.share.0.clone(), self.seal.expose())
    }
}

/// One new slot at the signer. Each list is by rank, or empty.
#[derive(Default)]
pub(crate) struct Deal {
    /// X_s.
    pub(crate) key: OneTime,
    /// What each receiver must get now. It belongs to key that was taken, so it is sent only once.
    pub(crate) seals: Vec<Bits>,
    /// What each receiver can get at any time, under a pad of [`Scheme::key_bits`].
    pub(crate) shares: Vec<Share>,
}

/// A policy at fixed lengths.
#[derive(Clone, Debug)]
pub(crate) enum Scheme {
    Sealed(Sealed),
    Threshold(Threshold),
    Paper { receivers: u32, key_bits: u32 },
}

impl Scheme {
    /// Whether the paper is followed to the letter: each vote carries the whole body, and the
    /// presenter sends an ECHO besides its SEND. Otherwise votes carry fingerprints.
    pub(crate) fn votes_in_full(&self) -> bool {
        matches!(self, Self::Paper { .. })
    }

    /// False for the paper's direct form, in which two receivers exchange three messages.
    pub(crate) fn has_votes(&self) -> bool {
        !matches!(self, Self::Paper { receivers: 2, .. })
    }

    /// Whether a deal that a receiver has missed can be sent again: see [`Deal::shares`].
    pub(crate) fn deals_again(&self) -> bool {
        matches!(self, Self::Threshold(_))
    }

    fn receivers(&self) -> usize {
        match self {
            Self::Sealed(Sealed { receivers, .. })
            | Self::Threshold(Threshold { receivers, .. })
            | Self::Paper { receivers, .. } => *receivers as usize,
        }
    }

    /// The policy, N, the width of a word and the length of X_s.
    #[cfg(feature = "testnet")]
    pub(crate) fn describe(&self) -> String {
        let zeros = Bits::zeros(self.opening_bits());
        let (policy, secret) = match self {
            Self::Sealed(sealed) => ("sealed", sealed.secret(&zeros)),
            Self::Threshold(threshold) => ("threshold", threshold.secret(&zeros)),
            Self::Paper { .. } => ("paper", zeros),
        };
        let (receivers, width) = (self.receivers(), self.word_bits());
        format!("{policy} {receivers} {width} {}", secret.len())
    }

    /// What a slot takes from the key of the signer and each receiver.
    pub(crate) fn key_bits(&self) -> u32 {
        match self {
            Self::Sealed(sealed) => sealed.key_bits(),
            Self::Threshold(_) | Self::Paper { .. } => self.share_bits(),
        }
    }

    /// The length of what follows the tag in a signature.
    pub(crate) fn masked_key_bits(&self) -> u32 {
        match self {
            Self::Paper { key_bits, .. } => *key_bits,
            Self::Sealed(_) | Self::Threshold(_) => 0,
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

    /// The length of what the signer sends to each receiver: a seal, or an encrypted share.
    pub(crate) fn dealt_bits(&self) -> u32 {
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
        if !self.has_votes() {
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
            _ if !self.has_votes() => self.body_quorums(),
            // Any honest READY must go back to every honest seal.
            Self::Sealed(_) => Quorums {
                echo: self.receivers(),
                ..quorums
            },
            Self::Threshold(_) | Self::Paper { .. } => quorums,
        }
    }

    /// The signer's side of the deal. `link_keys` takes [`Self::key_bits`] from each receiver's link.
    pub(crate) fn deal(
        &self,
        link_keys: impl FnOnce() -> Vec<OneTime>,
        entropy: &mut dyn Entropy,
    ) -> io::Result<Deal> {
        Ok(match self {
            Self::Sealed(sealed) => sealed.deal(link_keys()),
            Self::Threshold(threshold) => threshold.deal(entropy.secret(self.opening_bits())?),
            Self::Paper { .. } => Deal {
                key: (link_keys().into_iter().reduce(OneTime::xor)).unwrap_or_default(),
                seals: vec![Bits::default(); self.receivers()],
                shares: Vec::new(),
            },
        })
    }

    /// The receiver's side of the deal. `dealt` has [`Self::dealt_bits`].
    pub(crate) fn accept(&self, key: OneTime, dealt: &Bits) -> Part {
        match self {
            Self::Sealed(sealed) => sealed.accept(key, dealt),
            Self::Threshold(_) => Part::unsealed(key.encrypt(dealt)),
            Self::Paper { .. } => Part::unsealed(key.spend()),
        }
    }

    /// Step 2.1: the key to hash under, and what follows the tag. The repaired policies hash under
    /// X_s itself, which leaves no masked key to shift.
    pub(crate) fn hash_key(
        &self,
        slot_key: OneTime,
        entropy: &mut dyn Entropy,
    ) -> io::Result<(OneTime, Bits)> {
        let Self::Paper { key_bits, .. } = self else {
            return Ok((slot_key, Bits::default()));
        };
        let hash_key = entropy.bits(*key_bits)?;
        let masked_key = slot_key.encrypt(&hash_key);
        Ok((OneTime::new(hash_key), masked_key))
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
            Self::Threshold(threshold) => threshold.share_at(opening, rank) == part.share.0,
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

fn xor_all<'a>(len: u32, parts: impl IntoIterator<Item = &'a Bits>) -> Bits {
    parts
        .into_iter()
        .fold(Bits::zeros(len), |sum, part| sum.xor(part))
}

#[cfg(test)]
mod tests;
#[cfg(test)]
mod toy;
#[cfg(test)]
mod vectors;
