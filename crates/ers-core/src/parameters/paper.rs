//! Lengths for the `paper` policy: the optimum of the paper's table of figures of merit.

use ers_hash::Asu;

use super::{ErrorBound, Parameters, Sizes};
use crate::{
    HashFamily, Terms,
    family::{Family, blocks, two_to_minus},
    protocol::policy::Scheme,
};

pub(super) fn choose(terms: &Terms, sizes: Sizes) -> Option<Parameters> {
    let (signature, link, bound) = match terms.hash {
        HashFamily::Asu => optimum(terms.epsilon, sizes)?,
        HashFamily::Poly1305 => {
            let family = Family::Poly1305;
            let forgery = family.forgery_bound(sizes.signed_bytes());
            (
                family,
                family,
                ErrorBound {
                    forgery,
                    links: sizes.link_bound(family),
                    ..ErrorBound::default()
                },
            )
        }
    };
    let scheme = Scheme::Paper {
        receivers: sizes.receivers,
        key_bits: signature.key_bits(),
    };
    Some(Parameters {
        sizes,
        signature,
        delivery: None,
        link,
        fingerprint: link,
        scheme,
        bound,
    })
}

/// Minimises y + 13 (N - 1) b'_H, or y + 5 b'_H for two receivers.
fn optimum(epsilon: f64, sizes: Sizes) -> Option<(Family, Family, ErrorBound)> {
    let tags = if sizes.receivers == 2 {
        5
    } else {
        13 * (sizes.receivers - 1)
    };
    (2..=128)
        .filter_map(|tag_bits| {
            let covers = |&sigma: &u32| {
                u128::from(blocks(tag_bits + sigma, sizes.signed_bytes())) <= 1 << sigma
            };
            let signature = Family::Asu(Asu::new(tag_bits, (0..64).find(covers)?).ok()?);
            // The lemmas on forgery and on transferability.
            let text_bits =
                8.0 * sizes.document_bytes as f64 + f64::from(tag_bits + signature.key_bits());
            let bound = |link_bits: u32| ErrorBound {
                forgery: two_to_minus(tag_bits - 1),
                links: text_bits * two_to_minus(link_bits - 1),
                ..ErrorBound::default()
            };
            let link_bits = (1..=128).find(|&bits| bound(bits).total() <= epsilon)?;
            let link = Family::Asu(Asu::new(link_bits, 128 - link_bits).ok()?);
            Some((signature, link, bound(link_bits)))
        })
        .min_by_key(|(signature, link, _)| signature.key_bits() + tags * link.tag_bits())
}
