//! The simulator's SKIP routes. A system ID is an SAE ID, and the pools are the same.

use serde_json::json;
use zeroize::Zeroizing;

use super::{
    NOTICE,
    routes::{Call, Outcome},
    store::Denial,
};

pub(super) fn capabilities(call: &Call<'_>) -> String {
    let me = call.store.name(call.caller);
    let others: Vec<_> = call
        .store
        .config
        .saes
        .keys()
        .filter(|name| *name != me)
        .collect();
    let capabilities = json!({
        "entropy": false,
        "key": true,
        "algorithm": NOTICE,
        "localSystemID": me,
        "remoteSystemID": others,
    });
    capabilities.to_string()
}

/// A new key, or the one that the remote system drew under `id`.
pub(super) async fn key(call: &Call<'_>, id: Option<&str>) -> Outcome {
    let remote = call.parameters("remoteSystemID").next();
    let remote = remote.ok_or(Denial::Invalid("remoteSystemID is missing"))?;
    let remote = call.partner(&remote).await?;
    let keys = match id {
        Some(id) => call.store.deliver(remote, call.caller, &[id])?,
        None => call
            .store
            .issue(call.caller, &[remote], 1, call.number("size")?)?,
    };
    let key = keys.first().ok_or(Denial::EmptyPool)?;
    let digits = Zeroizing::new(hex::encode(key.bytes.as_slice()));
    Ok([
        r#"{"keyId":""#,
        &hex::encode(key.id),
        r#"","key":""#,
        &digits,
        r#""}"#,
    ]
    .concat())
}
