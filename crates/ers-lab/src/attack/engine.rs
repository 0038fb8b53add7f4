//! Attacks on the node's own engine, under each of its three policies. The presenter is dishonest.

use std::sync::Arc;

use ers_core::testnet::{
    Message, Network, Parcel, Record, Role, SlotId, decode_messages, encode_messages, hash_key_of,
    opening_for, tag_under,
};
use ers_core::{
    Bits, Envelope, ErrorBound, MemberId, MemberSet, Parameters, Payload, Policy, Roster,
};
use ers_hash::Field;
use rand::Rng;

use super::craft::shifted_document;
use super::{Attack, Scenario};
use crate::model::Random;
use crate::plan::{Request, node};
use crate::testnet::{PRESENTER, SIGNER, failure, final_verdicts, roster_for, start};
use crate::{Error, Probability, Protocol, Verdict};

const DOC_BYTES: usize = 64;

/// What a roster of the attacked network allows, which leaves room for a longer forgery.
const MAX_DOC_BITS: u64 = 1024;

/// An error bound so large that tags have only a few bits.
const RECKLESS_EPSILON: f64 = 0.9;

type Play = fn(Target, &mut Random) -> Result<bool, Error>;

pub(super) fn scenario(
    attack: Attack,
    protocol: Protocol,
    receivers: usize,
) -> Result<Scenario, Error> {
    let mut request = Request::new(MAX_DOC_BITS, receivers);
    if attack.is_statistical() {
        request.epsilon = RECKLESS_EPSILON;
    }
    let roster = roster_for(protocol, &request)?;
    let (strategy, play): (_, Play) = match attack {
        Attack::ForgedOpening => (
            "the presenter signs its own document under a key of its own, and broadcasts that key as the opening",
            forged_opening,
        ),
        Attack::ShiftedKey => (
            "the presenter swaps the document P(x) for P(x + d) and keeps the tag; \
             with no masked key to shift, it shifts the opening until the tag fits",
            shifted_key,
        ),
        Attack::Equivocation => (
            "the presenter sends two documents to two groups of receivers, and votes for each in its group",
            equivocation,
        ),
        Attack::Repudiation => (
            "the signer and the presenter vouch for a second opening to one receiver, \
             and turn an honest vote on its way there into a READY for it",
            repudiation,
        ),
        _ => (
            "the presenter changes the document, keeps the tag and opens honestly",
            forgery,
        ),
    };
    Ok(Scenario {
        strategy,
        parameters: node::lengths(roster.parameters()),
        bound: bound(attack, protocol, roster.parameters().error_bound()),
        other_bounds: Vec::new(),
        trial: Box::new(move |random| play(Target::new(&roster, random)?, random)),
    })
}

fn bound(attack: Attack, protocol: Protocol, terms: ErrorBound) -> (&'static str, Probability) {
    let (source, bound) = match (attack, protocol) {
        (Attack::Equivocation | Attack::Repudiation, Protocol::ErsPaper) => {
            ("Lemma IV.1", terms.links)
        }
        (_, Protocol::ErsPaper) => ("Lemma IV.2", terms.forgery),
        (Attack::Forgery, _) => ("the forgery term of the node's error bound", terms.forgery),
        (Attack::Repudiation, _) => ("the links term of the node's error bound", terms.links),
        _ => ("the node's error bound", terms.total()),
    };
    (source, Probability::new(bound))
}

/// A network in which the signer has signed a document that nobody has presented yet.
struct Target {
    network: Network,
    parameters: Parameters,
    envelope: Envelope,
    document: Vec<u8>,
}

impl Target {
    fn new(roster: &Arc<Roster>, random: &mut Random) -> Result<Self, Error> {
        let mut network = start(roster, random.random());
        let document = random.random::<[u8; DOC_BYTES]>().to_vec();
        let signed = network.sign(SIGNER, PRESENTER, &document);
        let envelope = signed.ok_or_else(|| failure("the signer got no slot"))?;
        Ok(Self {
            network,
            parameters: roster.parameters().clone(),
            envelope: Envelope::clone(&envelope),
            document,
        })
    }

    fn replace_document(&mut self, document: Vec<u8>) {
        self.envelope.header.documents[0].length = document.len() as u64;
        self.document = document;
    }

