//! The broadcast state machine over all interleavings, at N = 4 with one Byzantine party.
//!
//! The liar may send any vote to anyone at any time, so its votes need no place in the state. An
//! honest party's votes are on their way to a peer until that peer has recorded them.

use std::sync::Arc;

use ers_core::{
    MemberId, Parameters, Terms,
    testnet::{Broadcast, Quorums, opening_quorums},
};
use stateright::{Checker, HasDiscoveries, Model, Property};

const PARTIES: usize = 4;
const EVERYONE: [MemberId; PARTIES] = [HONEST[0], HONEST[1], HONEST[2], LIAR];
const HONEST: [MemberId; 3] = [MemberId(0), MemberId(1), MemberId(2)];
const LIAR: MemberId = MemberId(3);

type Party = Broadcast<bool>;
type State = [Arc<Party>; 3];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Vote {
    /// It counts as the presenter's ECHO, as it does in the engine.
    Send,
    Echo,
    Ready,
}

/// A vote for a value arrives.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Arrival {
    from: MemberId,
    to: MemberId,
    vote: Vote,
    value: bool,
}

struct Network {
    quorums: Quorums,
    /// An honest presenter broadcasts `true`.
    presenter: MemberId,
    /// Whether this is the opening under `sealed`, in which each party has a veto.
    sealed: bool,
}

impl Network {
    /// The arrivals that could still change their receiver.
    fn arrivals(&self, state: &State, senders: &[MemberId]) -> Vec<Arrival> {
        let mut arrivals = Vec::new();
        for (party, to) in state.iter().zip(HONEST) {
            for &from in senders {
                let sender = state.get(from.index());
                let mut offer = |vote, cast: Option<Option<&bool>>| {
                    let values = [false, true].into_iter();
                    let values = values.filter(|value| cast.is_none_or(|cast| cast == Some(value)));
                    arrivals.extend(values.map(|value| Arrival {
                        from,
                        to,
                        vote,
                        value,
                    }));
                };
                if party.echoes().vote_of(from).is_none() {
                    let echoed = sender.map(|sender| sender.echoed());
                    if from == self.presenter {
                        offer(Vote::Send, echoed);
                    }
                    // An honest presenter's SEND can also fail the receiver's check, and then
                    // counts only as an ECHO.
                    let counts = if from == self.presenter {
                        from != LIAR
                    } else {
                        party.readied().is_none()
                    };
                    if counts {
                        offer(Vote::Echo, echoed);
                    }
                }
                if party.readies().vote_of(from).is_none() {
                    offer(Vote::Ready, sender.map(|sender| sender.readied()));
                }
            }
        }
        arrivals
    }

    /// The liar may stay silent from here on, so this is where a run can end.
    fn is_quiet(&self, state: &State) -> bool {
        self.arrivals(state, &HONEST).is_empty()
    }

    /// One state for all views that act alike. Votes stand in a fixed order. ECHOs count for
    /// nothing after the party's READY, and READYs for nothing after its delivery.
    fn sorted(&self, party: &Party, me: MemberId) -> Party {
        let mut sorted = Party::new(me, self.quorums);
        let (echoes, readies) = sorted.tallies_mut();
        for from in EVERYONE {
            let matters = party.readied().is_none() || [me, self.presenter].contains(&from);
            if let Some(&value) = party.echoes().vote_of(from).filter(|_| matters) {
                echoes.record(from, value).unwrap();
            }
            if let Some(&value) = party.delivered().or(party.readies().vote_of(from)) {
                readies.record(from, value).unwrap();
            }
        }
        _ = sorted.step(());
        assert_eq!(
            (sorted.readied(), sorted.delivered()),
            (party.readied(), party.delivered())
        );
        sorted
    }
}

fn delivered(state: &State) -> impl Iterator<Item = bool> {
    state.iter().filter_map(|party| party.delivered().copied())
}

impl Model for Network {
    type State = State;
    type Action = Arrival;

