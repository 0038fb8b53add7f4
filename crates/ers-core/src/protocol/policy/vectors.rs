//! Seeded vectors from the real code, for the proofs' definitions to reproduce. They are written
//! as terms of the type `vector` in proofs/theories/Vectors.v, which names each argument.

use std::{collections::BTreeMap, env, fs};

use ers_hash::{Asu, Field};

use super::{OneTime, Part, Rank, Scheme};
use crate::{
    Bits, Document, Entropy, Envelope, Header, Parameters, Policy, RunId, SlotName, Terms,
    Timestamp, Verdict, family::Family, protocol::signer, testnet::SeededEntropy,
};

const FILE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../proofs/vectors/Seeded.v");
const PREAMBLE: &str = "\
(** Written by [ERS_WRITE_VECTORS=1 cargo test -p ers-core --lib vectors]. Do not edit. *)

From Coq Require Import ZArith List.
From ERS Require Import Vectors.
Import ListNotations.

";

/// The length, and the number whose bit i is bit i of the string.
fn term(bits: &Bits) -> String {
    let bytes: Vec<u8> = bits.as_bytes().iter().rev().copied().collect();
    format!("(B {} 0x0{})", bits.len(), hex::encode(bytes))
}

fn list(items: impl IntoIterator<Item = String>) -> String {
    format!("[{}]", Vec::from_iter(items).join("; "))
}

/// The exact value of a float that is zero or normal.
fn float(value: f64) -> String {
    if value == 0.0 {
        return "(Float 0 0)".into();
    }
    let (exponent, fraction) = (value.to_bits() >> 52, value.to_bits() % (1 << 52));
    format!("(Float {:#x} {})", fraction | 1 << 52, 1075 - exponent)
}

fn from_bytes(bytes: &[u8]) -> Bits {
    Bits::read(bytes, 0, 8 * bytes.len() as u32)
}

/// `bits` with `word` added at `offset`.
fn shifted(bits: &Bits, offset: u32, word: u128) -> Bits {
    bits.xor(&Bits::zeros(offset).concat(&Bits::from_word(word, 128)))
}

fn terms(policy: Policy, epsilon: f64, max_document_bytes: u64) -> Terms {
    Terms {
        policy,
        epsilon,
        max_document_bytes,
        ..Terms::default()
    }
}

/// N, m, b and w.
fn lengths(parameters: &Parameters) -> String {
    format!(
        "(Lengths {} {} {} {})",
        parameters.receivers(),
        parameters.block_bits(),
        parameters.tag_bits(),
        parameters.word_bits()
    )
}

struct Vectors {
    entropy: SeededEntropy,
    terms: Vec<String>,
}

impl Vectors {
    fn random(&mut self, len: u32) -> Bits {
        (&mut self.entropy as &mut dyn Entropy).bits(len).unwrap()
    }

    fn moduli(&mut self) {
        let modulus = |degree| format!("{:#x}", Field::new(degree).unwrap().modulus());
        let moduli = list((1..=128).map(modulus));
        self.terms.push(format!("Moduli {moduli}%N"));
    }

    fn tag(&mut self, m: u32, b: u32, bytes: u32) {
        let family = Family::Asu(Asu::new(b, m - b).unwrap());
        let (key, message) = (self.random(family.key_bits()), self.random(8 * bytes));
        let mut hasher = family.hasher(&key);
        hasher.update(message.as_bytes());
        let [tag, key, message] = [&family.tag(hasher, &key), &key, &message].map(term);
        self.terms
            .push(format!("Tag {m} {b} {key} {message} {tag}"));
    }

    /// Steps 2.1 and 2.6 under `key`, the second also on a wrong document, signature and key.
    fn signed(&mut self, parameters: &Parameters, key: &Bits) -> String {
        let payload = self.random(8 * 5);
        let header = Header {
            network: "n".parse().unwrap(),
            slot: SlotName {
                signer: "s".parse().unwrap(),
                presenter: "p".parse().unwrap(),
                run: RunId(1),
                counter: 2,
            },
            time: Timestamp(3),
            expires: Timestamp(4),
            comment: String::new(),
            documents: vec![Document {
                name: b"d".to_vec(),
                length: 5,
            }],
        };
        let message = from_bytes(&header.encode()).concat(&payload);
        // Under `paper`, the signer draws h from this stream.
        let seed = self.random(64).word(0, 64) as u64;
        let own = (&mut SeededEntropy::new(seed) as &mut dyn Entropy)
            .bits(parameters.scheme.masked_key_bits())
            .unwrap();
        let delivery_key = self.random(parameters.delivery_key_bits());
        let keys = (OneTime::new(key.clone()), OneTime::new(delivery_key));
        let (begun, mut hashers) =
            signer::begin(parameters, header, keys, &mut SeededEntropy::new(seed)).unwrap();
        ers_hash::update_all(&mut hashers, payload.as_bytes());
        let envelope = signer::sign(parameters, begun, hashers);

        let verify = |key: &Bits, payload: &Bits, envelope: &Envelope| {
            let mut hasher = signer::verifying_hasher(parameters, key, envelope);
            hasher.update(payload.as_bytes());
            signer::verify(parameters, key, envelope, hasher) == Verdict::Valid
        };
        let flip_last = |bits: &Bits| shifted(bits, bits.len() - 1, 1);
        let wrong = Envelope {
            signature: flip_last(&envelope.signature),
            ..envelope.clone()
        };
        let verdicts = [
            verify(key, &payload, &envelope),
            verify(&flip_last(key), &payload, &envelope),
            verify(key, &flip_last(&payload), &envelope),
            verify(key, &payload, &wrong),
        ];
        assert_eq!(verdicts, [true, false, false, false]);
        let [key, own, message, signature] = [key, &own, &message, &envelope.signature].map(term);
        let verdicts = list(verdicts.map(|valid| valid.to_string()));
        format!("(Signed {key} {own}\n     {message} {signature} {verdicts})")
    }