    /// Has the presenter vouch to everyone for `forge(opening)` in place of the true opening.
    fn replace_opening(&mut self, forge: impl Fn(&Bits) -> Bits + 'static) {
        let rewrite = move |_: &mut _, _, parcel: Parcel| match &parcel.message {
            Message::Open(slot, opening) => {
                [Message::Open, Message::EchoOpening, Message::ReadyOpening]
                    .map(|vote| vote(*slot, forge(opening)).into())
                    .into()
            }
            Message::EchoOpening(..) | Message::ReadyOpening(..) => Vec::new(),
            _ => vec![parcel],
        };
        self.network.tamper(PRESENTER, Some(Box::new(rewrite)));
    }

    /// Starts the broadcast. The presenter holds the delivery key, so that tag cannot stop it.
    fn present(&mut self) -> Result<(), Error> {
        let engine = self.network.engine(PRESENTER);
        let tag = engine.delivery_tag(&self.envelope, &self.document);
        self.envelope.delivery_tag = tag.ok_or_else(|| failure("the presenter has no slot"))?;
        let (envelope, payload) = (
            Arc::new(self.envelope.clone()),
            Payload::new(self.document.clone()),
        );
        engine
            .present(ers_core::RequestId(u64::MAX), envelope, payload)
            .map_err(failure)
    }

    fn honest_verdicts(&mut self) -> Vec<Option<Verdict>> {
        final_verdicts(&mut self.network, &self.envelope.header.slot).split_off(1)
    }

    fn anyone_accepts(mut self) -> Result<bool, Error> {
        self.present()?;
        Ok(self.honest_verdicts().contains(&Some(Verdict::Valid)))
    }

    fn honest_receivers_differ(&mut self) -> bool {
        let verdicts = self.honest_verdicts();
        verdicts.iter().any(|verdict| *verdict != verdicts[0])
    }
}

fn other_document(random: &mut Random) -> Vec<u8> {
    random.random::<[u8; DOC_BYTES]>().to_vec()
}

fn forgery(mut target: Target, random: &mut Random) -> Result<bool, Error> {
    target.replace_document(other_document(random));
    target.anyone_accepts()
}

fn forged_opening(mut target: Target, random: &mut Random) -> Result<bool, Error> {
    target.replace_document(other_document(random));
    let parameters = target.parameters.clone();
    let key =
        Bits::from_words(&random.random::<[u128; 3]>(), 128).slice(0, parameters.hash_key_bits());
    // Where the signature has a masked key, zeros leave the opening as the whole key.
    let tag = tag_under(&parameters, &key, &target.envelope.header, &target.document);
    target.envelope.signature = tag.slice(0, parameters.signature_bits());
    target.replace_opening(move |opening| opening_for(&parameters, opening, &key));
    target.anyone_accepts()
}

fn shifted_key(mut target: Target, random: &mut Random) -> Result<bool, Error> {
    let parameters = target.parameters.clone();
    let field = Field::new(parameters.block_bits()).map_err(failure)?;
    let (shift, document) = shifted_document(field, &target.document, random);
    target.replace_document(document.clone());
    let Envelope {
        header, signature, ..
    } = target.envelope.clone();
    target.replace_opening(move |opening| {
        let key = hash_key_of(&parameters, opening).xor(&Bits::from_word(shift, field.degree()));
        // The header does not shift with the document, so the pad k3 makes up the rest. The
        // forgery then fails only if the receivers refuse the opening.
        let miss = tag_under(&parameters, &key, &header, &document).xor(&signature);
        let key = key.xor(&Bits::zeros(2 * field.degree()).concat(&miss));
        opening_for(&parameters, opening, &key)
    });
    target.anyone_accepts()
}

fn equivocation(mut target: Target, random: &mut Random) -> Result<bool, Error> {
    let honest = target
        .network
        .roster()
        .ids()
        .without(SIGNER)
        .without(PRESENTER);
    let misled: MemberSet = honest
        .iter()
        .take(random.random_range(1..honest.len()))
        .collect();
    let whole_votes = target.network.roster().terms().policy == Policy::Paper;
    let slot = SlotId::of(&target.envelope.header.slot, target.network.roster());
    let slot = slot.ok_or_else(|| failure("the slot is not the roster's"))?;
    let payloads = [target.document.clone(), other_document(random)].map(Payload::new);
    let rewrite = move |engine: &mut ers_core::Engine, peer, parcel: Parcel| match &parcel.message {
        Message::Body(Role::Send, envelope) => {
            let payload = &payloads[usize::from(misled.contains(peer))];
            let body = |role| engine.body_parcel(peer, role, envelope.clone(), payload.clone());
            let ready = if whole_votes {
                body(Role::Ready)
            } else {
                Some(Message::Ready(slot, None).into())
            };
            [body(Role::Send), ready].into_iter().flatten().collect()
        }
        Message::Body(..) | Message::Ready(..) => Vec::new(),
        _ => vec![parcel],
    };
    target.network.tamper(PRESENTER, Some(Box::new(rewrite)));
    target.present()?;
    Ok(target.honest_receivers_differ())
}

