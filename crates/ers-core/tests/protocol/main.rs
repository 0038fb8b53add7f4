//! The protocol as whole networks of engines run it.

mod archive;
mod attacks;
mod clocks;
mod damage;
mod dealing;
mod economy;
mod envelopes;
mod formats;
mod health;
mod limits;
mod links;
mod packing;
mod pasted;
mod quotas;
mod recovery;
mod room;
mod sharing;
mod signing;
mod stuck;
mod versions;
mod witnesses;

use std::{sync::Arc, time::Duration};

use ers_core::{
    Envelope, Event, Fault, MemberId, Policy, Progress, Roster, RosterVersion, Settings, Stage,
    Standing, Terms, Verdict,
    testnet::{Message, Network, roster},
};

const SIGNER: MemberId = MemberId(0);
const PRESENTER: MemberId = MemberId(1);
const LAST: MemberId = MemberId(4);
const VALID: Option<Verdict> = Some(Verdict::Valid);
const A_WHILE: Duration = Duration::from_secs(600);

fn terms(policy: Policy) -> Terms {
    let mut terms = Terms::default();
    (terms.policy, terms.allow_forgeable) = (policy, policy == Policy::Paper);
    terms
}

fn network(policy: Policy, receivers: usize) -> Network {
    Network::new(
        roster(terms(policy), receivers).unwrap(),
        Settings::default(),
        7,
    )
}

const VERSIONS: [RosterVersion; 2] = [RosterVersion::V1, RosterVersion::V2];
const SECONDS: Duration = Duration::from_secs(10);

/// Four receivers under `sealed`.
fn network_at(version: RosterVersion, settings: Settings) -> Network {
    let roster = Roster::clone(&roster(Terms::default(), 4).unwrap());
    Network::new(Arc::new(roster.with_version(version)), settings, 7)
}

/// Signs with `send`, and lets the network run for some seconds only.
fn send_soon(network: &mut Network, document: &[u8]) -> Arc<Envelope> {
    let mut request = Network::request(PRESENTER, document);
    request.send = true;
    let id = network.submit(SIGNER, request);
    network.run_for(SECONDS);
    network.signed(SIGNER, id).unwrap().unwrap()
}

#[track_caller]
fn progress(network: &mut Network, member: MemberId, envelope: &Envelope) -> Progress {
    match network.engine(member).standing(&envelope.header.slot) {
        Ok(Standing::Undecided(progress, _)) => progress,
        other => panic!("{member:?} has {other:?}"),
    }
}

/// Signs each document with `send`, all at once, and lets the network run.
fn send_all(network: &mut Network, documents: &[Vec<u8>]) -> Vec<Arc<Envelope>> {
    let submit = |document: &Vec<u8>| {
        let mut request = Network::request(PRESENTER, document);
        request.send = true;
        network.submit(SIGNER, request)
    };
    let ids: Vec<_> = documents.iter().map(submit).collect();
    network.run_for(A_WHILE);
    ids.into_iter()
        .map(|id| network.signed(SIGNER, id).unwrap().unwrap())
        .collect()
}

fn send(network: &mut Network, document: &[u8]) -> Arc<Envelope> {
    send_all(network, &[document.to_vec()]).remove(0)
}

/// From now on, `member` drops those of its own messages that `unsent` picks.
fn withhold(network: &mut Network, member: MemberId, unsent: fn(&Message) -> bool) {
    network.tamper(
        member,
        Some(Box::new(move |_, _, parcel| {
            if unsent(&parcel.message) {
                vec![]
            } else {
                vec![parcel]
            }
        })),
    );
}

fn numbered(count: usize) -> Vec<Vec<u8>> {
    (0..count)
        .map(|number| format!("document {number}").into_bytes())
        .collect()
}

#[track_caller]
fn assert_valid_everywhere(network: &mut Network, envelope: &Envelope) {
    let members = network.roster().members().len();
    assert_eq!(
        network.verdicts(&envelope.header.slot),
        vec![VALID; members]
    );
}

fn faults(network: &Network, observer: MemberId) -> Vec<(MemberId, Fault)> {
    let fault = |event: &Event| {
        if let Event::Fault { member, fault } = event {
            Some((*member, *fault))
        } else {
            None
        }
    };
    network.events(observer).iter().filter_map(fault).collect()
}

#[track_caller]
fn assert_nobody_blamed(network: &Network) {
    for member in network.roster().ids().iter() {
        assert_eq!(faults(network, member), []);
    }
}

/// The key that a member has used over all its links.
fn used_bits(network: &mut Network, member: MemberId) -> u64 {
    let peers = network.roster().ids();
    peers
        .iter()
        .map(|peer| network.engine(member).link_status(peer).usage.used_bits())
        .sum()
}

/// What a member has spent on the tags of one link. A new network has used some to list taken names.
fn tag_bits(network: &mut Network, member: MemberId, peer: MemberId) -> u64 {
    network.engine(member).link_status(peer).usage.tag_bits
}
