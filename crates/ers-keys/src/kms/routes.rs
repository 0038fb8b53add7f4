//! From HTTP requests to the two protocols, and from their answers back to HTTP.

use std::{borrow::Cow, time::Duration};

use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::{
    Method, Request, Response, StatusCode,
    body::Incoming,
    header::{CONTENT_TYPE, HeaderValue},
};
use percent_encoding::percent_decode_str;
use serde_json::json;
use zeroize::Zeroizing;

use super::{
    KmsConfig, Quirk, etsi, skip,
    store::{Denial, Sae, Store},
};

const MOST_BODY_BYTES: usize = 1 << 20;
const BODY_TIME: Duration = Duration::from_secs(30);

/// The JSON text of a successful reply, or the reason for none.
pub(super) type Outcome = Result<String, Denial>;

/// One request from an identified SAE.
pub(super) struct Call<'a> {
    pub(super) store: &'a Store,
    pub(super) caller: Sae,
    /// The body of a POST, or `None` for a GET.
    pub(super) body: Option<Bytes>,
    query: &'a str,
}

impl Call<'_> {
    pub(super) fn parameters(&self, name: &str) -> impl Iterator<Item = Cow<'_, str>> {
        let pairs = form_urlencoded::parse(self.query.as_bytes());
        pairs
            .filter(move |(key, _)| key == name)
            .map(|(_, value)| value)
    }

    /// The SAE with this ID, once its key manager has been called.
    pub(super) async fn partner(&self, id: &str) -> Result<Sae, Denial> {
        let partner = self.store.peer(self.caller, id)?;
        self.store.partners.call(self.caller, partner).await;
        Ok(partner)
    }

    pub(super) fn number(&self, name: &str) -> Result<Option<u64>, Denial> {
        let parsed = self
            .parameters(name)
            .next()
            .map(|text| text.parse())
            .transpose();
        parsed.map_err(|_| Denial::Invalid("number and size must be whole numbers"))
    }
}

pub(super) async fn answer(
    store: &Store,
    caller: Sae,
    request: Request<Incoming>,
) -> Response<Full<Bytes>> {
    if store.config.has(Quirk::SlowAnswers) {
        tokio::time::sleep(store.config.delay()).await;
    }
    let (status, text, typed) = match dispatch(store, caller, request).await {
        Ok(json) => (StatusCode::OK, json, true),
        Err(denial) => match describe(&denial, &store.config) {
            (status, message) if store.config.has(Quirk::UntypedErrors) => {
                (status, message.to_owned(), false)
            }
            (status, message) => (status, json!({ "message": message }).to_string(), true),
        },
    };
    let mut response = Response::new(Bytes::from_owner(Zeroizing::new(text.into_bytes())).into());
    *response.status_mut() = status;
    if typed {
        response
            .headers_mut()
            .insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    }
    response
}

async fn dispatch(store: &Store, caller: Sae, request: Request<Incoming>) -> Outcome {
    let (head, body) = request.into_parts();
    let body = match head.method {
        Method::GET => None,
        Method::POST => {
            let read =
                tokio::time::timeout(BODY_TIME, Limited::new(body, MOST_BODY_BYTES).collect());
            let body = read.await.ok().and_then(Result::ok);
            Some(
                body.ok_or(Denial::Invalid("the request is too large or incomplete"))?
                    .to_bytes(),
            )
        }
        _ => return Err(Denial::WrongMethod),
    };
    let call = Call {
        store,
        caller,
        body,
        query: head.uri.query().unwrap_or_default(),
    };
    let segments: Vec<_> = head.uri.path().split('/').skip(1).collect();
    match segments[..] {
        ["api", "v1", "keys", sae, route] => {
            etsi::serve(&call, &percent_decode_str(sae).decode_utf8_lossy(), route).await
        }
        ["capabilities" | "key", ..] if call.body.is_some() => Err(Denial::WrongMethod),
        ["capabilities"] => Ok(skip::capabilities(&call)),
        ["key"] => skip::key(&call, None).await,
        ["key", id] => skip::key(&call, Some(id)).await,
        _ => Err(Denial::NoSuchRoute),
    }
}

fn describe(denial: &Denial, config: &KmsConfig) -> (StatusCode, &'static str) {
    let missing = [
        (Quirk::Missing400, StatusCode::BAD_REQUEST),
        (Quirk::Missing401, StatusCode::UNAUTHORIZED),
        (Quirk::Missing404, StatusCode::NOT_FOUND),
    ];
    let missing = missing
        .into_iter()
        .find(|&(quirk, _)| config.has(quirk))
        .map(|(_, code)| code);
    match *denial {
        Denial::Invalid(message) => (StatusCode::BAD_REQUEST, message),
        Denial::Unauthorized => (StatusCode::UNAUTHORIZED, "the key is not for this SAE"),
        Denial::EmptyPool => (
            missing.unwrap_or(StatusCode::SERVICE_UNAVAILABLE),
            "not enough key",
        ),
        Denial::UnknownKey => (missing.unwrap_or(StatusCode::BAD_REQUEST), "unknown key ID"),
        Denial::Unavailable(message) => (StatusCode::SERVICE_UNAVAILABLE, message),
        Denial::NoSuchRoute => (StatusCode::NOT_FOUND, "no such route"),
        Denial::WrongMethod => (StatusCode::METHOD_NOT_ALLOWED, "method not allowed"),
    }
}
