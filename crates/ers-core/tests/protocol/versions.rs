//! What the roster's version decides.

use ers_core::{
    Closure, Engine, LinkState, Member, Now, Output,
    testnet::{MemoryStore, SeededEntropy, SlotId},
};

use super::*;

const ROSTER: &str = include_str!("../fixtures/roster-v2.toml");

fn open(roster: &Roster, member: MemberId, store: MemoryStore) -> Engine {
    let (roster, entropy) = (Arc::new(roster.clone()), Box::new(SeededEntropy::new(1)));
    Engine::open(
        roster,
        member,
        Settings::default(),
        Box::new(store),
        entropy,
        Now::default(),
    )
    .unwrap()
}

/// What a node with the first roster makes of the greeting of one with the second.
fn greet(here: &Roster, there: &Roster) -> Option<Vec<String>> {
    let (mut a, mut b) = (
        open(here, SIGNER, MemoryStore::default()),
        open(there, PRESENTER, MemoryStore::default()),
    );
    let connection = a.on_connected(PRESENTER).unwrap();
    b.on_connected(SIGNER).unwrap();
    for output in b.flush().unwrap() {
        if let Output::Transmit { record, .. } = output {
            a.on_record(connection, &record, Vec::new()).unwrap();
        }
    }
    let link = a.link_status(PRESENTER);
    match link.closure {
        Some(Closure::RosterDiffers(differences)) => Some(differences),
        _ => (link.state != LinkState::Keying).then(Vec::new),
    }
}

#[test]
fn version_2_rosters_keep_their_text_and_the_lengths_of_version_1() {
    let roster = Roster::parse(ROSTER.as_bytes()).unwrap();
    assert_eq!(
        (roster.version(), &*roster.to_toml()),
        (RosterVersion::V2, ROSTER)
    );
    let old = roster.clone().with_version(RosterVersion::V1);
    assert_eq!(old.to_toml(), include_str!("../fixtures/roster-v1.toml"));
    assert!(roster.keeps_slots(&old));
    assert_eq!(roster.parameters().key_cost(), old.parameters().key_cost());
}

#[test]
fn from_version_2_on_sites_may_differ_in_addresses_and_in_nothing_else() {
    let roster = Roster::parse(ROSTER.as_bytes()).unwrap();
    let changed = |change: fn(&mut Member)| {
        let mut members = roster.members().to_vec();
        change(&mut members[4]);
        Roster::new(roster.network().clone(), roster.terms(), members).unwrap()
    };
    let moved = changed(|member| member.address = "elsewhere:1".parse().unwrap());
    let old = |roster: &Roster| roster.clone().with_version(RosterVersion::V1);
    assert_eq!(greet(&roster, &moved), None);
    assert!(greet(&old(&roster), &old(&moved)).unwrap()[0].contains("the address of p4"));
    assert_eq!(
        greet(&roster, &old(&roster)).unwrap(),
        ["version is 2 here and 1 there"]
    );
    assert_eq!(
        greet(&old(&roster), &roster).unwrap(),
        ["version is 1 here and 2 there"]
    );
    let renamed = changed(|member| member.name = "p9".parse().unwrap());
    assert_eq!(
        greet(&roster, &renamed).unwrap(),
        ["member p4 is missing there", "member p9 is missing here"]
    );
}

#[test]
fn the_move_to_version_2_voids_nothing() {
    let mut old = network_at(RosterVersion::V1, Settings::default());
    let envelope = old.sign(SIGNER, PRESENTER, b"deed").unwrap();
    let mut new = network_at(RosterVersion::V2, Settings::default());
    for member in old.roster().ids().iter() {
        new.crash(member);
        *new.store(member) = old.store(member).backup();
        new.start(member);
    }
    new.present(&envelope, b"deed").unwrap();
    assert_valid_everywhere(&mut new, &envelope);
}

#[test]
fn under_version_1_a_message_of_version_2_is_a_fault() {
    for (version, count) in VERSIONS.into_iter().zip([2, 0]) {
        let mut network = network_at(version, Settings::default());
        let name = network
            .sign(SIGNER, PRESENTER, b"deed")
            .unwrap()
            .header
            .slot
            .clone();
        let slot = SlotId::of(&name, network.roster()).unwrap();
        for message in [Message::Lacks(slot), Message::Clock(Default::default())] {
            network.engine(LAST).inject(PRESENTER, message.into());
        }
        network.settle();
        assert_eq!(faults(&network, PRESENTER).len(), count);
    }
}