    /// A slot under `sealed` or `paper`.
    fn slot(&mut self, terms: Terms, receivers: u8) {
        let parameters = Parameters::new(&terms, receivers.into()).unwrap();
        let (scheme, width) = (&parameters.scheme, parameters.word_bits());
        let keys = Vec::from_iter((0..receivers).map(|_| self.random(scheme.key_bits())));
        let link_keys = || Vec::from_iter(keys.iter().cloned().map(OneTime::new));
        let deal = scheme.deal(link_keys, &mut self.entropy).unwrap();
        let accept = |(key, dealt)| scheme.accept(key, dealt);
        let parts = Vec::from_iter(link_keys().into_iter().zip(&deal.seals).map(accept));
        let parts = BTreeMap::from_iter((1..=receivers).map(Rank).zip(parts));
        let shares = parts.iter().map(|(&rank, part)| (rank, part.expose().0));
        let (opening, _) = scheme.combine(&shares.collect()).unwrap();

        // Adding x + a gives a wrong opening that passes the one seal at the point a.
        let point = parts[&Rank(1)].expose().1.word(0, width);
        let through_one = shifted(&shifted(&opening, 0, point), width, 1);
        let checks = checks(scheme, &parts, &opening, through_one);
        let key = deal.key.expose();
        let opened = |part| scheme.opened_key(Some(part), &opening);
        assert!(parts.values().all(|part| opened(part) == Some(key.clone())));

        let receiver = |((key, dealt), part): ((&Bits, &Bits), &Part)| {
            let [key, dealt, share] = [key, dealt, &part.expose().0].map(term);
            format!("\n     ({key}, {dealt},\n      {share})")
        };
        let receivers = keys.iter().zip(&deal.seals).zip(parts.values());
        let name = match terms.policy {
            Policy::Paper => "Paper",
            _ => "Sealed",
        };
        let signed = self.signed(&parameters, &key);
        self.terms.push(format!(
            "{name} {} {}\n    {}\n    {checks}\n    {signed}",
            lengths(&parameters),
            list(receivers.map(receiver)),
            term(&opening)
        ));
    }

    /// A slot under `threshold`. Only the receivers with these `ranks` are written down.
    fn threshold(&mut self, terms: Terms, receivers: u8, ranks: &[u8]) {
        let parameters = Parameters::new(&terms, receivers.into()).unwrap();
        let scheme = &parameters.scheme;
        let seed = self.random(64).word(0, 64) as u64;
        let polynomial = (&mut SeededEntropy::new(seed) as &mut dyn Entropy)
            .bits(scheme.opening_bits())
            .unwrap();
        let deal = (scheme.deal(Vec::new, &mut SeededEntropy::new(seed))).unwrap();
        let (mut parts, mut written) = (BTreeMap::new(), Vec::new());
        for &rank in ranks {
            let pad = self.random(scheme.key_bits());
            let dealt = deal.shares[usize::from(rank) - 1].encrypt(OneTime::new(pad.clone()));
            let part = scheme.accept(OneTime::new(pad.clone()), &dealt);
            let [pad, dealt, share] = [&pad, &dealt, &part.expose().0].map(term);
            written.push(format!("\n     ({rank}%nat, {pad}, {dealt}, {share})"));
            parts.insert(Rank(rank), part);
        }

        // The presenter finds Q although the first t shares are wrong.
        let shares = (1..=receivers).zip(&deal.shares).map(|(rank, share)| {
            let lies = usize::from(rank) <= parameters.tolerated();
            (Rank(rank), shifted(&share.0, rank.into(), lies.into()))
        });
        let (opening, _) = scheme.combine(&shares.collect()).unwrap();
        assert_eq!(opening, polynomial);
        let key = deal.key.expose();
        assert_eq!(scheme.opened_key(None, &opening), Some(key.clone()));

        // Adding x + 1 to the first word's polynomial keeps the share of rank 1 only.
        let through_one = shifted(&shifted(&opening, 0, 1), scheme.share_bits(), 1);
        let checks = checks(scheme, &parts, &opening, through_one);
        let signed = self.signed(&parameters, &key);
        self.terms.push(format!(
            "Threshold {} {} {} {}\n    {}\n    {checks}\n    {signed}",
            lengths(&parameters),
            parameters.tolerated(),
            scheme.opening_quorums().echo,
            list(written),
            term(&opening)
        ));
    }

