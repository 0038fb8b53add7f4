//! An application whose calls share slots, and which repeats each until it has its signature.

use std::{
    path::Path,
    sync::atomic::{AtomicBool, Ordering},
    time::{Duration, Instant},
};

use ers_core::Envelope;
use ers_node::{Client, Config, Upload, api::SignOptions};
use tokio::task::JoinSet;

use crate::common::PATIENCE;

const AT_ONCE: usize = 6;

/// Signs at p0 until it is `over`. Each document is its own name, comment and idempotency key.
pub(crate) fn keep_calling(dir: &Path, over: &AtomicBool) -> Vec<Envelope> {
    let config = Config::load(&dir.join("net/p0/node.toml")).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    runtime.unwrap().block_on(async {
        let mut signed = Vec::new();
        while !over.load(Ordering::Relaxed) {
            let call = |number| call(Client::new(&config).unwrap(), format!("call-{number}"));
            let calls = JoinSet::from_iter((signed.len()..).take(AT_ONCE).map(call));
            signed.extend(calls.join_all().await);
        }
        signed
    })
}

async fn call(client: Client, name: String) -> Envelope {
    let mut options = SignOptions::new("p1".parse().unwrap());
    (options.send, options.timeout) = (true, Some(1.0));
    (options.comment, options.idempotency_key) = (Some(name.clone()), Some(name.clone()));
    let started = Instant::now();
    loop {
        match client
            .sign(&options, vec![Upload::bytes(name.clone(), name.clone())])
            .await
        {
            Ok(signed) => return Envelope::parse(signed.signature.as_bytes()).unwrap(),
            Err(error) => assert!(started.elapsed() < PATIENCE, "{name}: {error}"),
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}
