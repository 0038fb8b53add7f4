//! The routes that ask the other members.

use axum::{Json, body::Body, extract::State, http::HeaderMap};
use ers_core::Goal;

use super::{
    Shared,
    body::Incoming,
    openapi::VerifyForm,
    reply::Query,
    upload::{self, Check},
};
use crate::{
    Error,
    api::{AskOptions, AuditOptions, Outcome, Survey, SyncOptions},
};

/// Ask the other members about a file
///
/// For a signature that this node cannot check itself. The one document is sent to the members
/// that have the signature in their ledgers. If this node can check it, nobody is asked. It never
/// presents a signature, and records nothing.
#[utoipa::path(
    post, path = "/v1/ask", tag = "witnesses", params(AskOptions),
    request_body(content = VerifyForm, content_type = "multipart/form-data"),
    responses((status = 200, description = "The verdict, which may be `invalid` or `undecided`", body = Outcome)),
)]
pub(super) async fn ask(
    State(service): Shared,
    Query(options): Query<AskOptions>,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Outcome>, Error> {
    let body = Incoming::new(&headers, body)?;
    let (envelope, received) =
        upload::for_verifying(&service, &(&options).into(), Check::Ask, body).await?;
    service.ask(&options, envelope, received).await.map(Json)
}

/// Start a sync
///
/// It fetches the verdicts and documents that this node lacks. The answer comes at once, and
/// `/v1/survey` shows the progress. If the same sync is under way, that is the answer.
#[utoipa::path(
    post, path = "/v1/sync", tag = "witnesses", params(SyncOptions),
    responses((status = 200, description = "The sync", body = Survey)),
)]
pub(super) async fn sync(
    State(service): Shared,
    Query(options): Query<SyncOptions>,
) -> Result<Json<Survey>, Error> {
    let goal = Goal::Sync {
        waive: options.waive,
    };
    service.start_survey(goal, &options.without).await.map(Json)
}

/// Start an audit
///
/// It compares this ledger with the others', and reads every stored document. The answer comes at
/// once, and `/v1/survey` shows the progress.
#[utoipa::path(
    post, path = "/v1/audit", tag = "witnesses", params(AuditOptions),
    responses((status = 200, description = "The audit", body = Survey)),
)]
pub(super) async fn audit(
    State(service): Shared,
    Query(options): Query<AuditOptions>,
) -> Result<Json<Survey>, Error> {
    let goal = Goal::Audit {
        repair: options.repair,
    };
    service.start_survey(goal, &options.without).await.map(Json)
}

/// Show the latest sync or audit
#[utoipa::path(
    get, path = "/v1/survey", tag = "witnesses",
    responses((status = 200, description = "Its progress, or its findings", body = Survey)),
)]
pub(super) async fn survey(State(service): Shared) -> Result<Json<Survey>, Error> {
    service.survey().await.map(Json)
}

/// Stop a sync or an audit
///
/// The entries that it has added stay.
#[utoipa::path(
    delete, path = "/v1/survey", tag = "witnesses",
    responses((status = 200, description = "How far it had come", body = Survey)),
)]
pub(super) async fn stop(State(service): Shared) -> Result<Json<Survey>, Error> {
    service.stop_survey().await.map(Json)
}