    fn init_states(&self) -> Vec<State> {
        let mut state = HONEST.map(|me| Party::new(me, self.quorums));
        if let Some(presenter) = state.get_mut(self.presenter.index()) {
            assert!(presenter.echo(true, ()));
        }
        vec![state.map(Arc::new)]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Arrival>) {
        actions.extend(self.arrivals(state, &EVERYONE));
    }

    fn next_state(&self, state: &State, arrival: Arrival) -> Option<State> {
        let Arrival {
            from,
            to,
            vote,
            value,
        } = arrival;
        let mut state = state.clone();
        let mut party = Party::clone(&state[to.index()]);
        match vote {
            Vote::Send => party
                .on_echo(from, value)
                .map(|()| assert!(party.echo(value, ()))),
            Vote::Echo => party.on_echo(from, value),
            Vote::Ready => party.on_ready(from, value),
        }
        .unwrap();
        _ = party.step(());
        state[to.index()] = Arc::new(self.sorted(&party, to));
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always("agreement", |_, state: &State| {
                delivered(state).all(|value| value) || delivered(state).all(|value| !value)
            }),
            Property::always("totality", |network: &Self, state| {
                [0, HONEST.len()].contains(&delivered(state).count()) || !network.is_quiet(state)
            }),
            Property::always("integrity", |network: &Self, state| {
                network.presenter == LIAR || delivered(state).all(|value| value)
            }),
            Property::always("validity", |network: &Self, state: &State| {
                let promised = network.presenter != LIAR
                    && !network.sealed
                    && state.iter().all(|party| party.echoed().is_some());
                !promised || delivered(state).count() > 0 || !network.is_quiet(state)
            }),
            Property::always("veto", |network: &Self, state: &State| {
                let mut readied = state.iter().filter_map(|party| party.readied());
                !network.sealed
                    || readied.all(|value| state.iter().all(|p| p.echoed() == Some(value)))
            }),
            Property::sometimes("delivery", |_, state| {
                delivered(state).count() == HONEST.len()
            }),
        ]
    }
}

fn network(sealed: bool, presenter: MemberId) -> Network {
    let quorums = if sealed {
        opening_quorums(&Parameters::new(&Terms::default(), PARTIES).unwrap())
    } else {
        Quorums::new(PARTIES)
    };
    Network {
        quorums,
        presenter,
        sealed,
    }
}

#[test]
fn no_interleaving_breaks_the_broadcast() {
    for sealed in [false, true] {
        for presenter in [HONEST[0], LIAR] {
            let checker = network(sealed, presenter).checker().spawn_dfs().join();
            checker.assert_properties();
            let states = checker.unique_state_count();
            println!(
                "sealed: {sealed}, honest presenter: {}, {states} states",
                presenter != LIAR
            );
        }
    }
}

#[test]
fn any_quorum_one_too_low_breaks_it() {
    type Pick = fn(&mut Quorums) -> &mut usize;
    let cases: [(bool, MemberId, Pick, &'static str); 6] = [
        (false, LIAR, |quorums| &mut quorums.echo, "totality"),
        (
            false,
            HONEST[0],
            |quorums| &mut quorums.amplify,
            "integrity",
        ),
        (false, HONEST[0], |quorums| &mut quorums.deliver, "totality"),
        (true, LIAR, |quorums| &mut quorums.echo, "veto"),
        (true, LIAR, |quorums| &mut quorums.amplify, "veto"),
        (true, HONEST[0], |quorums| &mut quorums.deliver, "totality"),
    ];
    for (sealed, presenter, quorum, property) in cases {
        let mut network = network(sealed, presenter);
        *quorum(&mut network.quorums) -= 1;
        let until_found = HasDiscoveries::AnyOf([property].into());
        let checker = network
            .checker()
            .finish_when(until_found)
            .spawn_dfs()
            .join();
        checker.assert_any_discovery(property);
    }
}