    fn bound(&mut self, terms: Terms, receivers: usize) {
        let parameters = Parameters::new(&terms, receivers).unwrap();
        let bound = parameters.error_bound();
        self.terms.push(format!(
            "Bound {} {} {} {} {} {}",
            terms.policy == Policy::Sealed,
            lengths(&parameters),
            parameters.max_header_bytes(),
            terms.max_document_bytes,
            float(bound.forgery),
            float(bound.seals)
        ));
    }
}

/// Who vouches for `opening` and for three wrong ones. Each is written as the bits that differ.
fn checks(
    scheme: &Scheme,
    parts: &BTreeMap<Rank, Part>,
    opening: &Bits,
    through_one: Bits,
) -> String {
    let flipped = |bit| shifted(opening, bit, 1);
    let (first, last) = (flipped(0), flipped(opening.len() - 1));
    list([opening.clone(), first, last, through_one].map(|other| {
        let difference = other.xor(opening);
        let differing = (0..difference.len()).filter(|&bit| difference.word(bit, 1) == 1);
        let vouches = |(&rank, part)| scheme.vouches(part, rank, &other).to_string();
        format!(
            "({}%N, {})",
            list(differing.map(|bit| bit.to_string())),
            list(parts.iter().map(vouches))
        )
    }))
}

fn generate() -> String {
    let mut vectors = Vectors {
        entropy: SeededEntropy::new(13),
        terms: Vec::new(),
    };
    vectors.moduli();
    // Around the end of the first block, where the closing bit moves on, and beyond the 16
    // blocks from which the kernels use a table.
    for (m, b) in [(64, 41), (128, 38), (128, 128), (21, 2), (57, 30), (67, 66)] {
        for bytes in [0, m / 8 - 1, m / 8, m / 8 + 1, 17 * m / 8] {
            vectors.tag(m, b, bytes);
        }
    }
    // The closing bit begins a block, and it ends one.
    for (m, b, bytes) in [(21, 9, 21), (57, 57, 7), (57, 1, 57), (1, 1, 2)] {
        vectors.tag(m, b, bytes);
    }

    let standard = |policy| Terms {
        policy,
        ..Terms::default()
    };
    for receivers in [2, 4, 7] {
        vectors.slot(standard(Policy::Sealed), receivers);
    }
    vectors.slot(terms(Policy::Sealed, 1e-6, 4096), 3);
    vectors.slot(terms(Policy::Sealed, 1e-20, 1 << 40), 2);
    for receivers in [2, 4] {
        vectors.slot(standard(Policy::Paper), receivers);
    }
    vectors.threshold(standard(Policy::Threshold), 4, &[1, 2, 3, 4]);
    vectors.threshold(standard(Policy::Threshold), 6, &[1, 5, 6]);
    vectors.threshold(standard(Policy::Threshold), 7, &[1, 2, 7]);
    vectors.threshold(terms(Policy::Threshold, 1e-6, 4096), 11, &[1, 8, 11]);
    vectors.threshold(terms(Policy::Threshold, 0.01, 4096), 130, &[1, 127, 130]);

    // Under the default terms, c(S) is too small to show in a float beside 2^-b.
    let default = Terms::default();
    for (epsilon, bytes) in [
        (default.epsilon, default.max_document_bytes),
        (1e-6, 1),
        (1e-10, 100_003),
        (1e-15, 1 << 50),
    ] {
        for receivers in [2, 3, 4, 10, 31, 255] {
            vectors.bound(terms(Policy::Sealed, epsilon, bytes), receivers);
        }
        for receivers in [4, 7, 255] {
            vectors.bound(terms(Policy::Threshold, epsilon, bytes), receivers);
        }
    }
    let terms = vectors.terms.join(";\n  ").replace(" \n", "\n");
    format!("{PREAMBLE}Definition vectors : list vector := [\n  {terms}\n].\n")
}

#[test]
fn the_proofs_vectors_are_what_the_code_gives() {
    let generated = generate();
    if env::var_os("ERS_WRITE_VECTORS").is_some() {
        fs::write(FILE, &generated).unwrap();
    }
    let committed = fs::read_to_string(FILE).unwrap();
    let hint = "if the change is meant, rerun with ERS_WRITE_VECTORS=1, and then run proofs/check";
    for ((ours, theirs), line) in generated.lines().zip(committed.lines()).zip(1..) {
        assert_eq!(ours, theirs, "line {line} of {FILE} differs; {hint}");
    }
    assert_eq!(
        generated.lines().count(),
        committed.lines().count(),
        "{hint}"
    );
}
