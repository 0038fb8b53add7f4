//! Bracha's reliable broadcast, as one party's tally of the votes in one broadcast.
//!
//! The caller decides whether to echo, and carries the votes. A party delivers only the value for
//! which it sent READY itself. With at most t liars that is the only value it could deliver anyway.

use std::marker::PhantomData;

use serde::{Deserialize, Serialize};

use crate::{MemberId, MemberSet};

/// t, the number of dishonest parties that a broadcast among `parties` tolerates.
pub(crate) fn tolerated(parties: usize) -> usize {
    parties.saturating_sub(1) / 3
}

/// How many votes each step takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Quorums {
    /// The ECHOs that make a party send READY.
    pub echo: usize,
    /// The READYs that make a party send READY.
    pub amplify: usize,
    /// The READYs that make a party deliver.
    pub deliver: usize,
}

impl Quorums {
    /// Bracha's thresholds among `parties`.
    pub fn new(parties: usize) -> Self {
        let t = tolerated(parties);
        Self {
            echo: (parties + t + 1).div_ceil(2),
            amplify: t + 1,
            deliver: 2 * t + 1,
        }
    }
}

/// A party voted for two values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Conflict;

/// Shows that a broadcast has delivered this value. Only [`Broadcast::delivery`] makes one.
#[derive(Clone, Copy, Debug)]
pub struct Delivered<V>(V);

impl<V> Delivered<V> {
    /// The value.
    pub fn value(self) -> V {
        self.0
    }
}

/// A party's own part in one broadcast. Its layout is part of the store's format.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct OwnVotes<V> {
    pub(crate) echoed: Option<V>,
    pub(crate) readied: Option<V>,
    pub(crate) delivered: bool,
}

impl<V: Clone> OwnVotes<V> {
    /// What is left of a finished broadcast: the READY, and the `sender`'s ECHO.
    pub(super) fn delivered(value: V, sender: bool) -> Self {
        Self {
            echoed: sender.then(|| value.clone()),
            readied: Some(value),
            delivered: true,
        }
    }
}

/// The votes of one kind. Each party has one: a repeat is ignored and another value is a conflict.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Tally<V>(Vec<(V, MemberSet)>);

impl<V> Default for Tally<V> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<V: PartialEq> Tally<V> {
    /// Counts a vote.
    pub fn record(&mut self, from: MemberId, value: V) -> Result<(), Conflict> {
        if let Some(earlier) = self.vote_of(from) {
            return if *earlier == value {
                Ok(())
            } else {
                Err(Conflict)
            };
        }
        match self.0.iter_mut().find(|(known, _)| *known == value) {
            Some((_, voters)) => _ = voters.insert(from),
            None => {
                // There is seldom a second value.
                self.0.reserve_exact(1);
                self.0.push((value, MemberSet::from_iter([from])));
            }
        }
        Ok(())
    }

    /// What a party voted for.
    pub fn vote_of(&self, party: MemberId) -> Option<&V> {
        self.0
            .iter()
            .find(|(_, voters)| voters.contains(party))
            .map(|(value, _)| value)
    }

    /// Everyone who has voted.
    pub fn voters(&self) -> MemberSet {
        self.0
            .iter()
            .fold(MemberSet::default(), |all, (_, voters)| all.union(*voters))
    }

    /// Each vote.
    pub(super) fn votes(&self) -> impl Iterator<Item = (MemberId, V)>
    where
        V: Clone,
    {
        self.0
            .iter()
            .flat_map(|(value, voters)| voters.iter().map(|voter| (voter, value.clone())))
    }

    /// A value with at least `quorum` votes.
    pub fn reaching(&self, quorum: usize) -> Option<&V> {
        self.0
            .iter()
            .find(|(_, voters)| voters.len() >= quorum)
            .map(|(value, _)| value)
    }

    fn count(&self, value: &V) -> usize {
        self.0
            .iter()
            .find(|(known, _)| known == value)
            .map_or(0, |(_, voters)| voters.len())
    }

    fn withdraw(&mut self, party: MemberId) {
        self.0.retain_mut(|(_, voters)| {
            voters.remove(party);
            !voters.is_empty()
        });
    }
}

