//! The names of slots.

use std::{fmt, ops::RangeInclusive, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::{MemberId, Name, Roster, text::ParseError};

/// The random ID of one run of a signer, from its start to its stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct RunId(pub u64);

/// The name of the key material for one signature, written `signer:presenter:run:counter`.
/// It means the same under every roster.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SlotName {
    /// Who dealt the slot and signs with it.
    pub signer: Name,
    /// Who alone can start its verification.
    pub presenter: Name,
    /// The signer's run.
    pub run: RunId,
    /// The slot's place among those of this run and presenter.
    pub counter: u64,
}

impl SlotName {
    /// The key in tables that outlive a roster. Slots used in turn lie next to each other.
    pub(crate) fn key(&self) -> Vec<u8> {
        let (signer, presenter) = (
            self.signer.as_str().as_bytes(),
            self.presenter.as_str().as_bytes(),
        );
        [
            signer,
            b":",
            presenter,
            b":",
            &self.run.0.to_be_bytes(),
            &self.counter.to_be_bytes(),
        ]
        .concat()
    }

    pub(crate) fn from_key(key: &[u8]) -> Option<Self> {
        let mut parts = key.splitn(3, |&byte| byte == b':');
        let mut name = || std::str::from_utf8(parts.next()?).ok()?.parse().ok();
        let (signer, presenter) = (name()?, name()?);
        let (run, counter) = parts.next()?.split_first_chunk()?;
        Some(Self {
            signer,
            presenter,
            run: RunId(u64::from_be_bytes(*run)),
            counter: u64::from_be_bytes(counter.try_into().ok()?),
        })
    }

    pub(crate) fn id(&self, roster: &Roster) -> Option<SlotId> {
        SlotId::of(self, roster)
    }
}

impl fmt::Display for SlotName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}:{}:{:016x}:{}",
            self.signer, self.presenter, self.run.0, self.counter
        )
    }
}

impl FromStr for SlotName {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parse = || {
            let [signer, presenter, run, counter] = text.split(':').collect::<Vec<_>>()[..] else {
                return None;
            };
            Some(Self {
                signer: signer.parse().ok()?,
                presenter: presenter.parse().ok()?,
                run: RunId(u64::from_str_radix(run, 16).ok()?),
                counter: counter.parse().ok()?,
            })
        };
        parse().ok_or_else(|| ParseError::new("expected a slot such as p0:p1:00c0ffee00c0ffee:7"))
    }
}

/// A signer and a presenter. Limits are kept for each lane, so that a dishonest member can
/// clog only the lanes in which it plays one of the two parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Lane {
    /// The signer.
    pub signer: MemberId,
    /// The presenter.
    pub presenter: MemberId,
}

impl Lane {
    pub(crate) fn fits(self, roster: &Roster) -> bool {
        self.signer != self.presenter && roster.has(self.signer) && roster.has(self.presenter)
    }

    pub(crate) fn key(self) -> [u8; 2] {
        [self.signer.0, self.presenter.0]
    }

    /// Every slot name in the lane.
    pub(crate) fn slots(self) -> RangeInclusive<SlotId> {
        let slot = |n| SlotId {
            lane: self,
            run: RunId(n),
            counter: n,
        };
        slot(0)..=slot(u64::MAX)
    }

    /// Every slot name in one lane, or else in all.
    pub(crate) fn slots_of(lane: Option<Self>) -> RangeInclusive<SlotId> {
        let end = |n| Self {
            signer: MemberId(n),
            presenter: MemberId(n),
        };
        *lane.unwrap_or(end(0)).slots().start()..=*lane.unwrap_or(end(u8::MAX)).slots().end()
    }
}

/// A slot's name under one roster, as messages carry it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SlotId {
    /// The signer and presenter.
    pub lane: Lane,
    /// The signer's run.
    pub run: RunId,
    /// The slot's place among those of this run and lane.
    pub counter: u64,
}

impl SlotId {
    pub(crate) const KEY_BYTES: usize = 18;

    /// The short name under `roster`, if both parties are members of it.
    pub fn of(name: &SlotName, roster: &Roster) -> Option<Self> {
        let lane = Lane {
            signer: roster.find(&name.signer)?,
            presenter: roster.find(&name.presenter)?,
        };
        lane.fits(roster).then_some(Self {
            lane,
            run: name.run,
            counter: name.counter,
        })
    }

    /// The full name.
    ///
    /// # Panics
    /// If the slot belongs to another roster.
    pub fn name(self, roster: &Roster) -> SlotName {
        SlotName {
            signer: roster.name(self.lane.signer).clone(),
            presenter: roster.name(self.lane.presenter).clone(),
            run: self.run,
            counter: self.counter,
        }
    }

    /// The next name in the lane.
    pub(crate) fn successor(self) -> Option<Self> {
        let next = (u128::from(self.run.0) << 64 | u128::from(self.counter)).checked_add(1)?;
        let (run, counter) = (RunId((next >> 64) as u64), next as u64);
        Some(Self {
            run,
            counter,
            ..self
        })
    }

    /// The key in tables that belong to one roster. Keys sort as the slots do.
    pub(crate) fn key(self) -> Vec<u8> {
        [
            &self.lane.key()[..],
            &self.run.0.to_be_bytes(),
            &self.counter.to_be_bytes(),
        ]
        .concat()
    }

    pub(crate) fn from_key(key: &[u8]) -> Option<Self> {
        let (&[signer, presenter], rest) = key.split_first_chunk()?;
        let (run, counter) = rest.split_first_chunk()?;
        Some(Self {
            lane: Lane {
                signer: MemberId(signer),
                presenter: MemberId(presenter),
            },
            run: RunId(u64::from_be_bytes(*run)),
            counter: u64::from_be_bytes(counter.try_into().ok()?),
        })
    }
}
