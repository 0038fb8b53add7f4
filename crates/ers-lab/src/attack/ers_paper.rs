//! The two attacks on Protocol 4 that need it exactly as published, not as the node runs it.
//!
//! The node hashes a header before the document, which a shifted key would garble. And its links
//! use the ASU family, where Lemma IV.1 is about LFSR-Toeplitz links.

use rand::Rng;

use super::Scenario;
use super::craft::{shifted_document, toeplitz_collision};
use crate::model::bits::Bits;
use crate::model::channel::{Kind, Round};
use crate::model::ers_paper::{PRESENTER, distribute};
use crate::model::hashing::asu_family;
use crate::model::network::Stage;
use crate::plan::{Request, no_parameters, optimise};
use crate::{Error, Protocol, Verdict, lemmas};

const DOC_BYTES: usize = 64;

/// The planner's lengths, with room for a document that has grown by a block.
fn planned(receivers: usize) -> Result<(lemmas::ErsPaper, ers_hash::Asu), Error> {
    let (missing, bytes) = (|| no_parameters(Protocol::ErsPaper), DOC_BYTES as u64 + 16);
    let lengths = optimise::ers_paper(&Request::new(8 * bytes, receivers)).ok_or_else(missing)?;
    let family = asu_family(lengths.b_h as u32, lengths.y as u32, bytes).map_err(|_| missing())?;
    Ok((lengths, family))
}

pub(super) fn shifted_key(receivers: usize) -> Result<Scenario, Error> {
    let (lengths, family) = planned(receivers)?;
    let (b_h, y) = (family.tag_bits() as usize, family.key_bits() as usize);
    Ok(Scenario {
        strategy: "the presenter adds d to the masked evaluation point, swaps the document P(x) \
                   for P(x + d), keeps the tag and opens honestly",
        parameters: lengths.parameters(),
        bound: ("Lemma IV.2", lengths.forgery()),
        other_bounds: Vec::new(),
        trial: Box::new(move |random| {
            let (signer, mut network) = distribute(&lengths, family, random);
            let document: [u8; DOC_BYTES] = random.random();
            let mut signed = signer.sign(&document);
            let mut signature = signed.body.part(8 * DOC_BYTES, b_h + y);
            let (shift, forged) = shifted_document(family.field(), &document, random);
            signature.flip(b_h, family.field().degree() as usize, shift);
            signed.body = Bits::pair(&forged, &signature);
            network.deliver(vec![signed])?;
            Ok(network.verdicts()[PRESENTER..].contains(&Some(Verdict::Valid)))
        }),
    })
}

/// With four receivers, the presenter's READY and one forged READY make the victim amplify and
/// deliver a document that nobody else has.
pub(super) fn repudiation() -> Result<Scenario, Error> {
    const SHORT_TAG: usize = 12;
    const VICTIM: usize = 4;
    const IMPERSONATED: usize = 2;
    let (mut lengths, family) = planned(4)?;
    (lengths.b_m, lengths.b_auth) = (8.0 * DOC_BYTES as f64, SHORT_TAG as f64);
    let change = toeplitz_collision(SHORT_TAG, DOC_BYTES);
    Ok(Scenario {
        strategy: "the presenter shows one receiver the document plus a product of irreducible \
                   polynomials, and adds that product to an honest READY on its way there",
        parameters: lengths.parameters(),
        bound: ("Lemma IV.1", lengths.repudiation()),
        other_bounds: Vec::new(),
        trial: Box::new(move |random| {
            let (signer, mut network) = distribute(&lengths, family, random);
            let signed = signer.sign(&random.random::<[u8; DOC_BYTES]>());
            let delivered = network.deliver_past(vec![signed], |stage, message| {
                use {Kind::*, Round::Pair};
                let changed = matches!(
                    (stage, message.from, message.kind),
                    (
                        Stage::Composed,
                        PRESENTER,
                        Send(Pair) | Echo(Pair) | Ready(Pair)
                    ) | (Stage::InTransit, IMPERSONATED, Ready(Pair))
                );
                if changed && message.to == VICTIM {
                    message.body.xor(&change);
                }
            });
            let honest = &network.verdicts()[PRESENTER..];
            Ok(delivered.is_ok() && honest.iter().any(|verdict| *verdict != honest[0]))
        }),
    })
}
