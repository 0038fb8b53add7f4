//! Lengths for the `sealed` and `threshold` policies.

use ers_hash::{Asu, Field};

use super::{ErrorBound, Parameters, Sizes};
use crate::{
    HashFamily, Policy, Terms,
    family::{Family, polynomial_bound, two_to_minus},
    protocol::bracha::tolerated,
    protocol::policy::{Scheme, Sealed, Threshold},
};

// Each term's part of epsilon. Link tags get the most, because a signature spends the most of them.
// Changing a part changes the lengths, and with them what stored slots mean.
const LINKS: f64 = 0.40;
const FINGERPRINTS: f64 = 0.20;
const FORGERY: f64 = 0.15;
const SEALS: f64 = 0.15;
const DELIVERY: f64 = 0.09;

pub(super) fn choose(terms: &Terms, sizes: Sizes) -> Option<Parameters> {
    let n = f64::from(sizes.receivers);
    // A node holds the presenter's body, the agreed one, and one from each liar that it asks.
    let bodies = tolerated(sizes.receivers as usize) as f64 + 2.0;
    // One attempt on each direction of each link, since a bad tag ends the hash key.
    let attempts = (n + 1.0) * n;
    // Each receiver holds each other's ECHO and READY against each of its bodies.
    let comparisons = 2.0 * n * (n - 1.0) * bodies;

    let forgery = |family: Family| n * family.forgery_bound(sizes.signed_bytes());
    let misdelivery = |family: Family| family.forgery_bound(sizes.signed_bytes());
    let links = |family| attempts * sizes.link_bound(family);
    let fingerprints = |family| comparisons * sizes.link_bound(family);

    let fit = |width, part: f64, bound: &dyn Fn(Family) -> f64| {
        shortest(width, part * terms.epsilon, bound)
    };
    let (signature, delivery, (link, fingerprint)) = match terms.hash {
        HashFamily::Poly1305 => (
            Family::Poly1305,
            Family::Poly1305,
            (Family::Poly1305, Family::Poly1305),
        ),
        HashFamily::Asu => (
            narrowest(|m| fit(m, FORGERY, &forgery))?,
            narrowest(|m| fit(m, DELIVERY, &misdelivery))?,
            narrowest(|m| fit(m, LINKS, &links).zip(fit(m, FINGERPRINTS, &fingerprints)))?,
        ),
    };

    let (scheme, seals) = if terms.policy == Policy::Threshold {
        (
            Scheme::Threshold(Threshold::new(sizes.receivers, signature.key_bits())?),
            0.0,
        )
    } else {
        let (sealed, bound) =
            cheapest_seal(sizes.receivers, signature.key_bits(), SEALS * terms.epsilon)?;
        (Scheme::Sealed(sealed), bound)
    };
    // Each member tells its bodies apart in pairs, and checks one file against its ledger.
    let private_comparisons = (n + 1.0) * (bodies * (bodies - 1.0) / 2.0 + 1.0);
    let private = polynomial_bound(128, sizes.document_bytes + 16 * crate::MAX_DOCUMENTS as u64);
    let mut bound = ErrorBound {
        forgery: forgery(signature),
        seals,
        links: links(link),
        fingerprints: fingerprints(fingerprint),
        delivery: misdelivery(delivery),
        ledger: private_comparisons * private,
        witnesses: 0.0,
    };
    // Each liar offers one copy, which each honest witness is asked about in two ways. A user's
    // file goes to all. No length was chosen for this, so it must fit into what they leave over.
    let witnesses = (n * n / 4.0).floor() * (sizes.link_bound(fingerprint) + private) + n * private;
    if bound.total() + witnesses <= terms.epsilon {
        bound.witnesses = witnesses;
    }
    Some(Parameters {
        sizes,
        signature,
        delivery: Some(delivery),
        link,
        fingerprint,
        scheme,
        bound,
    })
}

/// Widths between 64 and 128 hash more slowly than either, so only these two are tried.
fn narrowest<T>(fit: impl Fn(u32) -> Option<T>) -> Option<T> {
    fit(64).or_else(|| fit(128))
}

fn shortest(width: u32, allowed: f64, bound: &dyn Fn(Family) -> f64) -> Option<Family> {
    (1..=width)
        .filter_map(|tag_bits| Asu::new(tag_bits, width - tag_bits).ok())
        .map(Family::Asu)
        .find(|&family| bound(family) <= allowed)
}

/// The word width that takes the least key, and its error term: two tries at each receiver.
fn cheapest_seal(receivers: u32, key_bits: u32, allowed: f64) -> Option<(Sealed, f64)> {
    (1..=128)
        .filter_map(|width| {
            let sealed = Sealed::new(Field::new(width).ok()?, receivers, key_bits);
            let bound = 2.0 * f64::from(receivers * sealed.degree()) * two_to_minus(width);
            (bound <= allowed).then_some((sealed, bound))
        })
        .min_by_key(|(sealed, _)| sealed.key_bits())
}