/// One party's view of one broadcast. The party can vote only by showing a `Permit`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Broadcast<V, Permit = ()> {
    me: MemberId,
    quorums: Quorums,
    echoes: Tally<V>,
    readies: Tally<V>,
    delivered: bool,
    permit: PhantomData<Permit>,
}

impl<V: Clone + PartialEq, Permit> Broadcast<V, Permit> {
    /// A broadcast without votes, as seen by `me`.
    pub fn new(me: MemberId, quorums: Quorums) -> Self {
        Self {
            me,
            quorums,
            echoes: Tally::default(),
            readies: Tally::default(),
            delivered: false,
            permit: PhantomData,
        }
    }

    /// Counts another party's ECHO.
    pub fn on_echo(&mut self, from: MemberId, value: V) -> Result<(), Conflict> {
        if from == self.me {
            Ok(())
        } else {
            self.echoes.record(from, value)
        }
    }

    /// Counts another party's READY.
    pub fn on_ready(&mut self, from: MemberId, value: V) -> Result<(), Conflict> {
        if from == self.me {
            Ok(())
        } else {
            self.readies.record(from, value)
        }
    }

    /// Casts this party's ECHO. False if it has cast one already, which stands.
    pub fn echo(&mut self, value: V, _: Permit) -> bool {
        self.echoed().is_none() && self.echoes.record(self.me, value).is_ok()
    }

    /// Casts READY and delivers, as far as the votes allow. Says whether it did either.
    #[must_use]
    pub fn step(&mut self, _: Permit) -> bool {
        let before = (self.readied().is_some(), self.delivered);
        let due = || {
            (self.echoes.reaching(self.quorums.echo))
                .or(self.readies.reaching(self.quorums.amplify))
        };
        if let Some(value) = self.readied().is_none().then(due).flatten().cloned() {
            // There is no earlier READY of ours to conflict with.
            _ = self.readies.record(self.me, value);
        }
        let readies = self.readied().map(|value| self.readies.count(value));
        self.delivered |= readies >= Some(self.quorums.deliver);
        before != (self.readied().is_some(), self.delivered)
    }

    /// The ECHOs, this party's own among them.
    pub fn echoes(&self) -> &Tally<V> {
        &self.echoes
    }

    /// The READYs, this party's own among them.
    pub fn readies(&self) -> &Tally<V> {
        &self.readies
    }

    /// Both, for a model checker that merges states.
    #[cfg(feature = "testnet")]
    pub fn tallies_mut(&mut self) -> (&mut Tally<V>, &mut Tally<V>) {
        (&mut self.echoes, &mut self.readies)
    }

    /// Who has cast the kind of vote that this party now waits for.
    pub(crate) fn latest_voters(&self) -> MemberSet {
        self.readied()
            .map_or(&self.echoes, |_| &self.readies)
            .voters()
    }

    /// The value that this party echoed.
    pub fn echoed(&self) -> Option<&V> {
        self.echoes.vote_of(self.me)
    }

    /// The value for which this party sent READY.
    pub fn readied(&self) -> Option<&V> {
        self.readies.vote_of(self.me)
    }

    /// The value that this party delivered.
    pub fn delivered(&self) -> Option<&V> {
        self.readied().filter(|_| self.delivered)
    }

    /// The proof of that.
    pub fn delivery(&self) -> Option<Delivered<V>> {
        self.delivered().cloned().map(Delivered)
    }

    pub(super) fn own_votes(&self) -> OwnVotes<V> {
        OwnVotes {
            echoed: self.echoed().cloned(),
            readied: self.readied().cloned(),
            delivered: self.delivered,
        }
    }

    /// Puts back this party's votes after a restart, and the `sender`'s SEND that its ECHO answered.
    pub(super) fn restore(&mut self, own: OwnVotes<V>, sender: MemberId) {
        let tally = |value: Option<V>, voters: &[MemberId]| {
            Tally(Vec::from_iter(
                value.map(|value| (value, voters.iter().copied().collect())),
            ))
        };
        self.echoes = tally(own.echoed, &[self.me, sender]);
        (self.readies, self.delivered) = (tally(own.readied, &[self.me]), own.delivered);
    }

    /// Forgets another party's votes, which it is about to send again.
    pub(super) fn withdraw(&mut self, party: MemberId) {
        self.echoes.withdraw(party);
        self.readies.withdraw(party);
    }
}
