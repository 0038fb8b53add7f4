//! The simulator's SKIP routes. A system ID is an SAE ID, and the pools are the same.

use serde_json::json;
use zeroize::Zeroizing;

use super::{
    NOTICE, Quirk,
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
        .map(
            |name| match call.store.config.has(Quirk::PatternedSystemIds) {
                true => pattern_for(name),
                false => name.clone(),
            },
        )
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

/// A pattern with a list for the name's first character, and `?` for each of the others.
fn pattern_for(name: &str) -> String {
    let piece = |(place, character)| match place {
        0 if char::is_alphanumeric(character) => format!("[{character}_]"),
        _ => "?".to_owned(),
    };
    name.chars().enumerate().map(piece).collect()
}

fn size(call: &Call<'_>) -> Result<Option<u64>, Denial> {
    match (
        call.number("size")?,
        call.store.config.has(Quirk::UnsizedKeys),
    ) {
        (Some(_), true) => Err(Denial::Invalid("size is not supported")),
        (None, true) => Ok(Some(512)),
        (size, false) => Ok(size),
    }
}

/// A new key, or the one that the remote system drew under `id`.
pub(super) async fn key(call: &Call<'_>, id: Option<&str>) -> Outcome {
    let remote = call.parameters("remoteSystemID").next();
    let remote = remote.ok_or(Denial::Invalid("remoteSystemID is missing"))?;
    let remote = call.partner(&remote).await?;
    let keys = match id {
        Some(id) => call.store.deliver(remote, call.caller, &[id])?,
        None => call.store.issue(call.caller, &[remote], 1, size(call)?)?,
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
