//! Recomputes the toy example of docs/how-it-works.md from the numbers on that page.

use std::{collections::BTreeMap, fs};

use ers_hash::{Asu, Field};

use super::{OneTime, Part, Rank, Scheme, Sealed, polynomial::evaluate};
use crate::{Bits, family::Family, testnet::SeededEntropy};

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/how-it-works.md");
const RECEIVERS: u8 = 4;
/// The width of a field element, of a block and of a tag.
const DIGIT: u32 = 4;
const KEY_BITS: u32 = 3 * DIGIT;

/// The rows of the example's tables that are still unread: each one's first cell, and its code spans.
struct Rows(BTreeMap<String, Vec<String>>);

impl Rows {
    fn read() -> Self {
        let page = fs::read_to_string(PAGE).unwrap();
        let (_, example) = page.split_once("## A toy example").unwrap();
        let mut rows = BTreeMap::new();
        for line in example.lines() {
            let cells = line
                .strip_prefix("| ")
                .and_then(|row| row.split_once(" | "));
            if let Some((label, rest)) = cells.filter(|(_, rest)| rest.starts_with('`')) {
                let spans = rest.split('`').skip(1).step_by(2).map(String::from);
                let earlier = rows.insert(label.to_owned(), spans.collect());
                assert_eq!(earlier, None, "two rows are called {label}");
            }
        }
        Self(rows)
    }

    fn spans(&mut self, label: &str) -> Vec<String> {
        (self.0.remove(label)).unwrap_or_else(|| panic!("{PAGE} has no row {label}"))
    }

    fn document(&mut self, label: &str) -> Vec<u8> {
        self.spans(label).remove(0).into_bytes()
    }

    fn numbers<const N: usize>(&mut self, label: &str) -> [Bits; N] {
        let spans = self.spans(label);
        std::array::from_fn(|index| {
            let digit = |text| u128::from_str_radix(text, 16).unwrap();
            join(spans[index].split(' ').map(digit))
        })
    }

    #[track_caller]
    fn expect<const N: usize>(&mut self, label: &str, computed: [&Bits; N]) {
        let words = |bits: &Bits| bits.words(DIGIT).to_vec();
        let written = self.numbers::<N>(label);
        assert_eq!(
            written.each_ref().map(words),
            computed.map(words),
            "{label}"
        );
    }
}

fn join(digits: impl IntoIterator<Item = u128>) -> Bits {
    Bits::from_words(&Vec::from_iter(digits), DIGIT)
}

fn field() -> Field {
    Field::new(DIGIT).unwrap()
}

fn tag(key: &Bits, document: &[u8]) -> Bits {
    let family = Family::Asu(Asu::new(DIGIT, 0).unwrap());
    let mut hasher = family.hasher(key);
    hasher.update(document);
    family.tag(hasher, key)
}

/// The blocks of a document, with the closing one.
fn digits(document: &[u8]) -> Bits {
    Bits::read(document, 0, 8 * document.len() as u32).concat(&join([1]))
}

/// The hash under `k1` after each of `digits`.
fn running_hash(k1: u128, digits: &Bits) -> Bits {
    join(digits.words(DIGIT).iter().scan(1, |hash, digit| {
        *hash = field().mul(*hash, k1) ^ digit;
        Some(*hash)
    }))
}

/// A slot under `sealed`, dealt and opened honestly.
struct Slot {
    scheme: Scheme,
    parts: BTreeMap<Rank, Part>,
    opening: Bits,
    key: Bits,
}

impl Slot {
    fn deal(rows: &mut Rows) -> Self {
        let scheme = Scheme::Sealed(Sealed::new(field(), RECEIVERS.into(), KEY_BITS));
        let receivers = Vec::from_iter((1..=RECEIVERS).map(|i| rows.numbers(&format!("p{i}"))));
        let link_key =
            |[share, point, pad, ..]: &[Bits; 5]| OneTime::new(Bits::join([share, point, pad]));
        let link_keys = || receivers.iter().map(link_key).collect();
        let deal = scheme.deal(link_keys, &mut SeededEntropy::new(0)).unwrap();

        let mut parts = BTreeMap::new();
        for ((row, dealt), rank) in receivers.iter().zip(&deal.seals).zip(1..) {
            let [share, point, _, seal, sent] = row;
            let part = scheme.accept(link_key(row), dealt);
            assert_eq!(dealt, sent, "p{rank}");
            assert_eq!(
                part.expose(),
                (share.clone(), point.concat(seal)),
                "p{rank}"
            );
            parts.insert(Rank(rank), part);
        }
        let shares = parts.iter().map(|(&rank, part)| (rank, part.expose().0));
        let (opening, _) = scheme.combine(&shares.collect()).unwrap();
        Self {
            scheme,
            parts,
            opening,
            key: deal.key.spend(),
        }
    }

