//! Honest runs of the repaired policies, on the engine that the node runs.

use ers_core::testnet::Network;
use ers_core::{KeyUsage, MemberId};

use super::Observed;
use crate::plan::Request;
use crate::testnet::{PRESENTER, SIGNER, failure, final_verdicts, roster_for, start};
use crate::{Error, Protocol};

const SHARED_FRAMES: &str = "tags saved where messages shared a frame";
const EARLY_READY: &str = "fingerprints in READYs that overtook their ECHO";
const OTHER_ROLE: &str = "the busiest receiver is not the one that the formula counts";

/// Each receiver hashes the document for every link, for its ledger and for its verdict.
pub(super) fn hashes(receivers: usize) -> u64 {
    (receivers * (receivers + 2)) as u64
}

/// What each receiver has used so far, over all its links: in all, for tags and for fingerprints.
fn meters(network: &mut Network) -> Vec<[u64; 3]> {
    let members = network.roster().ids();
    let meter = |member: MemberId| {
        let engine = network.engine(member);
        let links = members.without(member).iter();
        let usages: Vec<_> = links.map(|peer| engine.link_status(peer).usage).collect();
        [
            KeyUsage::used_bits,
            |u: &KeyUsage| u.tag_bits,
            |u: &KeyUsage| u.fingerprint_bits,
        ]
        .map(|count| usages.iter().map(count).sum())
    };
    members.without(SIGNER).iter().map(meter).collect()
}

pub(super) fn run(
    protocol: Protocol,
    request: &Request,
    document: &[u8],
    seed: u64,
) -> Result<Observed, Error> {
    let roster = roster_for(protocol, request)?;
    let mut network = start(&roster, seed);
    let before = meters(&mut network);

    let mut order = Network::request(PRESENTER, document);
    order.send = true;
    let id = network.submit(SIGNER, order);
    network.settle();
    let signed = network
        .signed(SIGNER, id)
        .ok_or_else(|| failure("the signer got no slot"))?;
    let envelope = signed.map_err(failure)?;
    let verdicts = final_verdicts(&mut network, &envelope.header.slot);

    let after = meters(&mut network);
    let [drawn, tags, fingerprints] = [0, 1, 2].map(|count| {
        Vec::from_iter(
            after
                .iter()
                .zip(&before)
                .map(|(after, before)| after[count] - before[count]),
        )
    });
    let busiest = (0..drawn.len())
        .rev()
        .max_by_key(|&index| drawn[index])
        .unwrap_or(0);
    let cost = roster.parameters().key_cost();
    let predicted = if busiest == 0 {
        cost.presenter
    } else {
        cost.receiver
    };
    let formula = cost.presenter.alone().max(cost.receiver.alone());
    let differences = [
        (
            SHARED_FRAMES,
            tags[busiest] as i64 - predicted.tag_bits as i64,
        ),
        (
            EARLY_READY,
            fingerprints[busiest] as i64 - predicted.fingerprint_bits as i64,
        ),
        (OTHER_ROLE, predicted.alone() as i64 - formula as i64),
    ];
    Observed::new(
        verdicts,
        envelope.signature.len().into(),
        drawn,
        differences,
    )
}
