//! The memory that one member can take with envelopes far larger than a window, over all its lanes.

use std::{cell::Cell, rc::Rc};

use ers_core::{
    Bits, Closure, Document, MAX_DOCUMENTS, Payload, SignRequest,
    store::Table,
    testnet::{Role, SlotId},
};

use super::*;

const FLOODER: MemberId = MemberId(12);
const VICTIM: MemberId = MemberId(0);
/// Long enough for frames to fill, and far too short for a slot to get stuck.
const A_MOMENT: Duration = Duration::from_millis(40);

/// A short header keeps the hashing cheap. The number of documents alone makes an envelope large.
fn network_of(receivers: usize) -> Network {
    let mut terms = terms(Policy::Sealed);
    terms.max_document_bytes = 128 << 10;
    Network::new(roster(terms, receivers).unwrap(), Settings::default(), 1)
}

fn empty_documents(count: usize) -> Vec<Document> {
    let (name, length) = (Vec::new(), 0);
    vec![Document { name, length }; count]
}

fn others() -> impl Iterator<Item = MemberId> {
    (1..FLOODER.0).map(MemberId)
}

/// Has the presenter send the victim a body in a slot that was never dealt.
fn invent(
    network: &mut Network,
    (signer, presenter): (MemberId, MemberId),
    documents: usize,
) -> SlotId {
    let id = network.submit(signer, Network::request(presenter, b""));
    network.run_for(A_MOMENT);
    let mut envelope = Envelope::clone(&network.signed(signer, id).unwrap().unwrap());
    envelope.header.slot.counter += 1000;
    envelope.header.documents = empty_documents(documents);
    let slot = SlotId::of(&envelope.header.slot, network.roster()).unwrap();
    let (engine, payload) = (network.engine(presenter), Payload::new(vec![]));
    let parcel = engine.body_parcel(VICTIM, Role::Send, Arc::new(envelope), payload);
    engine.inject(VICTIM, parcel.unwrap());
    network.run_for(A_MOMENT);
    slot
}

/// Sends a large signature to each presenter at once.
fn send_large(
    network: &mut Network,
    signer: MemberId,
    presenters: impl Iterator<Item = MemberId>,
) -> Vec<Arc<Envelope>> {
    let submit = |presenter| {
        let documents = empty_documents(MAX_DOCUMENTS);
        let mut request = SignRequest::new(presenter, documents, Payload::new(vec![]));
        request.send = true;
        network.submit(signer, request)
    };
    let ids: Vec<_> = presenters.map(submit).collect();
    network.run_for(A_MOMENT);
    let signed = |id| network.signed(signer, id).unwrap().unwrap();
    ids.into_iter().map(signed).collect()
}

#[test]
fn a_member_has_a_total_as_presenter_and_as_signer_that_closes_no_other_lane() {
    let mut network = network_of(FLOODER.index());
    for other in others() {
        invent(&mut network, (other, FLOODER), MAX_DOCUMENTS);
    }
    assert_eq!(network.engine(VICTIM).instance_count(), 9);
    for other in others() {
        invent(&mut network, (FLOODER, other), MAX_DOCUMENTS);
    }
    assert_eq!(network.engine(VICTIM).instance_count(), 18);

    // What fits a window draws on no total.
    invent(&mut network, (FLOODER, MemberId(11)), 1);
    assert_eq!(network.engine(VICTIM).instance_count(), 19);
    let honest = send_large(&mut network, MemberId(1), [MemberId(2)].into_iter());
    assert_valid_everywhere(&mut network, &honest[0]);
}

#[test]
fn an_honest_signer_beyond_its_total_loses_nothing() {
    let mut network = network_of(FLOODER.index());
    let sent = send_large(&mut network, FLOODER, others());
    let decided = |network: &mut Network| network.store(VICTIM).rows(Table::Ledger);
    assert!(decided(&mut network) < sent.len(), "nothing was set aside");
    network.run_for(SECONDS);
    for envelope in sent {
        assert_valid_everywhere(&mut network, &envelope);
    }
    assert_nobody_blamed(&network);
}

#[test]
fn only_so_many_large_stuck_slots_of_one_member_are_awake_at_a_time() {
    let mut network = network_of(FLOODER.index());
    let mut slots = Vec::new();
    for other in others() {
        slots.push(invent(&mut network, (other, FLOODER), MAX_DOCUMENTS));
        network.run_for(SECONDS);
    }
    assert_eq!(network.engine(VICTIM).instance_count(), 0);
    for slot in slots {
        network
            .engine(FLOODER)
            .inject(VICTIM, Message::Done(slot).into());
    }
    for awake in [8, 3, 0] {
        network.settle();
        assert_eq!(network.engine(VICTIM).instance_count(), awake);
        network.run_for(network.settings.stuck_after);
    }
}

#[test]
fn large_decided_slots_are_retransmitted_a_few_at_a_time() {
    let mut network = network_of(6);
    withhold(&mut network, SIGNER, |message| {
        matches!(message, Message::Done(_))
    });
    let sent = send_large(&mut network, SIGNER, (1..=6).map(MemberId));
    assert_eq!(network.store(LAST).rows(Table::Settling), sent.len());

    let verdicts = Rc::new(Cell::new(0));
    let counted = verdicts.clone();
    network.tamper(
        LAST,
        Some(Box::new(move |_, _, parcel| {
            counted
                .set(counted.get() + usize::from(matches!(parcel.message, Message::Verdict(..))));
            vec![parcel]
        })),
    );
    network.connect(SIGNER, LAST);
    let in_one_step = |_| {
        network.round();
        verdicts.take()
    };
    let steps: Vec<_> = (0..30)
        .map(in_one_step)
        .filter(|&count| count > 0)
        .collect();
    assert_eq!(steps, [2, 2, 2]);
}

#[test]
fn envelopes_that_wait_for_a_peer_count_at_their_size_in_memory() {
    for (stalled, bodies, dropped) in [(true, 25, false), (true, 26, true), (false, 26, false)] {
        let mut network = network_of(2);
        let mut envelope = Envelope::clone(&network.sign(SIGNER, PRESENTER, b"").unwrap());
        envelope.header.documents = empty_documents(MAX_DOCUMENTS);
        let slot = SlotId::of(&envelope.header.slot, network.roster()).unwrap();
        let (envelope, payload, peer) = (Arc::new(envelope), Payload::new(vec![]), MemberId(2));
        network.keys.limit(PRESENTER, peer, Some(0));
        let engine = network.engine(PRESENTER);
        let fingerprint: Bits = engine.link_fingerprint(peer, &envelope, &payload).unwrap();
        // These take all the pads.
        for _ in 0..if stalled { 2000 } else { 0 } {
            engine.inject(peer, Message::Echo(slot, fingerprint.clone()).into());
        }
        let parcel = engine
            .body_parcel(peer, Role::Send, envelope, payload)
            .unwrap();
        (0..bodies).for_each(|_| engine.inject(peer, parcel.clone()));
        network.round();
        let backlog = |event: &Event| {
            matches!(
                event,
                Event::LinkDown {
                    closure: Closure::Backlog,
                    ..
                }
            )
        };
        assert_eq!(network.events(PRESENTER).iter().any(backlog), dropped);
    }
}
