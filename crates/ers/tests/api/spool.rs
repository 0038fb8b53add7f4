//! Uploads that change on the node's disk before they are hashed.

use std::fs;

use crate::{
    common::{Net, eventually, flip},
    http::{Answer, Api, FORM, form, part},
};

const MIB: usize = 1 << 20;

/// Posts a body, and changes what the node has spooled of it before the rest comes.
fn post_rotting(net: &Net, member: &str, api: &Api, path: &str, body: &str) -> Answer {
    let spool = net.path(format!("net/{member}/data/spool"));
    eventually("the spool is empty", || {
        (fs::read_dir(&spool).unwrap().count() == 0).then_some(())
    });
    let (first, rest) = body.split_at(2 * MIB);
    let call = api
        .with("Content-Length", body.len())
        .begin(&format!("POST {path}"))
        .send(first);
    flip(&net.await_file(member, "spool", MIB as u64), 5);
    call.send(rest).answer()
}

#[test]
fn a_changed_spool_file_is_neither_signed_nor_judged() {
    let net = Net::up(2, &[]);
    let [signer, presenter] =
        ["p0", "p1"].map(|member| Api::of(&net, member).with("Content-Type", FORM));
    let (long, longer) = ("a".repeat(MIB), "b".repeat(2 * MIB + 1));
    let documents = ["", &long, "short", "", &longer, ""];
    let body = form(&documents.map(|document| ("document", document)));
    let sign = "/v1/sign?to=p1&timeout=120";
    post_rotting(&net, "p0", &signer, sign, &body).fails(500, "store");
    assert_eq!(net.ledger("p0").len(), 0);
    assert_eq!(net.status("p0")["damage"]["found"], 1);
    let signed = signer.call(&format!("POST {sign}"), body).json();

    let verify = "/v1/verify?signer=p0&timeout=120";
    let signature = part("signature") + signed["signature"].as_str().unwrap() + "\r\n";
    let mut reversed = documents;
    reversed.reverse();
    for order in [documents, reversed] {
        let body = signature.clone() + &form(&order.map(|document| ("document", document)));
        post_rotting(&net, "p1", &presenter, verify, &body).fails(500, "store");
    }
    assert_eq!(net.status("p1")["damage"]["found"], 2);
    assert_eq!(
        presenter.check(verify, &signed, &reversed).json()["verdict"],
        "valid"
    );
}
