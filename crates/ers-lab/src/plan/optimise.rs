//! The cheapest parameters of the paper's four protocols under eps_for + eps_rep <= epsilon.
//!
//! Once the other parameters are fixed, the shortest link tag follows in closed form. So each
//! search runs over the hash length, and over the counts n, e_max and k where there are any.

use std::f64::consts::LN_2;

use super::{Lengths, Request};
use crate::Probability;
use crate::lemmas::{Amiri, ErsPaper, GarciaCid, Yin, asu_key_bits, axu_tag_bits};

/// Hash bits worth trying beyond the fewest that work. Each halves the forgery term, and after
/// this many no link tag gets shorter for it.
const SPARE_HASH_BITS: f64 = 24.0;

/// Epsilon, less a sliver that absorbs the rounding of the logarithms.
fn budget(request: &Request) -> Probability {
    Probability::new(request.epsilon) * (1.0 - 1e-11)
}

/// The candidate of least cost, the first among equals.
fn least<T>(candidates: impl Iterator<Item = T>, cost: impl Fn(&T) -> f64) -> Option<T> {
    candidates.min_by(|a, b| cost(a).total_cmp(&cost(b)))
}

/// The cheapest candidate with a hash length from `low` to `high`. Lengths that are too short
/// give `None`. Over the reals the cost falls and then rises, so a golden-section search finds it.
fn cheapest<T>(
    lengths: Lengths,
    (mut low, mut high): (f64, f64),
    candidate: impl Fn(f64) -> Option<T>,
    cost: impl Fn(&T) -> f64,
) -> Option<T> {
    if lengths == Lengths::Whole {
        let whole = (low.ceil() as u32).max(2)..=high.ceil() as u32;
        return least(whole.map(f64::from).filter_map(candidate), cost);
    }
    let cost_at = |bits| candidate(bits).map_or(f64::INFINITY, |found| cost(&found));
    let ratio = (5f64.sqrt() - 1.0) / 2.0;
    while high - low > 1e-6 {
        let (left, right) = (high - ratio * (high - low), low + ratio * (high - low));
        if cost_at(left) < cost_at(right) {
            high = right;
        } else {
            low = left;
        }
    }
    candidate(high)
}

pub(crate) fn ers_paper(request: &Request) -> Option<ErsPaper> {
    let (b_m, budget, lengths) = (request.doc_bits as f64, budget(request), request.lengths);
    let candidate = |b_h| {
        let mut found = ErsPaper {
            receivers: request.receivers,
            b_m,
            b_h,
            y: lengths.round(asu_key_bits(b_m, b_h)),
            b_auth: 0.0,
        };
        let left = budget.left_after(found.forgery())?;
        found.b_auth = lengths.round(axu_tag_bits(found.longest_message(), left));
        Some(found)
    };
    let low = 1.0 - budget.log2();
    cheapest(
        lengths,
        (low, low + SPARE_HASH_BITS),
        candidate,
        ErsPaper::key_bits,
    )
}

pub(crate) fn yin(request: &Request) -> Option<Yin> {
    let (b_m, budget, lengths) = (request.doc_bits as f64, budget(request), request.lengths);
    let candidate = |b_h| {
        let mut found = Yin {
            b_m,
            b_h,
            b_auth: 0.0,
        };
        let left = budget.left_after(found.forgery())?;
        found.b_auth = lengths.round(axu_tag_bits(found.longest_message(), left));
        Some(found)
    };
    let low = axu_tag_bits(b_m, budget);
    cheapest(
        lengths,
        (low, low + SPARE_HASH_BITS),
        candidate,
        Yin::key_bits,
    )
}

pub(crate) fn garcia_cid(request: &Request) -> Option<GarciaCid> {
    let (b_m, budget) = (request.doc_bits as f64, budget(request));
    // No hash or tag can be shorter than these, whatever n is.
    let mut floor = GarciaCid {
        b_m,
        n: 0,
        e_max: 0,
        b_h: axu_tag_bits(b_m, Probability::ONE),
        b_auth: axu_tag_bits(b_m, budget),
    };
    let mut best: Option<GarciaCid> = None;
    loop {
        floor.n += 2;
        let ceiling = best.map_or(f64::INFINITY, |best| best.key_bits());
        if floor.key_bits() >= ceiling {
            return best;
        }
        // The least e_max that works never falls as n grows.
        while floor.unseen_errors() >= budget && floor.e_max + 1 < floor.n / 2 {
            floor.e_max += 1;
        }
        // A larger e_max only helps by leaving more of the budget to forgery, which soon ends.
        let found = (floor.e_max..(floor.e_max + 4).min(floor.n / 2))
            .filter_map(|e_max| fit_blocks(GarciaCid { e_max, ..floor }, request, ceiling));
        best = least(best.into_iter().chain(found), GarciaCid::key_bits);
    }
}

/// The cheapest lengths for the n and e_max of `floor`, if they can cost less than `ceiling`.
fn fit_blocks(floor: GarciaCid, request: &Request, ceiling: f64) -> Option<GarciaCid> {
    let (budget, lengths) = (budget(request), request.lengths);
    let for_forgery = budget.left_after(floor.unseen_errors())?;
    let candidate = |b_h| {
        let mut found = GarciaCid { b_h, ..floor };
        let forgery = found.forgery();
        let left = budget
            .left_after(forgery)
            .filter(|_| forgery <= for_forgery)?;
        found.b_auth = lengths.round(axu_tag_bits(found.longest_message(), left));
        Some(found)
    };
    // Xi(j, m, p) lies between p^j and 2^m p^j, which brackets the shortest hash that works.
    let guesses = (floor.n / 2 - floor.e_max) as f64;
    let low = floor.b_h - for_forgery.log2() / guesses;
    let high = low + (floor.n / 2) as f64 / guesses + 1.0;
    let affordable = floor.b_h + (ceiling - floor.key_bits()) / (6 * floor.n) as f64;
    candidate(affordable.min(high))?;
    cheapest(lengths, (low, high), candidate, GarciaCid::key_bits)
}

pub(crate) fn amiri(request: &Request) -> Option<Amiri> {
    let (b_m, budget, lengths) = (request.doc_bits as f64, budget(request), request.lengths);
    let shape = Amiri {
        receivers: request.receivers,
        k: 0,
        b_h: 0.0,
        y: 0.0,
        b_auth: 0.0,
    };
    let candidate = |k, b_h| {
        let y = lengths.round(asu_key_bits(b_m, b_h));
        let mut found = Amiri { k, b_h, y, ..shape };
        let per_pair = budget.left_after(found.forgery())? * found.pairs().recip();
        let altered = (per_pair.log2() / found.altered_exchanges())
            .min(per_pair.log2() - found.hybrid_factor().log2());
        let b_auth = axu_tag_bits(found.exchange_bits(), Probability::from_log2(altered));
        found.b_auth = lengths.round(b_auth);
        (found.split_pair() <= per_pair).then_some(found)
    };
    // Repudiation fixes the least k. A larger one costs far more than the shorter hash it allows,
    // and at that k a hash of a few bits already makes forgery negligible.
    let excess = (shape.split_pair() * shape.pairs()).log2() - budget.log2();
    let least_k = (excess * LN_2 * shape.split_scale() as f64).ceil() as u64;
    let found = (least_k..least_k + 16).filter_map(|k| {
        cheapest(
            lengths,
            (1.0, 8.0),
            |b_h| candidate(k, b_h),
            Amiri::key_bits,
        )
    });
    least(found, Amiri::key_bits)
}
