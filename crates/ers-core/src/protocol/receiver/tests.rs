use super::*;
use crate::{
    Entropy, Policy,
    fixture::{LANE, P, Site},
    protocol::secret::OneTime,
};

const A: BodyId = BodyId(0);
const B: BodyId = BodyId(1);

/// Receiver `me` of four, the parts of all four, and the true opening.
fn dealt(policy: Policy, me: usize) -> (Receiver, Vec<Part>, Bits) {
    let mut site = Site::new(policy, me);
    let (scheme, entropy) = (site.cx.scheme(), &mut site.entropy as &mut dyn Entropy);
    let keys: Vec<Bits> = (0..4)
        .map(|_| entropy.bits(scheme.key_bits()).unwrap())
        .collect();
    let key = |rank: usize| OneTime::new(keys[rank].clone());
    let deal = scheme.deal(|| (0..4).map(key).collect(), entropy).unwrap();
    let sent = |rank: usize| {
        deal.seals
            .get(rank)
            .cloned()
            .unwrap_or_else(|| deal.shares[rank].encrypt(key(rank)))
    };
    let parts: Vec<Part> = (0..4)
        .map(|rank| scheme.accept(key(rank), &sent(rank)))
        .collect();
    let shares = parts
        .iter()
        .zip(&P[1..])
        .map(|(part, &m)| (Rank::of(m, P[0]), part.expose().0));
    let (opening, _) = scheme.combine(&shares.collect()).unwrap();
    (Receiver::new(scheme, P[me], LANE), parts, opening)
}

/// Feeds the inputs and one `Advance`, and returns the step of that.
fn advance(receiver: &mut Receiver, inputs: impl IntoIterator<Item = Input>) -> Step {
    for input in inputs {
        assert_eq!(receiver.handle(input).faults, []);
    }
    receiver.handle(Input::Advance)
}

/// Receiver p2, or the presenter p1, with its part and with body A delivered.
fn delivered(policy: Policy, me: usize) -> (Receiver, Vec<Part>, Bits) {
    let (mut receiver, mut parts, opening) = dealt(policy, me);
    let start = [
        Input::Part(parts.remove(me - 1)),
        Input::Send(A),
        Input::Admit,
    ];
    let readies = [3, 4].map(|m| Input::Ready(P[m], A));
    assert!(advance(&mut receiver, start.into_iter().chain(readies)).persist);
    (receiver, parts, opening)
}

fn said(receiver: &Receiver, peer: usize) -> Vec<Statement<'_>> {
    receiver.messages(P[peer]).collect()
}

fn wrong(opening: &Bits) -> Bits {
    opening.xor(&Bits::from_word(1, 1))
}

#[test]
fn an_echo_takes_the_body_the_part_and_admission() {
    for missing in 0..4 {
        let (mut receiver, mut parts, _) = dealt(Policy::Sealed, 2);
        let mut inputs = vec![
            Input::Part(parts.remove(1)),
            Input::Send(A),
            Input::Admit,
            Input::Advance,
        ];
        inputs.remove(missing);
        _ = advance(&mut receiver, inputs);
        assert_eq!(said(&receiver, 3) == [Statement::Echo(A)], missing == 3);
    }
}

#[test]
fn the_share_goes_to_the_presenter_alone_and_only_after_delivery() {
    let (mut receiver, mut parts, opening) = dealt(Policy::Sealed, 2);
    let (part, echo) = (parts.remove(1), Input::Echo(P[3], A));
    let share = part.expose().0;
    assert!(
        advance(
            &mut receiver,
            [Input::Part(part), Input::Send(A), Input::Admit, echo]
        )
        .persist
    );
    let early = [3, 4].map(|m| Input::ReadyOpening(P[m], opening.clone()));
    assert_eq!(advance(&mut receiver, early), Step::default());
    let votes = [Statement::Echo(A), Statement::Ready(A)];
    assert_eq!(said(&receiver, 1), votes);

    assert!(advance(&mut receiver, [3, 4].map(|m| Input::Ready(P[m], A))).persist);
    assert_eq!(said(&receiver, 1)[2..], [Statement::Share(share)]);
    assert_eq!(said(&receiver, 3), votes);
    assert_eq!(said(&receiver, 0), []);
}

