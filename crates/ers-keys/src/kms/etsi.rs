//! The simulator's ETSI GS QKD 014 routes.

use base64::{Engine, engine::general_purpose::STANDARD};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Map, Value, json};

use super::{
    NOTICE, Quirk,
    routes::{Call, Outcome},
    store::{DEFAULT_BITS, Denial, Issued, Sae},
};

const MOST_EXTRA_SLAVES: usize = 16;
const KME_ID: &str = "ers-simulator";

/// Optional extensions are among the fields that this ignores.
#[derive(Default, Deserialize)]
struct KeyRequest {
    number: Option<u64>,
    size: Option<u64>,
    #[serde(rename = "additional_slave_SAE_IDs")]
    extra_slaves: Option<Vec<String>>,
    extension_mandatory: Option<Vec<Map<String, Value>>>,
}

#[derive(Deserialize)]
struct KeyIds {
    #[serde(rename = "key_IDs")]
    ids: Vec<KeyIdEntry>,
}

#[derive(Deserialize)]
struct KeyIdEntry {
    #[serde(rename = "key_ID")]
    id: String,
}

pub(super) async fn serve(call: &Call<'_>, sae: &str, route: &str) -> Outcome {
    let post_only = call.store.config.has(Quirk::PostOnly);
    match (route, call.body.is_some()) {
        (_, false) if post_only => Err(Denial::WrongMethod),
        ("status", true) if !post_only => Err(Denial::WrongMethod),
        ("status", _) => Ok(status(call, call.store.peer(call.caller, sae)?)),
        ("enc_keys", _) => enc_keys(call, call.partner(sae).await?),
        ("dec_keys", _) => dec_keys(call, call.partner(sae).await?),
        _ => Err(Denial::NoSuchRoute),
    }
}

fn status(call: &Call<'_>, slave: Sae) -> String {
    let Call { store, caller, .. } = *call;
    let has = |quirk| store.config.has(quirk);
    let mut status = json!({
        "source_KME_ID": KME_ID,
        "target_KME_ID": KME_ID,
        "master_SAE_ID": store.name(caller),
        "slave_SAE_ID": store.name(slave),
        "status_extension": { "notice": NOTICE },
    });
    if has(Quirk::SparseStatus) {
        return status.to_string();
    }
    let (most_count, least_bits, most_bits) = store.limits();
    for (name, limit) in [
        ("key_size", DEFAULT_BITS),
        ("max_key_count", store.capacity_bits() / DEFAULT_BITS),
        ("max_key_per_request", most_count),
        ("max_key_size", most_bits),
        ("min_key_size", least_bits),
        ("max_SAE_ID_count", MOST_EXTRA_SLAVES as u64),
    ] {
        status[name] = if has(Quirk::ZeroLimits) { 0 } else { limit }.into();
    }
    status["stored_key_count"] = match store.stored_bits(caller, slave) / DEFAULT_BITS {
        _ if has(Quirk::ZeroCount) => 0,
        count if has(Quirk::CappedCount) => count.min(10),
        count => count,
    }
    .into();
    status.to_string()
}

fn enc_keys(call: &Call<'_>, slave: Sae) -> Outcome {
    let request = match &call.body {
        Some(body) if body.is_empty() => KeyRequest::default(),
        Some(body) => parse(body)?,
        None => KeyRequest {
            number: call.number("number")?,
            size: call.number("size")?,
            ..KeyRequest::default()
        },
    };
    if request
        .extension_mandatory
        .iter()
        .flatten()
        .any(|extension| !extension.is_empty())
    {
        return Err(Denial::Invalid(
            "not all extension_mandatory parameters are supported",
        ));
    }
    let extra = request.extra_slaves.unwrap_or_default();
    if extra.len() > MOST_EXTRA_SLAVES {
        return Err(Denial::Invalid("too many additional slave SAE IDs"));
    }
    let mut slaves = vec![slave];
    for name in &extra {
        slaves.push(call.store.peer(call.caller, name)?);
    }
    slaves.sort();
    slaves.dedup();
    let count = request.number.unwrap_or(1);
    Ok(container(&call.store.issue(
        call.caller,
        &slaves,
        count,
        request.size,
    )?))
}

fn dec_keys(call: &Call<'_>, master: Sae) -> Outcome {
    let ids: Vec<String> = match &call.body {
        Some(body) => parse::<KeyIds>(body)?
            .ids
            .into_iter()
            .map(|entry| entry.id)
            .collect(),
        None => call.parameters("key_ID").map(String::from).collect(),
    };
    let ids: Vec<_> = ids.iter().map(String::as_str).collect();
    Ok(container(&call.store.deliver(master, call.caller, &ids)?))
}

fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Denial> {
    serde_json::from_slice(body)
        .map_err(|_| Denial::Invalid("the request is not the expected JSON"))
}

/// Written into one buffer of the right size, so that wiping it leaves no copy of a key.
fn container(keys: &[Issued]) -> String {
    let size: usize = keys
        .iter()
        .map(|key| key.bytes.len().div_ceil(3) * 4 + 64)
        .sum();
    let mut text = String::with_capacity(size + 16);
    text.push_str(r#"{"keys":["#);
    for (index, key) in keys.iter().enumerate() {
        let id = hex::encode(key.id);
        text.push_str(if index == 0 {
            r#"{"key_ID":""#
        } else {
            r#",{"key_ID":""#
        });
        text.push_str(&[&id[..8], &id[8..12], &id[12..16], &id[16..20], &id[20..]].join("-"));
        text.push_str(r#"","key":""#);
        STANDARD.encode_string(key.bytes.as_slice(), &mut text);
        text.push_str(r#""}"#);
    }
    text + "]}"
}
