//! `ers export` and its route.

use std::{fs, path::Path};

use serde_json::{Value, json};

use crate::{
    common::{Net, flip},
    http::{Api, FORM, form, slot},
};

const WORD: &str = "An outsider has only the word of the exporting site, p2,";

fn index(net: &Net, dir: &str) -> Value {
    serde_json::from_slice(&fs::read(net.path(dir).join("index.json")).unwrap()).unwrap()
}

fn count_files(dir: &Path) -> usize {
    let paths = fs::read_dir(dir).unwrap().map(|e| e.unwrap().path());
    let count = |path: std::path::PathBuf| if path.is_dir() { count_files(&path) } else { 1 };
    paths.map(count).sum()
}

#[test]
fn no_name_of_a_signers_leads_outside_the_export_or_onto_another_file() {
    let net = Net::up(2, &[]);
    let (absolute, long) = (net.path("escaped"), "é".repeat(500));
    let names = [
        "../../../escaped",
        absolute.to_str().unwrap(),
        "..",
        "same",
        "same",
        "x/same",
        "../signature.ers",
        "../../index.json",
        "a\0b\n\u{1b}[2J",
        &long,
    ];
    let contents = Vec::from_iter((0..names.len()).map(|n| format!("content {n}")));
    let parts = names.iter().zip(&contents);
    let parts = parts.flat_map(|(name, content)| [("name", *name), ("document", content.as_str())]);
    let api = Api::of(&net, "p0").with("Content-Type", FORM);
    let request = "POST /v1/sign?to=p1&send=true&timeout=120";
    let signed = api.call(request, form(&Vec::from_iter(parts))).json();
    Api::of(&net, "p2").get(&format!("/v1/verdicts/{}?timeout=120", slot(&signed)));

    net.run("p2", "export out").exits(0).says(WORD);
    assert!(!absolute.exists());
    assert_eq!(count_files(&net.path("out")), names.len() + 2);
    let index = index(&net, "out");
    assert!(index["notice"].as_str().unwrap().starts_with(WORD));
    let entry = &index["entries"][0];
    assert_eq!(entry["signature_file"], "000001-valid/signature.ers");
    assert_eq!(entry["info"]["documents"][0]["name"], names[0]);
    let files = entry["files"].as_array().unwrap().iter();
    let files = Vec::from_iter(files.map(|file| format!("out/{}", file.as_str().unwrap())));
    let read = |file: &String| fs::read_to_string(net.path(file)).unwrap();
    assert_eq!(Vec::from_iter(files.iter().map(read)), contents);
    let signature = "-s out/000001-valid/signature.ers --signer p0 --all";
    net.all_verify(&format!("{} {signature}", files.join(" ")), 0);

    let page = Api::of(&net, "p2").get("/v1/export").json();
    assert_eq!(
        [&page["entries"], &page["notice"]],
        [&index["entries"], &index["notice"]]
    );
}

#[test]
fn it_writes_the_chosen_entries_whole_or_not_at_all() {
    let net = Net::up(2, &[]);
    let first = net.sign_everywhere("p0", "p1", "first");
    let second = net.sign_everywhere("p1", "p0", "second");
    net.sign_everywhere("p0", "p1", "third");
    net.run("p2", &format!("prune --slot {second} --force"))
        .exits(0);
    let export = |dir: &str, choice: &str| {
        let line = format!("export {dir} {choice} --json");
        let totals = net.run("p2", &line).exits(0).json();
        let entries = index(&net, dir)["entries"].take();
        let files = entries.as_array().unwrap().iter().map(|e| &e["files"]);
        json!([
            totals["bytes"],
            totals["without_documents"],
            Vec::from_iter(files)
        ])
    };
    let [one, three] = ["000001-valid/0/first", "000003-valid/0/third"];
    assert_eq!(export("a", "--signer p0"), json!([10, 0, [[one], [three]]]));
    assert_eq!(export("b", "--after 1"), json!([5, 1, [[], [three]]]));
    fs::create_dir(net.path("c")).unwrap();
    assert_eq!(
        export("c", &format!("first.ers {first}")),
        json!([5, 0, [[one]]])
    );
    assert_eq!(export("d", "--verdict invalid"), json!([0, 0, []]));
    assert!(net.path("b/000002-valid/signature.ers").exists());

    net.run("p2", "export a").refuses("not an empty directory");
    assert_eq!(count_files(&net.path("a")), 5);
    net.run("p2", "export e first.ers p0:p1:0000000000000000:1")
        .refuses("no entry");
    flip(&net.await_file("p2", "documents", 10), 9);
    net.run("p2", "export e").refuses("damaged");
    assert!(!net.path("e").exists());
}
