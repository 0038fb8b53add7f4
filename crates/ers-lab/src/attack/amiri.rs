//! Attacks on Protocol 3, as the paper's Appendix E describes them.

use ers_hash::Asu;
use rand::Rng;

use super::craft::asu_collision;
use super::{Attack, Scenario};
use crate::model::Random;
use crate::model::amiri::{Receiver, Scheme};
use crate::model::bits::Bits;
use crate::model::channel::{Kind, Message};
use crate::model::hashing::asu_family;
use crate::model::network::{Network, Stage};
use crate::plan::{Request, no_parameters, optimise};
use crate::{Error, Protocol, Verdict, lemmas};

/// With its closing bit this fills all 64 blocks of ASU(2, 6), which suits a forger best.
const DOC_BYTES: usize = 63;

fn document(random: &mut Random) -> [u8; DOC_BYTES] {
    random.random()
}

pub(super) fn scenario(attack: Attack, receivers: usize) -> Result<Scenario, Error> {
    let missing = || no_parameters(Protocol::Amiri);
    if attack == Attack::Equivocation {
        let request = Request::new(8 * DOC_BYTES as u64, receivers);
        let parameters = optimise::amiri(&request).ok_or_else(missing)?;
        let family = asu_family(parameters.b_h as u32, parameters.y as u32, DOC_BYTES as u64);
        let family = family.map_err(|_| missing())?;
        return Ok(equivocation(Scheme { parameters, family }));
    }
    let family = Asu::new(2, 6).map_err(|_| missing())?;
    let with_k = |k| Scheme {
        parameters: lemmas::Amiri {
            receivers,
            k,
            b_h: family.tag_bits().into(),
            y: family.key_bits().into(),
            b_auth: 48.0,
        },
        family,
    };
    if attack == Attack::Repudiation {
        return Ok(repudiation(with_k(with_k(1).parameters.split_scale())));
    }
    // The largest k at which a few thousand trials can still see forgeries.
    let visible = (1..=8)
        .rev()
        .map(with_k)
        .find(|s| s.parameters.forgery().value() >= 0.02);
    let scheme = visible.unwrap_or(with_k(1));
    Ok(if attack == Attack::Forgery {
        forgery(scheme)
    } else {
        dispute_forgery(scheme)
    })
}

/// At the planner's full lengths, because no length helps.
fn equivocation(scheme: Scheme) -> Scenario {
    const LIAR: usize = 2;
    Scenario {
        strategy: "the second receiver changes one bit of the document before it forwards it",
        parameters: scheme.parameters.parameters(),
        bound: (
            "Lemma III.7, which assumes that all check one document",
            scheme.parameters.repudiation(),
        ),
        other_bounds: Vec::new(),
        trial: Box::new(move |random| {
            let (signer, mut network) = scheme.parties(random);
            network.deliver(signer.deal())?;
            network.deliver_past(vec![signer.sign(&document(random))], |stage, message| {
                if stage == Stage::Composed && message.from == LIAR && message.kind == Kind::Forward
                {
                    message.body.flip(0, 1, 1);
                }
            })?;
            let mut honest = network.verdicts();
            honest.remove(LIAR - 1);
            Ok(honest.contains(&Some(Verdict::Valid)) && honest.contains(&Some(Verdict::Invalid)))
        }),
    }
}

/// The first omega receivers turn a real signature into one for another document. They compute
/// the tags of the functions dealt to them, and hope that the other tags have not changed.
fn forge(
    scheme: Scheme,
    change: &Bits,
    random: &mut Random,
) -> Result<(Network<Receiver>, Bits), Error> {
    let (signer, mut network) = scheme.parties(random);
    let deals = signer.deal();
    let known = deals[..scheme.parameters.forgers() as usize].to_vec();
    network.deliver(deals)?;
    let mut pair = signer.sign(&document(random)).body;
    pair.xor(change);
    let forged = pair.bytes()[..DOC_BYTES].to_vec();
    for deal in known {
        for position in 0..scheme.dealt() {
            let start = 8 * DOC_BYTES + scheme.tag_start(deal.to, position);
            pair.set(
                start,
                scheme.tag_bits(),
                scheme.tag(&deal.body, position, &forged),
            );
        }
    }
    Ok((network, pair))
}

