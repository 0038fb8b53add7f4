//! The three requests to a key manager, as ETSI 014 and SKIP spell them.

use base64::{
    Engine, alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};
use ers_core::key::{Key, KeyId, MAX_BYTES_PER_DRAW, MAX_KEYS_PER_DRAW};
use hyper::StatusCode;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};
use zeroize::Zeroizing;

use super::{Link, Manager, http::Reply, limits::Shape, pattern::covers};
use crate::{KeyError, SourceStatus, error::printable, kms::NOTICE};

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Dialect {
    Etsi014,
    Skip,
}

/// A key manager's "no". Its code says little: an empty pool may get 400, 401, 404 or 503.
pub(super) struct Refusal {
    pub(super) status: StatusCode,
    pub(super) answer: String,
}

/// The outer error is a failure to talk; the inner one is an answer.
pub(super) type Answer<T> = Result<Result<T, Refusal>, KeyError>;

/// What a key manager declares. Limits that are missing or 0 are `None`.
pub(super) struct Report {
    pub(super) status: SourceStatus,
    pub(super) key_bits: Option<u64>,
    pub(super) min_key_bits: Option<u64>,
}

#[derive(Deserialize)]
struct Container {
    keys: Vec<EncodedKey>,
}

#[derive(Deserialize)]
struct EncodedKey {
    #[serde(rename = "key_ID", alias = "keyId")]
    id: KeyId,
    key: Zeroizing<String>,
}

impl Manager {
    pub(super) async fn status(&self, link: &Link) -> Answer<Report> {
        let route = match self.dialect {
            Dialect::Etsi014 => etsi_route(link, "status"),
            Dialect::Skip => "/capabilities".to_owned(),
        };
        let mut reply = self.http.request(&route, None).await?;
        if reply.status == StatusCode::METHOD_NOT_ALLOWED {
            reply = self.http.request(&route, Some("{}".to_owned())).await?;
        }
        if !reply.status.is_success() {
            return Ok(Err(refusal(&reply, &[])));
        }
        let fields = Value::Object(parse(&reply)?);
        Ok(match self.dialect {
            Dialect::Etsi014 => Ok(etsi_report(&fields, link)),
            Dialect::Skip => skip_report(&fields, link),
        })
    }

    /// Asks for new keys. The defaults vary, so the count is always sent, and the size unless it is
    /// `left_open`.
    pub(super) async fn new_keys(
        &self,
        link: &Link,
        shape: Shape,
        left_open: bool,
    ) -> Answer<Vec<Key>> {
        let bits = (!left_open).then_some(shape.bytes * 8);
        let (route, body) = match self.dialect {
            Dialect::Etsi014 => {
                let mut body = json!({ "number": shape.count });
                bits.into_iter().for_each(|bits| body["size"] = bits.into());
                (etsi_route(link, "enc_keys"), Some(body.to_string()))
            }
            Dialect::Skip => {
                let size = bits.map(|bits| format!("&size={bits}")).unwrap_or_default();
                (
                    format!("/key?remoteSystemID={}{size}", encode(&link.peer)),
                    None,
                )
            }
        };
        self.keys(&self.http.request(&route, body).await?, &[])
    }

    /// Asks for keys that the peer drew. SKIP takes only the first ID.
    pub(super) async fn known_keys(&self, link: &Link, ids: &[&str]) -> Answer<Vec<Key>> {
        let (route, body) = match self.dialect {
            Dialect::Etsi014 => {
                let ids: Vec<_> = ids.iter().map(|id| json!({ "key_ID": id })).collect();
                (
                    etsi_route(link, "dec_keys"),
                    Some(json!({ "key_IDs": ids }).to_string()),
                )
            }
            Dialect::Skip => {
                // The peer's text becomes part of a path, where ".." would name another route.
                let id = ids
                    .first()
                    .filter(|id| id.bytes().all(|b| b.is_ascii_hexdigit() || b == b'-'));
                let id = id.ok_or(KeyError::BadTicket("is not a SKIP key ID"))?;
                (
                    format!("/key/{id}?remoteSystemID={}", encode(&link.peer)),
                    None,
                )
            }
        };
        self.keys(&self.http.request(&route, body).await?, ids)
    }