    /// The key that each receiver reads from `opening`, if that fits its seal.
    fn opened_keys(&self, opening: &Bits) -> Vec<Option<Bits>> {
        let opened = |part| self.scheme.opened_key(Some(part), opening);
        self.parts.values().map(opened).collect()
    }

    fn values_at_points(&self, opening: &Bits) -> Bits {
        let points = self
            .parts
            .values()
            .map(|part| part.expose().1.word(0, DIGIT));
        join(points.map(|point| evaluate(field(), &opening.words(DIGIT), point)))
    }
}

#[test]
fn the_manuals_toy_example_is_what_the_code_gives() {
    assert_eq!(field().modulus(), 0x3, "the page says x^4 + x + 1");
    let mut rows = Rows::read();

    let slot = Slot::deal(&mut rows);
    let (key, document) = (&slot.key, rows.document("document"));
    rows.expect("Q", [&slot.opening]);
    rows.expect("X_s", [key]);
    rows.expect("its digits", [&digits(&document)]);
    let hashes = running_hash(key.word(0, DIGIT), &digits(&document));
    rows.expect("the hash after each digit", [&hashes]);
    rows.expect("signature", [&tag(key, &document)]);
    assert_eq!(slot.opened_keys(&slot.opening), vec![Some(key.clone()); 4]);

    // The seals stop a presenter that makes up a key.
    let forged = rows.document("forged document");
    rows.expect("its tag under X_s", [&tag(key, &forged)]);
    assert_ne!(tag(key, &forged), tag(key, &document));
    let [made_up] = rows.numbers("made-up key");
    rows.expect("its tag under that key", [&tag(&made_up, &forged)]);
    let [false_opening] = rows.numbers("false opening");
    let values = slot.values_at_points(&false_opening);
    rows.expect("its values at the four points", [&values]);
    assert_eq!(
        slot.opened_keys(&false_opening),
        [Some(made_up.clone()), None, None, None]
    );

    // As published, step 2.6 accepts both forgeries.
    let paper = Scheme::Paper {
        receivers: RECEIVERS.into(),
        key_bits: KEY_BITS,
    };
    let accepts = |document: &[u8], [signed_tag, masked_key]: &[Bits; 2], x_r: &Bits| {
        let opened = paper.opened_key(None, x_r).unwrap();
        tag(&masked_key.xor(&opened), document) == *signed_tag
    };
    let [h] = rows.numbers("h");
    let published = [tag(&h, &document), h.xor(key)];
    rows.expect("published signature", published.each_ref());
    assert!(accepts(&document, &published, key) && !accepts(&forged, &published, key));

    let [false_x_r] = rows.numbers("false X_r");
    let invented = [tag(&made_up, &forged), made_up.xor(&false_x_r)];
    rows.expect("signature for the false X_r", invented.each_ref());
    assert!(accepts(&forged, &invented, &false_x_r));

    let d = rows.numbers::<1>("d")[0].word(0, DIGIT);
    rows.expect("shifted digits", [&digits(&forged)]);
    let hash_at = |x, document| running_hash(x, &digits(document)).word(2 * DIGIT, DIGIT);
    assert!((0..16).all(|x| hash_at(x, &forged) == hash_at(x ^ d, &document)));
    let shifted = [published[0].clone(), published[1].xor(&join([d, 0, 0]))];
    rows.expect("shifted signature", shifted.each_ref());
    assert!(accepts(&forged, &shifted, key));

    assert!(rows.0.is_empty(), "nothing checks {:?}", rows.0);
}
