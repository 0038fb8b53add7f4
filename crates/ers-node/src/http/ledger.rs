//! The routes that read and prune the ledger.

use std::{collections::VecDeque, io, time::Duration};

use axum::{
    Extension, Json,
    body::Body,
    extract::State,
    http::{HeaderMap, header},
    response::{
        IntoResponse, Response, Sse,
        sse::{Event, KeepAlive},
    },
};
use ers_core::SlotName;
use ers_core::ledger::Entry;
use futures_util::{StreamExt, stream};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{
    Shared,
    openapi::{Binary, SlotPath},
    reply::{Query, Segments},
};
use crate::{
    Error,
    api::{LedgerEntry, LedgerPage, LedgerQuery, Outcome, PruneOptions, Pruned, Scope, Verdict},
    service::Patience,
    tokens::Grant,
};

pub(super) fn parse_slot(text: &str) -> Result<SlotName, Error> {
    text.parse().map_err(|error| {
        Error::bad_request(error, "copy the slot from the signature file or the ledger")
    })
}

/// List the ledger
#[utoipa::path(
    get, path = "/v1/ledger", tag = "ledger", params(LedgerQuery),
    responses((status = 200, description = "One page", body = LedgerPage)),
)]
pub(super) async fn list(
    State(service): Shared,
    Query(query): Query<LedgerQuery>,
) -> Result<Json<LedgerPage>, Error> {
    service.ledger(query).await.map(Json)
}

/// Read one entry
#[utoipa::path(
    get, path = "/v1/ledger/{slot}", tag = "ledger", params(SlotPath),
    responses((status = 200, description = "The entry", body = LedgerEntry)),
)]
pub(super) async fn entry(
    State(service): Shared,
    Segments(SlotPath { slot }): Segments<SlotPath>,
) -> Result<Json<LedgerEntry>, Error> {
    service.entry(&parse_slot(&slot)?).await.map(Json)
}

/// Download a document
///
/// The header `ERS-Verdict` has the entry's verdict: a node also keeps what it found `invalid`.
///
/// A copy that has changed on the node's disk never arrives whole: the answer is the error `store`,
/// or breaks off before `Content-Length`. The node then fetches the document again.
#[utoipa::path(
    get, path = "/v1/ledger/{slot}/documents/{index}", tag = "ledger",
    params(SlotPath, ("index" = u16, Path, maximum = 65535, description = "The document's place under the signature, from 0.")),
    responses((status = 200, description = "The document's bytes", body = Binary, content_type = "application/octet-stream")),
)]
pub(super) async fn document(
    State(service): Shared,
    Segments((slot, index)): Segments<(String, u16)>,
) -> Result<Response, Error> {
    let (entry, pieces) = service
        .documents(&parse_slot(&slot)?, Some(index.into()))
        .await?;
    let document = &entry.envelope.header.documents[usize::from(index)];
    let name = percent_encode(&document.name, NON_ALPHANUMERIC);
    let disposition = format!("attachment; filename*=UTF-8''{name}");
    Ok(download(
        &entry,
        document.length,
        disposition,
        Body::from_stream(pieces),
    ))
}

/// Download all documents of a signature
///
/// Their bytes follow each other in the signed order, and the entry has their lengths. The verdict
/// and damage show as for one document.
#[utoipa::path(
    get, path = "/v1/ledger/{slot}/documents", tag = "ledger", params(SlotPath),
    responses((status = 200, description = "The documents' bytes", body = Binary, content_type = "application/octet-stream")),
)]
pub(super) async fn documents(
    State(service): Shared,
    Segments(SlotPath { slot }): Segments<SlotPath>,
) -> Result<Response, Error> {
    let (entry, pieces) = service.documents(&parse_slot(&slot)?, None).await?;
    let length = entry.envelope.header.payload_bytes();
    Ok(download(
        &entry,
        length,
        "attachment".to_owned(),
        Body::from_stream(pieces),
    ))
}

