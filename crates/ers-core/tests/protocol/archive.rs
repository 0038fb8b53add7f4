//! Kept documents, and how they go.

use ers_core::{Timestamp, maintenance};

use super::{
    sharing::{content, share},
    *,
};

fn acknowledge(network: &mut Network, member: MemberId) {
    network.engine(member).collect_acknowledgements();
    network.settle();
}

/// The signatures and bytes that pruning one signature drops at the last member.
fn prune_one(network: &mut Network, envelope: &Envelope, free: u64) -> Option<(u64, u64)> {
    let (roster, slot) = (network.roster().clone(), &envelope.header.slot);
    let pruned = maintenance::prune_one(network.store(LAST), &roster, slot, false, free).unwrap();
    pruned.ok().map(|pruned| (pruned.signatures, pruned.bytes))
}

fn prune_all(network: &mut Network, member: MemberId) -> (u64, u64) {
    let (roster, before) = (network.roster().clone(), Timestamp(u64::MAX));
    let pruned = maintenance::prune(network.store(member), &roster, 0, before, false).unwrap();
    (pruned.signatures, pruned.bytes)
}

#[track_caller]
fn assert_kept(network: &mut Network, calls: &[Arc<Envelope>], kept: &[usize]) {
    for (number, call) in calls.iter().enumerate() {
        let expected = kept.contains(&number).then(|| content(number));
        assert_eq!(network.document(LAST, &call.header.slot), expected);
        assert_valid_everywhere(network, call);
    }
    let payloads = network.store(LAST).kept();
    let bytes: u64 = payloads.iter().map(|payload| payload.length()).sum();
    assert_eq!(bytes, 14 * kept.len() as u64);
}

#[test]
fn calls_of_a_shared_slot_are_pruned_one_by_one_in_any_order() {
    let mut network = network(Policy::Sealed, 4);
    let (calls, mut kept) = (share(&mut network, 0..5), Vec::from_iter(0..5));
    assert_eq!(prune_one(&mut network, &calls[2], 99), Some((0, 0)));
    acknowledge(&mut network, LAST);
    assert_eq!(prune_one(&mut network, &calls[2], 55), None);
    for number in [2, 0, 4, 3, 1] {
        assert_eq!(prune_one(&mut network, &calls[number], 56), Some((1, 14)));
        assert_eq!(prune_one(&mut network, &calls[number], 56), Some((0, 0)));
        kept.retain(|&other| other != number);
        network.crash(LAST);
        network.start(LAST);
        assert_kept(&mut network, &calls, &kept);
    }
}

#[test]
fn a_repair_brings_back_only_the_calls_that_were_not_pruned() {
    let mut network = network(Policy::Sealed, 4);
    let calls = share(&mut network, 0..3);
    acknowledge(&mut network, LAST);
    prune_one(&mut network, &calls[1], u64::MAX).unwrap();
    network.store(LAST).overwrite_payloads(&[0; 28]);
    let damaged = &calls[2].header.slot;
    network.engine(LAST).report_damage(damaged).unwrap();
    network.run_for(SECONDS);
    assert_kept(&mut network, &calls, &[0, 2]);
    assert_eq!(prune_all(&mut network, LAST), (2, 28));
    assert_kept(&mut network, &calls, &[]);
}
