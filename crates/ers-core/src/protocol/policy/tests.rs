use std::collections::{BTreeMap, BTreeSet};

use ers_hash::Field;

use super::*;
use crate::{Entropy, testnet::SeededEntropy};

fn random(entropy: &mut SeededEntropy, len: u32) -> OneTime {
    (entropy as &mut dyn Entropy).secret(len).unwrap()
}

#[test]
fn ranks_skip_the_signer() {
    for signer in [0, 3, 255].map(MemberId) {
        let receivers = (0..=255).map(MemberId).filter(|&member| member != signer);
        for (member, rank) in receivers.zip(1..=255) {
            assert_eq!(Rank::of(member, signer), Rank(rank));
            assert_eq!(Rank(rank).member(signer), member);
        }
    }
}

#[test]
fn threshold_decodes_through_t_wrong_shares_and_names_them() {
    let mut entropy = SeededEntropy::new(1);
    for receivers in [4, 5, 6, 7, 10, 31] {
        let threshold = Threshold::new(receivers, 294).unwrap();
        let deal = threshold.deal(random(&mut entropy, threshold.opening_bits()));
        let (key, dealt) = (deal.key.spend(), deal.shares);
        let (t, quorum) = (
            tolerated(receivers as usize),
            Quorums::new(receivers as usize).echo,
        );
        let mut shares = BTreeMap::new();
        for (share, rank) in dealt.into_iter().zip(1..) {
            // The liars come first, and each is wrong in one word only.
            let error = Bits::zeros(u32::from(rank) * 23)
                .concat(&Bits::from_word(u128::from(usize::from(rank) <= t), 1));
            shares.insert(Rank(rank), share.0.xor(&error));
            let decoded = threshold.decode(&shares);
            assert_eq!(
                decoded.is_some(),
                shares.len() >= quorum + t,
                "N = {receivers}, {rank} shares"
            );
            if let Some((opening, wrong)) = decoded {
                assert_eq!(threshold.secret(&opening), key);
                assert_eq!(wrong, (1..=t as u8).map(Rank).collect::<Vec<_>>());
            }
        }
    }
}

#[test]
fn a_wrong_opening_passes_a_seal_at_no_more_points_than_its_degree() {
    let sealed = Sealed::new(Field::new(3).unwrap(), 2, 6);
    let mut worst = 0;
    for wrong in 1..1 << sealed.polynomial_bits() {
        let passes = |&point: &u128| {
            let key = Bits::zeros(sealed.polynomial_bits()).concat(&Bits::from_word(point, 6));
            let part = sealed.accept(OneTime::new(key), &Bits::zeros(3));
            sealed.matches(&part, &Bits::from_word(wrong, sealed.polynomial_bits()))
        };
        worst = worst.max((0..8).filter(passes).count());
    }
    assert_eq!(worst as u32, sealed.degree());
}

#[test]
fn the_seals_of_all_other_receivers_fit_every_hash_key() {
    // Two of three receivers know their keys and seals. The third's Q_i runs through every value.
    let sealed = Sealed::new(Field::new(3).unwrap(), 3, 3);
    let mut entropy = SeededEntropy::new(2);
    for _ in 0..20 {
        let known = [0, 1].map(|_| random(&mut entropy, sealed.key_bits()).spend());
        let mut keys_by_view: BTreeMap<_, Vec<u128>> = BTreeMap::new();
        for unknown in 0..1 << sealed.polynomial_bits() {
            let keys = known
                .iter()
                .cloned()
                .chain([Bits::from_word(unknown, sealed.key_bits())]);
            let Deal { key, seals, .. } = sealed.deal(keys.map(OneTime::new).collect());
            keys_by_view
                .entry((seals[0].word(0, 3), seals[1].word(0, 3)))
                .or_default()
                .push(key.spend().word(0, 3));
        }
        for keys in keys_by_view.values() {
            let counts: BTreeSet<usize> = (0..8)
                .map(|key| keys.iter().filter(|&&other| other == key).count())
                .collect();
            assert_eq!(counts, BTreeSet::from([keys.len() / 8]));
        }
    }
}
