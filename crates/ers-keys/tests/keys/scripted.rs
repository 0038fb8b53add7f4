//! The client against a key manager whose every reply the test writes.

use std::{
    convert::Infallible,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
};

use base64::{Engine, engine::general_purpose::STANDARD};
use bytes::Bytes;
use ers_keys::{
    KeysConfig,
    tls::{self, PinnedClients},
};
use http_body_util::{BodyExt, Full};
use hyper::{Request, Response, body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use serde_json::{Value, json};
use tokio::{net::TcpListener, task::JoinSet};
use tokio_rustls::TlsAcceptor;

use crate::support::{Source, any_port, bytes, demand, fails, ticket};

#[derive(Default)]
struct Counts {
    connections: AtomicUsize,
    statuses: AtomicUsize,
    others: AtomicUsize,
}

/// Opens `links` sources at a server that gives `status`, and otherwise follows `script`.
/// The code 0 stands for no reply.
async fn serve(
    links: usize,
    status: Value,
    script: impl Fn(Value) -> (u16, String) + Send + Sync + 'static,
) -> (Vec<Source>, Arc<Counts>) {
    let own = tls::self_signed("both ends").unwrap();
    let clients = Arc::new(PinnedClients::new([own.pin]));
    let acceptor = TlsAcceptor::from(Arc::new(own.identity().unwrap().server_config(clients)));
    let listener = TcpListener::bind(any_port()).await.unwrap();
    let dir = tempfile::tempdir().unwrap();
    own.write(&dir.path().join("c"), &dir.path().join("k"))
        .unwrap();
    let endpoint = format!("https://{}/api/v1/keys/", listener.local_addr().unwrap());
    let mut config = KeysConfig::default();
    let table = &mut config.defaults;
    table.endpoint = Some(endpoint);
    (table.certificate, table.private_key) = (Some("c".into()), Some("k".into()));
    (table.server_pin, table.late_key_ms) = (Some(own.pin), Some(0));
    table.timeout_ms = status["test_timeout_ms"].as_u64().map(|ms| ms as u32);

    let counts = Arc::new(Counts::default());
    let shared = Arc::new((Arc::clone(&counts), status, script));
    tokio::spawn(async move {
        while let Ok((tcp, _)) = listener.accept().await {
            shared.0.connections.fetch_add(1, SeqCst);
            tcp.set_nodelay(true).unwrap();
            let (acceptor, shared) = (acceptor.clone(), Arc::clone(&shared));
            tokio::spawn(async move {
                let (counts, status, script) = &*shared;
                let service = service_fn(|request: Request<Incoming>| async {
                    let (code, text) = if request.uri().path().ends_with("/status") {
                        counts.statuses.fetch_add(1, SeqCst);
                        let code = status["test_code"].as_u64().unwrap_or(200);
                        (code as u16, status.to_string())
                    } else {
                        assert!(request.uri().path().starts_with("/api/v1/keys/p"));
                        counts.others.fetch_add(1, SeqCst);
                        let body = request.collect().await.unwrap().to_bytes();
                        script(serde_json::from_slice(&body).unwrap())
                    };
                    if code == 0 {
                        std::future::pending::<()>().await;
                    }
                    let response = Response::builder()
                        .status(code)
                        .body(Full::<Bytes>::from(text));
                    Ok::<_, Infallible>(response.unwrap())
                });
                let stream = TokioIo::new(acceptor.accept(tcp).await.ok()?);
                http1::Builder::new()
                    .serve_connection(stream, service)
                    .await
                    .ok()
            });
        }
    });
    let names: Vec<_> = (0..links).map(|i| format!("p{i}")).collect();
    let names: Vec<_> = names.iter().map(String::as_str).collect();
    (config.open(dir.path(), "me", &names).unwrap(), counts)
}

async fn always(code: u16, text: impl Into<String>) -> Source {
    let text = text.into();
    serve(1, json!({}), move |_| (code, text.clone()))
        .await
        .0
        .remove(0)
}

fn container(keys: &[(&str, usize)]) -> String {
    let key = |&(id, bytes)| json!({ "key_ID": id, "key": STANDARD.encode(vec![7; bytes]), "key_extension": {} });
    json!({ "keys": keys.iter().map(key).collect::<Vec<_>>() }).to_string()
}

/// Serves one key of 256 bits a request, and refuses all else.
fn one_at_a_time() -> impl Fn(Value) -> (u16, String) + Send + Sync {
    let serial = AtomicUsize::new(0);
    move |request| match request["key_IDs"].as_array().map(Vec::as_slice) {
        Some([only]) => (200, container(&[(only["key_ID"].as_str().unwrap(), 32)])),
        None if request == json!({ "number": 1, "size": 256 }) => (
            200,
            container(&[(&serial.fetch_add(1, SeqCst).to_string(), 32)]),
        ),
        _ => (400, String::new()),
    }
}

#[tokio::test]
async fn a_hundred_links_share_a_few_connections_and_one_status() {
    let (sources, counts) = serve(102, json!({}), one_at_a_time()).await;
    let draws = sources
        .into_iter()
        .map(|source| async move { source.draw(demand(32, 32)).await });
    for keys in draws.collect::<JoinSet<_>>().join_all().await {
        assert_eq!(keys.unwrap().len(), 1);
    }
    assert!(counts.connections.load(SeqCst) <= 4);
    assert_eq!(
        (counts.statuses.load(SeqCst), counts.others.load(SeqCst)),
        (1, 102)
    );
}

#[tokio::test]
async fn limits_that_one_link_learnt_spare_the_others_every_refusal() {
    let boast = json!({ "max_key_size": 8192, "min_key_size": 64, "max_key_per_request": 64 });
    for status in [json!({}), boast] {
        let (sources, counts) = serve(2, status, one_at_a_time()).await;
        let ids: Vec<_> = (0..10).map(|i| ticket(&format!("k{i}"), 32)).collect();
        for source in &sources {
            counts.others.store(0, SeqCst);
            assert_eq!(source.draw(demand(320, 320)).await.unwrap().len(), 10);
            assert_eq!(source.fetch(&ids).await.unwrap().len(), 10);
        }
        assert_eq!(
            (counts.connections.load(SeqCst), counts.others.load(SeqCst)),
            (1, 20)
        );
    }
}

#[tokio::test]
async fn absurd_statuses_do_no_harm() {
    for odd in [
        json!(u64::MAX),
        json!(1),
        json!(-5),
        json!("9"),
        json!(null),
        json!(1e99),
    ] {
        let names = [
            "key_size",
            "stored_key_count",
            "max_key_per_request",
            "max_key_size",
            "min_key_size",
        ];
        let status = names.into_iter().map(|name| (name, odd.clone())).collect();
        let (sources, _) = serve(1, status, |_| (200, container(&[("k", 32)]))).await;
        sources[0].probe().await.unwrap();
        assert_eq!(
            bytes(&sources[0].draw(demand(32, 32)).await.unwrap()),
            [7; 32]
        );
    }
}

#[tokio::test]
async fn unusable_replies_are_errors() {
    let many: Vec<_> = (0..1025).map(|_| ("k", 1)).collect();
    for (reply, cause) in [
        ("<html>".to_owned(), "not the expected JSON"),
        ("[".repeat(100_000), "not the expected JSON"),
        (r#"{"keys":"c2VjcmV0"}"#.to_owned(), "not the expected JSON"),
        (container(&[("has space", 32)]), "not the expected JSON"),
        (
            r#"{"keys":[{"key_ID":"k","key":"c2VjcmV0!"}]}"#.to_owned(),
            "wrongly encoded",
        ),
        (container(&[("k", 0)]), "empty or too long"),
        (container(&[("k", 32), ("K", 32)]), "repeats a key ID"),
        (container(&many), "too many keys"),
        (container(&[]), "pool is empty"),
        (" ".repeat(5 << 20), "larger than 4 MiB"),
    ] {
        let error = fails(always(200, reply).await.draw(demand(32, 32)).await, cause);
        assert!(!format!("{error:?}").contains("c2VjcmV0"));
    }
    fails(always(302, "").await.draw(demand(32, 32)).await, "HTTP 302");
}

#[tokio::test]
async fn fetched_keys_must_match_their_tickets() {
    let wanted = [ticket("a", 32), ticket("b", 32)];
    for (reply, cause) in [
        (container(&[("a", 32), ("c", 32)]), "not asked for"),
        (container(&[("a", 32), ("a", 32)]), "not asked for"),
        (
            container(&[("a", 32), ("b", 32), ("c", 32)]),
            "not asked for",
        ),
        (container(&[("a", 32), ("b", 16)]), "another length"),
        (container(&[]), "gave up"),
    ] {
        fails(always(200, reply).await.fetch(&wanted).await, cause);
    }
}

#[tokio::test]
async fn a_managers_text_is_shown_without_ids_or_control_codes() {
    let message = format!("no key zq\u{1b}[2J\n{}", "and more ".repeat(9999));
    let source = always(404, json!({ "message": message }).to_string()).await;
    let text = fails(source.fetch(&[ticket("zq", 32)]).await, "HTTP 404: no key").to_string();
    assert!(!text.contains("zq") && text.len() < 300);
}

#[tokio::test]
async fn a_silent_manager_times_out() {
    let (sources, _) = serve(1, json!({ "test_timeout_ms": 100 }), |_| (0, String::new())).await;
    let error = fails(
        sources[0].draw(demand(32, 32)).await,
        "no answer within 100ms",
    );
    assert!(error.hint().contains("`timeout_ms`"));
}

#[tokio::test]
async fn a_refusal_of_everything_is_told_by_its_code_in_every_call() {
    for (code, words) in [
        (401, "not authorised"),
        (403, "not authorised"),
        (400, "`peer_sae_id`"),
        (404, "`peer_sae_id`"),
        (500, "is failing"),
    ] {
        let status = json!({ "test_code": code });
        let (sources, _) = serve(1, status, move |_| (code, String::new())).await;
        fails(sources[0].probe().await, words);
        fails(sources[0].draw(demand(32, 32)).await, words);
        fails(sources[0].fetch(&[ticket("k", 32)]).await, words);
    }
}