fn forgery(scheme: Scheme) -> Scenario {
    let change = asu_collision(scheme.family.field(), DOC_BYTES);
    let forgers = scheme.parameters.forgers() as usize;
    Scenario {
        strategy: "omega receivers add a polynomial with many roots to the document, \
                   recompute the tags of their own functions and keep the others",
        parameters: scheme.parameters.parameters(),
        bound: ("Lemma III.6", scheme.parameters.forgery()),
        other_bounds: Vec::new(),
        trial: Box::new(move |random| {
            let (mut network, pair) = forge(scheme, &change, random)?;
            let offer = |to| Message::new(1, to, Kind::Forward, pair.clone());
            network.deliver((forgers + 1..=scheme.receivers()).map(offer).collect())?;
            Ok(network.verdicts()[forgers..].contains(&Some(Verdict::Valid)))
        }),
    }
}

/// Holds a vote in which the receivers that `dishonest` picks all vote `ballot`.
fn vote(
    network: &mut Network<Receiver>,
    pair: &Bits,
    dishonest: impl Fn(usize) -> bool,
    ballot: bool,
) -> Result<(), Error> {
    let dispute = network.receiver(1).dispute(pair);
    Ok(network.deliver_past(dispute, |stage, message| {
        if stage == Stage::Composed && dishonest(message.from) && message.kind == Kind::Verdict {
            message.body.set(0, 1, ballot.into());
        }
    })?)
}

fn dispute_forgery(scheme: Scheme) -> Scenario {
    let change = asu_collision(scheme.family.field(), DOC_BYTES);
    let (rules, forgers) = (scheme.parameters, scheme.parameters.forgers() as usize);
    Scenario {
        strategy: "omega receivers forge as in the forgery attack, call a vote and vote for their forgery",
        parameters: rules.parameters(),
        bound: (
            "p_attack of Lemma III.6 with the vote's threshold s_-1",
            rules.dispute_forgery(),
        ),
        other_bounds: vec![(
            "p_attack of Lemma III.6 as printed",
            rules.dispute_forgery_as_printed(),
        )],
        trial: Box::new(move |random| {
            let (mut network, pair) = forge(scheme, &change, random)?;
            vote(&mut network, &pair, |rank| rank <= forgers, true)?;
            Ok(network.receiver(scheme.receivers()).majority_vote() == Some(Verdict::Valid))
        }),
    }
}

/// Receiver 1 is to accept, and the vote to go against it. The last omega_R receivers collude.
///
/// Half of all tests pass for everyone, the colluders' pass only for receiver 1, and the rest
/// fail, but for one. That one is spoiled just enough that chance may pass it for receiver 1 at
/// level 0 and fail it for others at level -1.
fn repudiation(scheme: Scheme) -> Scenario {
    let (rules, receivers) = (scheme.parameters, scheme.receivers());
    let (borderline, honest) = (receivers / 2 + 1, receivers - rules.colluders() as usize);
    let errors = receivers * (rules.tolerance(0) + rules.tolerance(-1) + 1) as usize / 2;
    Scenario {
        strategy: "the signer spoils one receiver's functions at a rate halfway between s_0 and s_-1, \
                   so that one honest receiver accepts and the vote goes against it",
        parameters: rules.parameters(),
        bound: ("Lemma III.7", rules.repudiation()),
        other_bounds: Vec::new(),
        trial: Box::new(move |random| {
            let (signer, mut network) = scheme.parties(random);
            network.deliver_past(signer.deal(), |stage, message| {
                let spoil =
                    message.from > honest && message.to != 1 && message.kind == Kind::Exchange;
                if stage == Stage::Composed && spoil {
                    // A function's last bit is in its pad k3, so this changes every tag.
                    let last_bits =
                        (1..=scheme.k()).map(|count| count * scheme.function_bits() - 1);
                    last_bits.for_each(|bit| message.body.flip(bit, 1, 1));
                }
            })?;
            let mut signed = signer.sign(&document(random));
            for rank in borderline..=honest {
                for position in 0..if rank == borderline {
                    errors
                } else {
                    scheme.dealt()
                } {
                    signed
                        .body
                        .flip(8 * DOC_BYTES + scheme.tag_start(rank, position), 1, 1);
                }
            }
            let pair = signed.body.clone();
            network.deliver(vec![signed])?;
            vote(&mut network, &pair, |rank| rank > honest, false)?;
            let target = network.receiver(1);
            Ok(target.level().is_some() && target.majority_vote() == Some(Verdict::Invalid))
        }),
    }
}