    fn keys(&self, reply: &Reply, asked: &[&str]) -> Answer<Vec<Key>> {
        if !reply.status.is_success() {
            return Ok(Err(refusal(reply, asked)));
        }
        let encoded = match self.dialect {
            Dialect::Etsi014 => parse::<Container>(reply)?.keys,
            Dialect::Skip => vec![parse(reply)?],
        };
        if encoded.is_empty() {
            let answer = "a reply without keys".to_owned();
            return Ok(Err(Refusal {
                status: StatusCode::SERVICE_UNAVAILABLE,
                answer,
            }));
        }
        if encoded.len() > MAX_KEYS_PER_DRAW {
            return Err(KeyError::BadReply("holds too many keys"));
        }
        let keys = encoded.into_iter().map(|key| self.decode(key));
        let keys = keys.collect::<Result<Vec<_>, _>>()?;
        if let Some(warning) = self.ids.inspect(&keys[0]) {
            tracing::warn!(endpoint = self.http.endpoint(), "{warning}");
        }
        Ok(Ok(keys))
    }

    fn decode(&self, EncodedKey { id, key }: EncodedKey) -> Result<Key, KeyError> {
        let mut bytes = Zeroizing::new(Vec::new());
        let decoded = match self.dialect {
            Dialect::Etsi014 => BASE64.decode_vec(key.as_bytes(), &mut bytes).is_ok(),
            Dialect::Skip => {
                bytes.resize(key.len() / 2, 0);
                hex::decode_to_slice(key.as_bytes(), &mut bytes).is_ok()
            }
        };
        if !decoded {
            return Err(KeyError::BadReply("holds a key that is wrongly encoded"));
        }
        if bytes.is_empty() || bytes.len() > MAX_BYTES_PER_DRAW as usize {
            return Err(KeyError::BadReply("holds a key that is empty or too long"));
        }
        Ok(Key::new(id, bytes))
    }
}

fn etsi_route(link: &Link, call: &str) -> String {
    format!("/api/v1/keys/{}/{call}", encode(&link.peer))
}

fn encode(text: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    utf8_percent_encode(text, RESERVED).to_string()
}

/// The parser's own message is dropped, because it may quote a key.
fn parse<T: DeserializeOwned>(reply: &Reply) -> Result<T, KeyError> {
    serde_json::from_slice(&reply.body).map_err(|_| KeyError::BadReply("is not the expected JSON"))
}

fn refusal(reply: &Reply, asked: &[&str]) -> Refusal {
    let json: Value = serde_json::from_slice(&reply.body).unwrap_or_default();
    let whole = String::from_utf8_lossy(&reply.body);
    let code = reply.status.as_u16();
    let answer = match printable(json["message"].as_str().unwrap_or(&whole), asked).as_str() {
        "" => format!("HTTP {code}"),
        text => format!("HTTP {code}: {text}"),
    };
    Refusal {
        status: reply.status,
        answer,
    }
}

fn etsi_report(fields: &Value, link: &Link) -> Report {
    let limit = |name: &str| fields[name].as_u64().filter(|&limit| limit > 0);
    let stored = fields["stored_key_count"].as_u64().zip(limit("key_size"));
    let status = SourceStatus {
        available_bits: stored.map(|(count, bits)| count.saturating_mul(bits)),
        max_key_bits: limit("max_key_size"),
        max_keys_per_request: limit("max_key_per_request"),
        simulated: fields["status_extension"]["notice"] == NOTICE,
        warnings: other_name(&fields["master_SAE_ID"], link)
            .into_iter()
            .collect(),
    };
    Report {
        status,
        key_bits: limit("key_size"),
        min_key_bits: limit("min_key_size"),
    }
}

fn skip_report(fields: &Value, link: &Link) -> Result<Report, Refusal> {
    let covers = |entry: &Value| entry.as_str().is_none_or(|entry| covers(entry, &link.peer));
    let listed = fields["remoteSystemID"]
        .as_array()
        .is_none_or(|ids| ids.iter().any(covers));
    if !listed || fields["key"] == false {
        let answer = "its capabilities offer no key for that system".to_owned();
        return Err(Refusal {
            status: StatusCode::BAD_REQUEST,
            answer,
        });
    }
    let status = SourceStatus {
        max_keys_per_request: Some(1),
        simulated: fields["algorithm"] == NOTICE,
        warnings: other_name(&fields["localSystemID"], link)
            .into_iter()
            .collect(),
        ..SourceStatus::default()
    };
    Ok(Report {
        status,
        key_bits: None,
        min_key_bits: None,
    })
}

fn other_name(reported: &Value, link: &Link) -> Option<String> {
    let name = match reported {
        Value::String(name) => name.clone(),
        Value::Number(number) => number.to_string(),
        _ => return None,
    };
    (!name.is_empty() && name != link.me).then(|| {
        let name: String = name.chars().take(64).collect();
        format!(
            "the key manager knows this site as {name:?}, not {:?}: check `sae_id` here and \
             `peer_sae_id` at the peer",
            link.me
        )
    })
}
