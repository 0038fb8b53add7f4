//! Pasted signatures, durations and names in requests.

use serde_json::json;

use crate::{common::Net, http::Api};

#[test]
fn requests_are_read_as_people_write_them() {
    let net = Net::up(2, &[]);
    let (signer, presenter) = (Api::of(&net, "p0"), Api::of(&net, "p1"));
    let request = "POST /v1/sign?to=p1&timeout=2m&name=win/cafe%CC%81";
    let signed = signer.call(request, "order").json();
    let lines = signed["signature"]
        .as_str()
        .unwrap()
        .replace('\n', "\r\n> ");
    let mail = json!({ "signature": format!("Hello,\r\n> {lines}\r\nRegards") });
    let outcome = presenter.check("/v1/present?signer=p0&timeout=1m60s", &mail, &["order"]);
    assert_eq!(outcome.json()["verdict"], "valid");

    for (query, expected) in [
        ("text=win%5Ccaf%C3%A9", 1),
        ("text=CAF%C3%89", 0),
        ("text=CAF%C3%89&ignore_case=true", 1),
        ("since=2h&verdict=Valid", 1),
        ("since=2999-01-01", 0),
    ] {
        let page = presenter.get(&format!("/v1/ledger?{query}")).json();
        assert_eq!(
            page["entries"].as_array().unwrap().len(),
            expected,
            "{query}"
        );
    }
    let pruned = presenter.call("POST /v1/prune?older_than=30d", "");
    assert_eq!(pruned.json()["signatures"], 0);
    let token = signer.call("POST /v1/tokens?name=a&scopes=READ&expires_in=12h", "");
    assert!(token.json().to_string().contains("\"expires\":\"2"));
}
