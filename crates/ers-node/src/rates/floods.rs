//! The derived limit at work, on the in-memory network.

use ers_core::{
    Policy, Terms, Verdict,
    testnet::{self, Message, Network, Parcel},
};

use super::*;

const FLOODER: MemberId = MemberId(4);
const HONEST: [MemberId; 4] = [MemberId(0), MemberId(1), MemberId(2), MemberId(3)];
const SECOND: Duration = Duration::from_secs(1);

/// Four honest members with this `[limits]` table, and one without limits. Also the limit of the four.
fn network(policy: Policy, limits: &str) -> (Network, RateLimit) {
    let mut terms = Terms::default();
    terms.policy = policy;
    let roster = testnet::roster(terms, 4).unwrap();
    let mut network = Network::new(roster.clone(), Settings::default(), 7);
    let [limit, ..] = HONEST.map(|me| {
        let mut rates = Rates::new(
            &roster,
            me,
            &toml::from_str(limits).unwrap(),
            &network.settings,
        );
        rates.review(Duration::ZERO, network.engine(me));
        rates.in_force().unwrap().clone()
    });
    (network, limit)
}

/// Signs with `send`, in a slot of its own.
fn send(network: &mut Network, signer: MemberId, presenter: MemberId) -> ers_core::RequestId {
    let mut request = Network::request(presenter, b"x");
    request.send = true;
    network.submit(signer, request)
}

/// The bits a second that the busiest link between two honest members loses to 10 signatures a
/// second, spread over the flooder's lanes and over time so that no two share a frame.
fn drained(network: &mut Network) -> u64 {
    let used = |network: &mut Network| {
        let links = HONEST.iter().flat_map(|&a| HONEST.map(|b| (a, b)));
        Vec::from_iter(links.map(|(a, b)| network.engine(a).link_status(b).usage.used_bits()))
    };
    let flood = |network: &mut Network, seconds: usize| {
        for presenter in HONEST.into_iter().cycle().take(10 * seconds) {
            send(network, FLOODER, presenter);
            network.run_for(SECOND / 10);
        }
    };
    // The burst goes first.
    flood(network, 3);
    let before = used(network);
    flood(network, 20);
    let after = used(network).into_iter().zip(before);
    after.map(|(after, before)| after - before).max().unwrap() / 20
}

#[track_caller]
fn assert_bounded(network: &mut Network, limit: &RateLimit) {
    let (bits, most) = (drained(network), limit.flood_bits_per_second);
    assert!((most / 4..=most).contains(&bits), "{bits}");
}

#[test]
fn a_flooding_signer_takes_no_more_than_its_part_of_a_link() {
    for policy in [Policy::Sealed, Policy::Threshold] {
        assert!(drained(&mut network(policy, "").0) > 3000);
        let (mut network, limit) = network(policy, "key_rate = '3kbit/s'");
        assert_bounded(&mut network, &limit);
    }
}

/// In each lane the flooder takes its slots back from another receiver, which so saves its ECHOs
/// for the other lanes. Under `sealed` the slots get stuck.
fn release_unevenly(network: &mut Network) {
    let tamper = |_: &mut Engine, peer: MemberId, parcel: Parcel| match parcel.message {
        Message::Deal(range, _) if (range.first.lane.presenter.0 + 1) % 4 == peer.0 => {
            vec![parcel, Message::Release(range).into()]
        }
        _ => vec![parcel],
    };
    network.tamper(FLOODER, Some(Box::new(tamper)));
}

#[test]
fn nor_does_one_that_has_each_receiver_echo_other_slots() {
    for policy in [Policy::Sealed, Policy::Threshold] {
        let (mut network, limit) = network(policy, "key_rate = '3kbit/s'");
        release_unevenly(&mut network);
        assert_bounded(&mut network, &limit);
    }
}

#[test]
fn a_flood_in_one_lane_leaves_the_signers_other_lanes_their_turns() {
    let [signer, first, .., last] = HONEST;
    for (flooded, other) in [(first, last), (last, first)] {
        let (mut network, _) = network(Policy::Sealed, "key_rate = '3kbit/s'");
        // Neither the signer nor that presenter holds anything back.
        for member in [signer, flooded] {
            network.engine(member).set_signer_limit(Duration::ZERO, 1);
        }
        (0..100).for_each(|_| _ = send(&mut network, signer, flooded));
        network.run_for(SECOND);
        let id = send(&mut network, signer, other);
        network.run_for(2 * SECOND);
        let envelope = network.signed(signer, id).unwrap().unwrap();
        assert_eq!(
            network.verdicts(&envelope.header.slot),
            [Some(Verdict::Valid); 5]
        );
        assert!(network.engine(other).instance_count() > 50);
    }
}
