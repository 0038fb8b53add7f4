//! Attacks on Protocols 1 and 2, as the paper's Appendices C and D describe them.

use rand::Rng;

use super::craft::{as_bits, toeplitz_collision};
use super::{Attack, Scenario};
use crate::model::bits::Bits;
use crate::model::channel::{Kind, Message};
use crate::model::hashing::{random_polynomial, sign_once};
use crate::model::network::Stage;
use crate::model::yin::{BOB, CHARLIE};
use crate::model::{Random, garcia_cid, yin};
use crate::plan::{Request, no_parameters, optimise};
use crate::{Error, Protocol, Verdict, lemmas};

const DOC_BYTES: usize = 64;
const DOC_BITS: f64 = 8.0 * DOC_BYTES as f64;

/// The length of the hash under attack: 42 of its 335 polynomials fit into the document.
const SHORT: usize = 12;

/// The length of a hash that is not under attack.
const LONG: usize = 48;

const DISAGREE: [Option<Verdict>; 2] = [Some(Verdict::Valid), Some(Verdict::Invalid)];

fn document(random: &mut Random) -> [u8; DOC_BYTES] {
    random.random()
}

pub(super) fn yin(attack: Attack) -> Result<Scenario, Error> {
    match attack {
        Attack::ReusedPolynomial => reused_polynomial(),
        Attack::Repudiation => Ok(yin_repudiation()),
        _ => Ok(yin_forgery()),
    }
}

/// Alice signs a fresh document, and the pair changes on its way from Bob to Charlie.
fn forward_changed(
    lengths: &lemmas::Yin,
    polynomial: &ers_hash::Irreducible,
    (stage, change): (Stage, &Bits),
    random: &mut Random,
) -> Option<Vec<Option<Verdict>>> {
    let (signer, mut network) = yin::distribute(lengths, random);
    let signed = signer.sign(&document(random), polynomial);
    let delivered = network.deliver_past(vec![signed], |at, message| {
        if at == stage && message.kind == Kind::Forward {
            message.body.xor(change);
        }
    });
    delivered.ok().map(|()| network.verdicts())
}

fn charlie_accepts(verdicts: Option<Vec<Option<Verdict>>>) -> bool {
    verdicts.is_some_and(|verdicts| verdicts[CHARLIE - 1] == Some(Verdict::Valid))
}

fn yin_forgery() -> Scenario {
    let lengths = lemmas::Yin {
        b_m: DOC_BITS,
        b_h: SHORT as f64,
        b_auth: LONG as f64,
    };
    let change = toeplitz_collision(SHORT, DOC_BYTES);
    Scenario {
        strategy: "Bob adds a product of irreducible polynomials to the document and keeps the signature",
        parameters: lengths.parameters(),
        bound: ("Lemma III.1", lengths.forgery()),
        other_bounds: Vec::new(),
        trial: Box::new(move |random| {
            let polynomial = random_polynomial(SHORT, random);
            let forgery = (Stage::Composed, &change);
            Ok(charlie_accepts(forward_changed(
                &lengths,
                &polynomial,
                forgery,
                random,
            )))
        }),
    }
}

fn yin_repudiation() -> Scenario {
    let lengths = lemmas::Yin {
        b_m: DOC_BITS,
        b_h: LONG as f64,
        b_auth: SHORT as f64,
    };
    let change = toeplitz_collision(SHORT, DOC_BYTES);
    Scenario {
        strategy: "Alice adds a product of irreducible polynomials to the document on Bob's link to Charlie",
        parameters: lengths.parameters(),
        bound: ("Lemma III.2", lengths.repudiation()),
        other_bounds: Vec::new(),
        trial: Box::new(move |random| {
            let polynomial = random_polynomial(LONG, random);
            let verdicts =
                forward_changed(&lengths, &polynomial, (Stage::InTransit, &change), random);
            Ok(verdicts.is_some_and(|verdicts| verdicts == DISAGREE))
        }),
    }
}

/// Lemma III.3, at the planner's full lengths.
fn reused_polynomial() -> Result<Scenario, Error> {
    let request = Request::new(DOC_BITS as u64, 2);
    let lengths = optimise::yin(&request).ok_or_else(|| no_parameters(Protocol::Yin))?;
    Ok(Scenario {
        strategy: "Bob learns the polynomial from one signature and adds it to the next document",
        parameters: lengths.parameters(),
        bound: (
            "Lemma III.1, which needs a fresh polynomial",
            lengths.forgery(),
        ),
        other_bounds: Vec::new(),
        trial: Box::new(move |random| {
            let polynomial = random_polynomial(lengths.b_h as usize, random);
            let (signer, mut first) = yin::distribute(&lengths, random);
            first.deliver(vec![signer.sign(&document(random), &polynomial)])?;
            let Some(learned) = first.receiver(BOB).learned_polynomial() else {
                return Ok(false);
            };
            let forgery = (Stage::Composed, &as_bits(&learned));
            Ok(charlie_accepts(forward_changed(
                &lengths,
                &polynomial,
                forgery,
                random,
            )))
        }),
    })
}

pub(super) fn garcia_cid(attack: Attack) -> Scenario {
    let parameters = lemmas::GarciaCid {
        b_m: DOC_BITS,
        n: 8,
        e_max: 2,
        b_h: SHORT as f64,
        b_auth: LONG as f64,
    };
    match attack {
        Attack::Repudiation => spoil_blocks(lemmas::GarciaCid {
            b_h: LONG as f64,
            ..parameters
        }),
        _ => forge_blocks(parameters),
    }
}

fn forge_blocks(parameters: lemmas::GarciaCid) -> Scenario {
    let change = toeplitz_collision(SHORT, DOC_BYTES);
    Scenario {
        strategy: "Bob adds a product of irreducible polynomials to the document, \
                   signs it under the blocks that he holds and keeps the other signatures",
        parameters: parameters.parameters(),
        bound: ("Lemma III.4", parameters.forgery()),
        other_bounds: Vec::new(),
        trial: Box::new(move |random| {
            let (signer, mut network) = garcia_cid::distribute(&parameters, random)?;
            let mut pair = signer.sign(&document(random)).body;
            pair.xor(&change);
            let forged = pair.bytes()[..DOC_BYTES].to_vec();
            for (number, block) in network.receiver(BOB).blocks() {
                let signature = sign_once(block, &random_polynomial(SHORT, random), &forged);
                pair.set(
                    8 * DOC_BYTES + number * 2 * SHORT,
                    2 * SHORT,
                    signature.get(0, 2 * SHORT),
                );
            }
            network.deliver(vec![Message::new(BOB, CHARLIE, Kind::Forward, pair)])?;
            Ok(charlie_accepts(Some(network.verdicts())))
        }),
    }
}

fn spoil_blocks(parameters: lemmas::GarciaCid) -> Scenario {
    Scenario {
        strategy: "Alice spoils e_max + 1 of the signatures under Charlie's blocks and hopes that Bob holds none",
        parameters: parameters.parameters(),
        bound: ("Lemma III.5", parameters.repudiation()),
        other_bounds: Vec::new(),
        trial: Box::new(move |random| {
            let (signer, mut network) = garcia_cid::distribute(&parameters, random)?;
            let mut signed = signer.sign(&document(random));
            for number in parameters.n..=parameters.n + parameters.e_max {
                signed
                    .body
                    .flip(8 * DOC_BYTES + number as usize * 2 * LONG, 1, 1);
            }
            network.deliver(vec![signed])?;
            Ok(network.verdicts() == DISAGREE)
        }),
    }
}
