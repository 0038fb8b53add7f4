//! Bracha's reliable broadcast, as one party's tally of the votes in one broadcast.
//!
//! The caller decides whether to echo, and carries the votes. A party delivers only the value for
//! which it sent READY itself. With at most t liars that is the only value it could deliver anyway.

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

/// What the votes so far have newly brought about.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Step<V> {
    /// Send READY for this value to all.
    pub ready: Option<V>,
    /// Deliver this value.
    pub deliver: Option<V>,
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
            None => self.0.push((value, MemberSet::from_iter([from]))),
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

/// One party's view of one broadcast.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Broadcast<V> {
    me: MemberId,
    quorums: Quorums,
    /// The ECHOs, this party's own among them.
    pub echoes: Tally<V>,
    /// The READYs, this party's own among them.
    pub readies: Tally<V>,
    delivered: bool,
}

impl<V: Clone + PartialEq> Broadcast<V> {
    /// A broadcast without votes, as seen by `me`.
    pub fn new(me: MemberId, quorums: Quorums) -> Self {
        Self {
            me,
            quorums,
            echoes: Tally::default(),
            readies: Tally::default(),
            delivered: false,
        }
    }

    /// Takes the steps that the votes recorded so far call for.
    pub fn step(&mut self) -> Step<V> {
        let mut step = Step {
            ready: None,
            deliver: None,
        };
        if self.readied().is_none() {
            let due = self
                .echoes
                .reaching(self.quorums.echo)
                .or(self.readies.reaching(self.quorums.amplify));
            step.ready = due.cloned();
            if let Some(value) = step.ready.clone() {
                // There is no earlier READY of ours to conflict with.
                _ = self.readies.record(self.me, value);
            }
        }
        if !self.delivered {
            step.deliver = self
                .readied()
                .filter(|v| self.readies.count(v) >= self.quorums.deliver)
                .cloned();
            self.delivered = step.deliver.is_some();
        }
        step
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

    /// Puts back this party's own part after a restart.
    pub(crate) fn restore(&mut self, echoed: Option<V>, readied: Option<V>, delivered: bool) {
        let me = self.me;
        let own = |value: Option<V>| {
            Tally(
                value
                    .map(|v| (v, MemberSet::from_iter([me])))
                    .into_iter()
                    .collect(),
            )
        };
        (self.echoes, self.readies, self.delivered) = (own(echoed), own(readied), delivered);
    }

    /// Forgets another party's votes, which it is about to send again.
    pub(crate) fn withdraw(&mut self, party: MemberId) {
        self.echoes.withdraw(party);
        self.readies.withdraw(party);
    }
}
