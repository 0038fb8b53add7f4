//! The key and the bytes that signatures take.

use super::*;

#[test]
fn one_signature_alone_takes_no_more_key_than_the_papers_optimum() {
    let mut network = network(Policy::Sealed, 4);
    let cost = network.roster().parameters().key_cost().presenter;
    send(&mut network, b"warm");
    for document in numbered(40) {
        let before = used_bits(&mut network, PRESENTER);
        send(&mut network, &document);
        let spent = used_bits(&mut network, PRESENTER) - before;
        assert!((cost.shared()..=2283).contains(&spent), "{spent} bits");
    }
    assert!(cost.alone() <= 2283);
}

#[test]
fn signatures_that_share_frames_take_half_of_that() {
    let mut network = network(Policy::Sealed, 4);
    send_all(&mut network, &numbered(300));
    let before = used_bits(&mut network, PRESENTER);
    for envelope in send_all(&mut network, &numbered(300)) {
        assert_valid_everywhere(&mut network, &envelope);
    }
    let each = (used_bits(&mut network, PRESENTER) - before) / 300;
    assert!(each <= 1140, "{each} bits");
}

#[test]
fn both_ends_of_a_link_count_the_same_key() {
    let mut network = network(Policy::Threshold, 4);
    send_all(&mut network, &numbered(30));
    for (a, b) in (0..5).flat_map(|a| (0..a).map(move |b| (MemberId(a), MemberId(b)))) {
        let (here, there) = (
            network.engine(a).link_status(b),
            network.engine(b).link_status(a),
        );
        assert_eq!(here.usage.used_bits(), there.usage.used_bits());
        assert_eq!(
            here.usage.drawn_bits,
            here.usage.used_bits() + here.reserve_bits
        );
    }
}

#[test]
fn a_document_crosses_n_links_where_the_papers_broadcast_sends_it_with_every_vote() {
    for receivers in [4, 7] {
        for (policy, copies) in [
            (Policy::Sealed, receivers),
            (Policy::Paper, 1 + (2 * receivers + 1) * (receivers - 1)),
        ] {
            let mut network = network(policy, receivers);
            send(&mut network, &[7; 1000]);
            assert_eq!(network.payload_bytes, 1000 * copies as u64, "{policy}");
        }
    }
}

#[test]
fn the_papers_form_for_two_receivers_has_three_messages() {
    let mut network = network(Policy::Paper, 2);
    let frames = |network: &mut Network| {
        [(1, 2), (2, 1)].map(|(a, b)| {
            network
                .engine(MemberId(a))
                .link_status(MemberId(b))
                .usage
                .frames_sent
        })
    };
    let at_start = frames(&mut network);
    send(&mut network, b"deed");
    assert_eq!(frames(&mut network), [at_start[0] + 2, at_start[1] + 1]);
}

#[test]
fn signatures_share_frames_when_key_comes_in_a_trickle() {
    let mut network = network(Policy::Sealed, 4);
    let before = used_bits(&mut network, PRESENTER);
    for document in numbered(200) {
        let mut request = Network::request(PRESENTER, &document);
        request.send = true;
        network.submit(SIGNER, request);
    }
    // The link to the presenter makes 3 kbit/s, and what is not drawn stays in its pool.
    for made_bytes in (1..=400).map(|tenths| tenths * 375 / 10) {
        let drawn = |network: &mut Network| {
            network
                .engine(SIGNER)
                .link_status(PRESENTER)
                .usage
                .drawn_bits
                / 8
        };
        let left = (made_bytes + 1000u64).saturating_sub(drawn(&mut network));
        network.keys.limit(SIGNER, PRESENTER, Some(left));
        network.run_for(Duration::from_millis(100));
    }
    let decided = network.store(LAST).rows(ers_core::store::Table::Ledger) as u64;
    let each = (used_bits(&mut network, PRESENTER) - before) / decided;
    assert!(
        (140..200).contains(&decided) && each <= 1140,
        "{decided} signatures of {each} bits"
    );
}