#[test]
fn a_restored_receiver_echoes_no_other_body() {
    let (mut before, mut parts, _) = dealt(Policy::Sealed, 2);
    _ = advance(
        &mut before,
        [Input::Part(parts.remove(1)), Input::Send(A), Input::Admit],
    );
    let (mut after, mut parts, _) = dealt(Policy::Sealed, 2);
    after.restore(Some(parts.remove(1)), before.saved());
    assert_eq!(
        after.handle(Input::Send(B)).faults,
        [(P[1], Fault::Equivocation)]
    );
    assert_eq!(after.handle(Input::Admit), Step::default());
    assert_eq!(said(&after, 3), [Statement::Echo(A)]);
}

#[test]
fn a_refusal_is_saved_and_no_second_opening_is_checked() {
    for policy in [Policy::Sealed, Policy::Threshold] {
        let (mut receiver, _, opening) = delivered(policy, 2);
        let step = advance(&mut receiver, [Input::Open(wrong(&opening))]);
        assert!(step.persist);
        assert_eq!(step.faults, [(P[1], Fault::WrongOpening)]);

        let (mut after, mut parts, _) = dealt(policy, 2);
        after.restore(Some(parts.remove(1)), receiver.saved());
        assert_eq!(advance(&mut after, [Input::Open(opening)]), Step::default());
        assert_eq!(after.opening().echoed(), None);
    }
}

#[test]
fn a_seal_voids_a_wrong_opening_that_the_others_deliver() {
    let (mut receiver, _, opening) = delivered(Policy::Sealed, 2);
    let step = advance(
        &mut receiver,
        [3, 4].map(|m| Input::ReadyOpening(P[m], wrong(&opening))),
    );
    assert_eq!((step.hash, step.outcome), (None, Some(Outcome::Void)));
    assert_eq!(
        receiver.handle(Input::Hashed(Verdict::Valid)),
        Step::default()
    );
    assert_eq!(said(&receiver, 0), []);
}

#[test]
fn the_hash_is_ordered_once_and_its_verdict_is_final() {
    let (mut receiver, _, opening) = delivered(Policy::Sealed, 2);
    assert_eq!(
        receiver.handle(Input::Hashed(Verdict::Valid)),
        Step::default()
    );
    let step = advance(
        &mut receiver,
        [3, 4].map(|m| Input::ReadyOpening(P[m], opening.clone())),
    );
    assert!(matches!(step.hash, Some((A, _))));
    assert_eq!(receiver.handle(Input::Advance), Step::default());
    let outcome = Some(Outcome::Decided(Verdict::Invalid));
    assert_eq!(
        receiver.handle(Input::Hashed(Verdict::Invalid)).outcome,
        outcome
    );
    assert_eq!(
        receiver.handle(Input::Hashed(Verdict::Valid)),
        Step::default()
    );
    assert_eq!(said(&receiver, 0), [Statement::Verdict(Verdict::Invalid)]);
}

#[test]
fn the_presenter_opens_with_the_last_share_and_names_a_second_one() {
    let (mut presenter, parts, opening) = delivered(Policy::Sealed, 1);
    for (part, &from) in parts.iter().zip(&P[2..]) {
        assert_eq!(presenter.opening().echoed(), None);
        _ = advance(&mut presenter, [Input::Share(from, part.expose().0)]);
    }
    assert_eq!(
        said(&presenter, 2),
        [Statement::Ready(A), Statement::Open(&opening)]
    );
    let again = Input::Share(P[2], wrong(&parts[0].expose().0));
    assert_eq!(presenter.handle(again).faults, [(P[2], Fault::DoubleVote)]);
}

#[test]
fn no_input_can_vote_in_the_receivers_own_name() {
    let (mut receiver, _, opening) = dealt(Policy::Sealed, 2);
    let own = [
        Input::Echo(P[2], A),
        Input::Ready(P[2], A),
        Input::EchoOpening(P[2], opening),
    ];
    assert_eq!(advance(&mut receiver, own), Step::default());
    assert_eq!(said(&receiver, 3), []);
}
