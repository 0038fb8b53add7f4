//! Once a slot has opened its hash key is public, and anyone can make a tag.

use std::fs;

use ers_core::{
    Bits, Envelope, Roster,
    testnet::{hash_key_of, tag_under},
};

use crate::common::Net;

const ORDER: &[u8] = b"pay 100 to the bearer of this order";

/// The opening of the one slot that a stopped receiver has decided.
fn opening(net: &Net, member: &str) -> Bits {
    let rows = net.stored(member, "SELECT value FROM settling");
    assert_eq!(rows.len(), 1);
    postcard::take_from_bytes(&rows[0]).unwrap().0
}

/// Another document with the same tag. Under a known key the tag is affine in the document, so
/// among more bit flips than the tag has bits, some cancel out.
fn collision(tag: impl Fn(&[u8]) -> Bits) -> Vec<u8> {
    let flipped = |mask: u128| {
        let mut document = ORDER.to_vec();
        document
            .iter_mut()
            .zip(mask.to_le_bytes())
            .for_each(|(byte, flip)| *byte ^= flip);
        document
    };
    let mut basis: Vec<(u128, u128)> = Vec::new();
    for bit in 0..128 {
        let change = tag(&flipped(1 << bit)).xor(&tag(ORDER));
        let (mut change, mut mask) = (change.word(0, change.len()), 1 << bit);
        for &(other_change, other_mask) in &basis {
            if change ^ other_change < change {
                (change, mask) = (change ^ other_change, mask ^ other_mask);
            }
        }
        if change == 0 {
            return flipped(mask);
        }
        basis.push((change, mask));
    }
    panic!("the tag has 128 bits or more");
}

fn a_recomputed_tag_convinces_nobody(policy: &str) {
    let mut net = Net::up(4, &["--policy", policy]);
    net.write("order", ORDER);
    net.run("p0", "sign order --to p1").exits(0);
    // A receiver keeps the opening until everyone has acknowledged the verdict.
    net.kill("p0");
    net.run("p1", "verify order --signer p0").exits(0);
    net.run("p2", "verify order --signer p0").exits(0);
    net.kill("p2");
    let roster = Roster::parse(&fs::read(net.path("net/roster.toml")).unwrap()).unwrap();
    let key = hash_key_of(roster.parameters(), &opening(&net, "p2"));
    net.start_all();

    let real = Envelope::parse(&fs::read(net.path("order.ers")).unwrap()).unwrap();
    let tag = |document: &[u8]| tag_under(roster.parameters(), &key, &real.header, document);
    assert_eq!(tag(ORDER), real.signature, "this is the real hash key");
    net.all_verify("order --signer p0", 0);

    let changed = b"pay 900 to the bearer of this order";
    net.write("changed", changed);
    net.write(
        "changed.ers",
        Envelope {
            signature: tag(changed),
            ..real.clone()
        }
        .to_text(),
    );
    net.all_verify("changed --signer p0", 1);
    net.run("p3", "get changed.ers -o copy")
        .refuses("another signature");

    let twin = collision(tag);
    assert!(twin != ORDER && tag(&twin) == real.signature);
    net.write("twin", twin);
    net.all_verify("twin -s order.ers --signer p0", 1);

    net.all_verify("order --signer p2", 1);
    net.all_verify("order --signer p0", 0);
}

#[test]
fn a_recomputed_tag_convinces_nobody_under_sealed() {
    a_recomputed_tag_convinces_nobody("sealed");
}

#[test]
fn a_recomputed_tag_convinces_nobody_under_threshold() {
    a_recomputed_tag_convinces_nobody("threshold");
}