fn download(entry: &Entry, length: u64, disposition: String, body: Body) -> Response {
    let headers = [
        (header::CONTENT_TYPE, "application/octet-stream".to_owned()),
        (header::CONTENT_LENGTH, length.to_string()),
        (header::CONTENT_DISPOSITION, disposition),
        (
            header::HeaderName::from_static("ers-verdict"),
            Verdict::from(entry.verdict).to_string(),
        ),
    ];
    (headers, body).into_response()
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Wait {
    /// The seconds to wait for the verdict. Without it the answer comes at once.
    /// A duration such as `2m` is read too.
    #[serde(default, deserialize_with = "ers_core::duration::field::timeout")]
    #[param(minimum = 0, maximum = 86400)]
    timeout: Option<f64>,
}

/// Await a slot's verdict
///
/// This is the verdict on the documents in the ledger. To check a file, verify it. A token without
/// `read` is told only of the signatures that it has asked for.
#[utoipa::path(
    get, path = "/v1/verdicts/{slot}", tag = "ledger", params(SlotPath, Wait),
    responses((status = 200, description = "The verdict, or who is awaited", body = Outcome)),
)]
pub(super) async fn verdict(
    State(service): Shared,
    Extension(grant): Extension<Grant>,
    Segments(SlotPath { slot }): Segments<SlotPath>,
    Query(wait): Query<Wait>,
) -> Result<Json<Outcome>, Error> {
    let deadline = Patience::new(wait.timeout.or(Some(0.0)))?.deadline();
    let slot = parse_slot(&slot)?;
    if !grant.has(Scope::Read) && service.requester(&slot).await?.as_ref() != grant.name() {
        grant.require(&[Scope::Read])?;
    }
    service.outcome(&slot, deadline).await.map(Json)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Follow {
    /// Begin after this sequence number. Without it or `Last-Event-ID`, only new verdicts come.
    after: Option<u64>,
}

/// Follow verdicts
///
/// Server-sent events called `verdict`. Each has a ledger entry as its data and the entry's
/// sequence number as its ID, so a client that reconnects misses none.
#[utoipa::path(
    get, path = "/v1/verdicts", tag = "ledger",
    params(
        Follow,
        ("Last-Event-ID" = Option<u64>, Header, nullable = false, description = "The same as `after`, over which it wins."),
    ),
    responses((status = 200, description = "An endless stream", body = String, content_type = "text/event-stream")),
)]
pub(super) async fn verdicts(
    State(service): Shared,
    Query(follow): Query<Follow>,
    headers: HeaderMap,
) -> Result<Response, Error> {
    let resumed = headers
        .get("last-event-id")
        .map(|id| {
            id.to_str()
                .ok()
                .and_then(|id| id.parse().ok())
                .ok_or_else(|| {
                    Error::bad_request(
                        "Last-Event-ID is not a sequence number",
                        "send the ID of the last event that arrived",
                    )
                })
        })
        .transpose()?;
    let after = match resumed.or(follow.after) {
        Some(after) => after,
        None => {
            let newest = LedgerQuery {
                limit: Some(1),
                ..LedgerQuery::default()
            };
            let page = service.ledger(newest).await?;
            page.entries.first().map_or(0, |entry| entry.sequence)
        }
    };
    let state = (
        service.decided.clone(),
        service,
        after,
        VecDeque::<LedgerEntry>::new(),
    );
    let entries = stream::unfold(
        state,
        async |(mut decided, service, mut after, mut ready)| {
            while ready.is_empty() {
                decided.mark_unchanged();
                let page = service
                    .ledger(LedgerQuery {
                        after: Some(after),
                        ..LedgerQuery::default()
                    })
                    .await
                    .ok()?;
                match page.entries.last() {
                    Some(last) => after = last.sequence,
                    None => decided.changed().await.ok()?,
                }
                ready.extend(
                    page.entries
                        .into_iter()
                        .filter(|entry| entry.verdict != Verdict::Undecided),
                );
            }
            Some((ready.pop_front()?, (decided, service, after, ready)))
        },
    );
    let events = entries.map(|entry| {
        Event::default()
            .event("verdict")
            .id(entry.sequence.to_string())
            .json_data(entry)
            .map_err(io::Error::other)
    });
    let stream = Sse::new(events).keep_alive(KeepAlive::new().interval(Duration::from_secs(15)));
    // Without this, nginx holds events back until they fill a buffer.
    Ok(([("x-accel-buffering", "no")], stream).into_response())
}

/// Prune old documents
///
/// Their verdicts stay checkable. Once it answers, their bytes are in no file of the store.
#[utoipa::path(
    post, path = "/v1/prune", tag = "ledger", params(PruneOptions),
    responses((status = 200, description = "What was dropped", body = Pruned)),
)]
pub(super) async fn prune(
    State(service): Shared,
    Query(options): Query<PruneOptions>,
) -> Result<Json<Pruned>, Error> {
    service.prune(&options).await.map(Json)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Force {
    /// Also if a member has not acknowledged them, which forfeits that member's catch-up.
    #[serde(default)]
    #[param(required = false)]
    force: bool,
}

/// Prune one signature's documents
///
/// Its verdict stays checkable, and the other calls of a shared slot keep their documents.
#[utoipa::path(
    post, path = "/v1/prune/{slot}", tag = "ledger", params(SlotPath, Force),
    responses((status = 200, description = "What was dropped", body = Pruned)),
)]
pub(super) async fn prune_one(
    State(service): Shared,
    Segments(SlotPath { slot }): Segments<SlotPath>,
    Query(Force { force }): Query<Force>,
) -> Result<Json<Pruned>, Error> {
    service
        .prune_one(&parse_slot(&slot)?, force)
        .await
        .map(Json)
}
