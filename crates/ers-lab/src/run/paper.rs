//! Honest runs of the paper's four protocols, and where their key departs from Table II.

use ers_hash::Asu;

use super::{Observed, by_receiver};
use crate::model::bits::position_bits;
use crate::model::channel::{Link, Message};
use crate::model::hashing::{asu_family, random_polynomial};
use crate::model::network::{Network, Party};
use crate::model::{Random, amiri, ers_paper, garcia_cid, yin};
use crate::plan::{Request, no_parameters, optimise};
use crate::{Error, Protocol, lemmas};

const WHOLE_SIGMA: &str = "ASU keys have a whole sigma";
const WHOLE_POSITIONS: &str = "positions take whole bits";
const INCOMING_PADS: &str = "pads that decrypt what the other receivers send";
const INCOMING_TAG: &str = "the tag on the pair that it receives before it forwards it";
const REDRAWN: &str = "link keys drawn again because they named no hash function";

/// A protocol with its cheapest whole lengths.
#[derive(Debug)]
pub(super) enum Chosen {
    ErsPaper(lemmas::ErsPaper, Asu),
    Yin(lemmas::Yin),
    GarciaCid(lemmas::GarciaCid),
    Amiri(amiri::Scheme),
}

impl Chosen {
    /// `None` for the repaired policies.
    pub(super) fn new(protocol: Protocol, request: &Request) -> Result<Option<Self>, Error> {
        let missing = || no_parameters(protocol);
        let too_wide = || Error::Unreachable {
            protocol,
            reason: "a run would need hashes wider than 128 bits".to_owned(),
        };
        let family = |b_h: f64, y: f64| {
            asu_family(b_h as u32, y as u32, request.doc_bits / 8).map_err(|_| too_wide())
        };
        let (chosen, widest) = match protocol {
            Protocol::Ers | Protocol::ErsThreshold => return Ok(None),
            Protocol::ErsPaper => {
                let found = optimise::ers_paper(request).ok_or_else(missing)?;
                (
                    Self::ErsPaper(found, family(found.b_h, found.y)?),
                    found.b_auth,
                )
            }
            Protocol::Yin => {
                let found = optimise::yin(request).ok_or_else(missing)?;
                (Self::Yin(found), found.b_auth.max(found.b_h))
            }
            Protocol::GarciaCid => {
                let found = optimise::garcia_cid(request).ok_or_else(missing)?;
                (Self::GarciaCid(found), found.b_auth.max(found.b_h))
            }
            Protocol::Amiri => {
                let parameters = optimise::amiri(request).ok_or_else(missing)?;
                let family = family(parameters.b_h, parameters.y)?;
                (
                    Self::Amiri(amiri::Scheme { parameters, family }),
                    parameters.b_auth,
                )
            }
        };
        if widest > 128.0 {
            Err(too_wide())
        } else {
            Ok(Some(chosen))
        }
    }

    /// How often the parties together hash the document, in signatures and in tags.
    pub(super) fn hashes(&self) -> u64 {
        match self {
            Self::ErsPaper(found, _) => 4 * found.receivers.pow(2) as u64,
            Self::Yin(_) => 5,
            Self::GarciaCid(found) => 5 * found.n + 2,
            Self::Amiri(scheme) => (scheme.receivers() * (2 * scheme.dealt() + 4)) as u64,
        }
    }

    pub(super) fn run(&self, document: &[u8], random: &mut Random) -> Result<Observed, Error> {
        match self {
            Self::ErsPaper(found, family) => {
                let (signer, mut network) = ers_paper::distribute(found, *family, random);
                let key = i64::from(family.key_bits()) - found.y as i64;
                observe(
                    &mut network,
                    signer.sign(document),
                    document,
                    &[(WHOLE_SIGMA, key)],
                )
            }
            Self::Yin(found) => {
                let (signer, mut network) = yin::distribute(found, random);
                let signed = signer.sign(document, &random_polynomial(found.b_h as usize, random));
                observe(&mut network, signed, document, &[])
            }
            Self::GarciaCid(found) => {
                let (signer, mut network) = garcia_cid::distribute(found, random)?;
                let positions = rounding_of_positions(found.n as usize, found.n as usize);
                observe(
                    &mut network,
                    signer.sign(document),
                    document,
                    &[(WHOLE_POSITIONS, positions)],
                )
            }
            Self::Amiri(scheme) => run_amiri(*scheme, document, random),
        }
    }
}

fn run_amiri(
    scheme: amiri::Scheme,
    document: &[u8],
    random: &mut Random,
) -> Result<Observed, Error> {
    let (signer, mut network) = scheme.parties(random);
    network.deliver(signer.deal())?;
    let signed = signer.sign(document);
    let pair = signed.body.clone();

    let (receivers, y) = (scheme.receivers(), scheme.function_bits());
    let sent = (receivers - 1) * scheme.k();
    let key = (scheme.dealt() + sent) as i64 * (y as i64 - scheme.parameters.y as i64);
    let differences = [
        (
            INCOMING_PADS,
            (sent * (y + position_bits(scheme.dealt()))) as i64,
        ),
        (
            INCOMING_TAG,
            i64::from(receivers > 2) * scheme.parameters.b_auth as i64,
        ),
        (WHOLE_SIGMA, key),
        (WHOLE_POSITIONS, rounding_of_positions(sent, scheme.dealt())),
    ];
    let mut observed = observe(&mut network, signed, document, &differences)?;
    observed.levels = by_receiver((1..=receivers).map_while(|rank| network.receiver(rank).level()));

    network.deliver(network.receiver(1).dispute(&pair))?;
    observed.majority_vote = network.receiver(1).majority_vote();
    Ok(observed)
}

/// What `count` positions among `places` take beyond the formula's real-valued logarithm.
fn rounding_of_positions(count: usize, places: usize) -> i64 {
    (count * position_bits(places)) as i64 - (count as f64 * (places as f64).log2()).ceil() as i64
}

/// Delivers the signer's message and reads every receiver's verdict and key meter.
fn observe<P: Party>(
    network: &mut Network<P>,
    signed: Message,
    document: &[u8],
    differences: &[(&'static str, i64)],
) -> Result<Observed, Error> {
    let signature_bits = (signed.body.len() - 8 * document.len()) as u64;
    network.deliver(vec![signed])?;
    let verdicts = network.verdicts();
    let meter =
        |count| Vec::from_iter((1..=verdicts.len()).map(|rank| network.links.total(rank, count)));
    let (drawn, discarded) = (meter(Link::drawn), meter(Link::discarded));
    let most_used = drawn
        .iter()
        .zip(discarded)
        .map(|(drawn, discarded)| drawn - discarded)
        .max();
    let redrawn = drawn
        .iter()
        .max()
        .zip(most_used)
        .map_or(0, |(drawn, used)| drawn - used);
    let differences = differences
        .iter()
        .copied()
        .chain([(REDRAWN, redrawn as i64)]);
    Observed::new(verdicts, signature_bits, drawn, differences)
}