/// With four receivers, the presenter's READY and one forged READY make the victim amplify and
/// deliver an opening that nobody else has.
fn repudiation(mut target: Target, _: &mut Random) -> Result<bool, Error> {
    // Members take turns in this order, so the frame waits for the victim between two rounds.
    const VICTIM: MemberId = MemberId(2);
    const IMPERSONATED: MemberId = MemberId(3);
    let sealed = target.network.roster().terms().policy == Policy::Sealed;
    let slot = SlotId::of(&target.envelope.header.slot, target.network.roster());
    // The signer shares the victim's point a. Adding a multiple of x + a keeps the victim's seal.
    let secrets = slot.and_then(|slot| target.network.engine(VICTIM).secrets(slot));
    let (_, point) = secrets.ok_or_else(|| failure("the victim has no slot"))?;
    let (parameters, width) = (target.parameters.clone(), target.parameters.word_bits());
    let change = Bits::from_words(&[point.word(0, width), 1], width);
    let second_ready = move |slot, opening: &Bits| {
        let key = hash_key_of(&parameters, opening).xor(&change);
        Message::ReadyOpening(slot, opening_for(&parameters, opening, &key))
    };

    let ready = second_ready.clone();
    let rewrite = move |_: &mut _, peer, parcel: Parcel| match &parcel.message {
        // Under `sealed` the others need the victim's ECHO of the true opening.
        Message::Open(slot, opening) if peer == VICTIM => {
            let ready = ready(*slot, opening).into();
            if sealed {
                vec![parcel, ready]
            } else {
                vec![ready]
            }
        }
        Message::ReadyOpening(..) if peer == VICTIM => Vec::new(),
        _ => vec![parcel],
    };
    target.network.tamper(PRESENTER, Some(Box::new(rewrite)));
    target.present()?;

    // One attempt: a bad tag ends the link's hash key.
    let mut attempted = false;
    while !attempted && target.network.round() {
        let mut records = target
            .network
            .in_transit(IMPERSONATED, VICTIM)
            .into_iter()
            .flatten();
        attempted = records.any(|(record, _)| replace_echo(record, &second_ready));
    }
    Ok(target.honest_receivers_differ())
}

/// If the record is a frame with an ECHO of an opening, replaces that message and keeps the tag.
fn replace_echo(record: &mut Vec<u8>, replacement: impl Fn(SlotId, &Bits) -> Message) -> bool {
    let Ok(Record::Frame(content, tag)) = Record::decode(record) else {
        return false;
    };
    let mut messages = decode_messages(&content).unwrap_or_default();
    for index in 0..messages.len() {
        if let Message::EchoOpening(slot, opening) = &messages[index] {
            messages[index] = replacement(*slot, opening);
            *record = Record::Frame(encode_messages(&messages), tag).encode();
            return true;
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    fn target(protocol: Protocol, random: &mut Random) -> Target {
        let roster = roster_for(protocol, &Request::new(MAX_DOC_BITS, 4)).unwrap();
        Target::new(&roster, random).unwrap()
    }

    /// A count of zero means something only if the attacks' own plumbing lets a signature through.
    #[test]
    fn the_true_opening_passes_through_a_dishonest_presenter() {
        let mut random = Random::seed_from_u64(1);
        for protocol in [Protocol::Ers, Protocol::ErsThreshold, Protocol::ErsPaper] {
            let mut target = target(protocol, &mut random);
            target.replace_opening(Bits::clone);
            target.present().unwrap();
            assert_eq!(
                target.honest_verdicts(),
                [Some(Verdict::Valid); 3],
                "{protocol}"
            );
        }
    }

    #[test]
    fn a_changed_document_gets_as_far_as_a_verdict() {
        let mut random = Random::seed_from_u64(2);
        for protocol in [Protocol::Ers, Protocol::ErsThreshold] {
            let mut target = target(protocol, &mut random);
            target.replace_document(b"shorter".to_vec());
            target.present().unwrap();
            assert_eq!(
                target.honest_verdicts(),
                [Some(Verdict::Invalid); 3],
                "{protocol}"
            );
        }
    }
}
