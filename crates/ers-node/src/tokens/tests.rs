use std::{fs, path::Path};

use super::*;

const VERSION_1: &str = include_str!("version-1.json");

fn open(dir: &Path, content: &str) -> Result<Tokens, Error> {
    fs::write(dir.join("tokens.json"), content).unwrap();
    Tokens::open(dir.to_owned(), None)
}

fn billing() -> String {
    format!("ers_00c0ffee00c0ffee_{}", "ab".repeat(32))
}

fn options(name: &str) -> TokenOptions {
    TokenOptions::new(name.parse().unwrap(), [Scope::Read])
}

#[test]
fn a_file_of_version_1_opens_and_is_written_back_as_it_was() {
    let dir = tempfile::tempdir().unwrap();
    let tokens = open(dir.path(), VERSION_1).unwrap();
    let grant = tokens.identify(&billing()).unwrap();
    assert_eq!(grant.rights().scopes, [Scope::Read, Scope::Sign]);
    assert_eq!(grant.own_key("order-7"), "billing order-7");
    let expired = format!("ers_0000000000000001_{}", "cd".repeat(32));
    let refusal = tokens.identify(&expired).err().unwrap();
    assert_eq!(
        refusal.message,
        "the token old expired at 2023-11-14T23:13:20Z"
    );

    let new = tokens.create(&options("new")).unwrap();
    tokens.revoke(&new.info.name).unwrap();
    let written = fs::read_to_string(dir.path().join("tokens.json")).unwrap();
    assert_eq!(written, VERSION_1);
}

#[test]
fn a_known_id_with_another_secret_is_refused_like_any_stranger() {
    let dir = tempfile::tempdir().unwrap();
    let (tokens, right) = (open(dir.path(), VERSION_1).unwrap(), billing());
    let stranger = tokens.identify("").err().unwrap();
    for wrong in [
        &right[..right.len() - 1],
        &right.replace("_ab", "_ac"),
        &right.replace("00c0ffee00c0ffee", "0000000000000001"),
        "ers_00c0ffee00c0ffee_",
        "ers_é_",
    ] {
        assert_eq!(tokens.identify(wrong).err().as_ref(), Some(&stranger));
    }
}

#[test]
fn a_damaged_or_later_file_is_refused() {
    let dir = tempfile::tempdir().unwrap();
    for (content, cause) in [
        (&VERSION_1[..100], "is damaged"),
        ("", "is damaged"),
        (
            &VERSION_1.replace("\"expires\"", "\"expirez\""),
            "is damaged",
        ),
        (r#"{"version": 2, "tokens": {}}"#, "has version 2"),
    ] {
        let error = open(dir.path(), content).err().unwrap();
        assert!(error.message.contains(cause), "{error}");
    }
}

#[test]
fn only_an_expired_token_gives_up_its_name() {
    let dir = tempfile::tempdir().unwrap();
    let tokens = open(dir.path(), VERSION_1).unwrap();
    let taken = tokens.create(&options("billing")).unwrap_err();
    assert!(taken.message.contains("already"), "{taken}");
    let new = tokens.create(&options("old")).unwrap();
    assert!(!tokens.identify(&new.token).unwrap().has(Scope::Admin));
    assert_eq!(tokens.list().tokens.len(), 2);
    assert!(!format!("{new:?}").contains(&**new.token));
}

#[test]
fn when_the_file_cannot_be_written_no_token_is_made_and_a_revoked_one_ends() {
    let dir = tempfile::tempdir().unwrap();
    let (tokens, name) = (
        open(dir.path(), VERSION_1).unwrap(),
        options("billing").name,
    );
    fs::remove_dir_all(dir.path()).unwrap();
    assert!(tokens.create(&options("new")).is_err());
    assert!(tokens.revoke(&name).unwrap_err().hint.contains("again"));
    assert!(tokens.identify(&billing()).is_err());

    fs::create_dir(dir.path()).unwrap();
    tokens.revoke(&name).unwrap();
    let reopened = Tokens::open(dir.path().to_owned(), None).unwrap();
    let [only] = &reopened.list().tokens[..] else {
        panic!("not one token")
    };
    assert_eq!((only.name.as_str(), only.expired), ("old", true));
}

#[test]
fn a_node_keeps_only_so_many() {
    let dir = tempfile::tempdir().unwrap();
    let issue = |number| {
        let name = options(&format!("t{number}")).name;
        Record::issue(name, vec![Scope::Read], now(), None)
            .unwrap()
            .1
    };
    let records = Vec::from_iter((1..MAX_TOKENS).map(issue));
    record::write(dir.path(), records.iter().collect()).unwrap();
    let tokens = Tokens::open(dir.path().to_owned(), None).unwrap();
    tokens.create(&options("last")).unwrap();
    let error = tokens.create(&options("more")).unwrap_err();
    assert!(error.message.contains("1000 tokens"), "{error}");
}
