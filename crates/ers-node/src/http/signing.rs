//! The routes that sign, present and verify.

use axum::{Extension, Json, body::Body, extract::State, http::HeaderMap};
use ers_core::Name;

use super::{
    Shared,
    body::Incoming,
    openapi::{Binary, SignForm, VerifyForm},
    reply::Query,
    upload::{self, Check},
};
use crate::{
    Error,
    api::{Outcome, SignOptions, Signed, VerifyOptions},
    service::Service,
    tokens::Grant,
};

/// Sign documents
///
/// The body is one document, or a form of several that share one signature. No key is spent
/// until the whole body has been read and checked. If no slot is ready in time, the answer is 503
/// with the code `undecided`, and nothing was signed.
#[utoipa::path(
    post, path = "/v1/sign", tag = "signatures",
    params(
        SignOptions<Option<Name>>,
        ("Idempotency-Key" = Option<String>, Header, nullable = false, pattern = "^[!-~]{1,255}$",
            description = "A retry with the same key gets the same signature, and takes no second slot. Each token has keys of its own."),
    ),
    request_body(content((Binary = "application/octet-stream"), (SignForm = "multipart/form-data"))),
    responses((status = 200, description = "The signature", body = Signed)),
)]
pub(super) async fn sign(
    State(service): Shared,
    Extension(grant): Extension<Grant>,
    Query(mut options): Query<SignOptions<Option<Name>>>,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Signed>, Error> {
    if let Some(key) = headers.get("idempotency-key") {
        let key = key.to_str().ok().filter(|key| {
            (1..=255).contains(&key.len()) && key.bytes().all(|b| b.is_ascii_graphic())
        });
        let key = key.ok_or_else(|| {
            Error::bad_request(
                "the idempotency key is malformed",
                "use 1 to 255 visible ASCII characters",
            )
        })?;
        options.idempotency_key = Some(grant.own_key(key));
    }
    service.presenter(&options)?;
    // Thousands of calls may wait at a time, so they keep nothing that only the upload needs.
    let incoming = Incoming::new(&headers, body)?;
    drop(headers);
    let received = Box::pin(upload::for_signing(&service, &options, incoming)).await?;
    let requester = grant.name().cloned();
    service.sign(options, requester, received).await.map(Json)
}

/// Verify documents
///
/// On the presenter, the first call needs every document and starts the joint verification.
/// Afterwards every member answers from its ledger, for any of the documents. Each must be a
/// different one of those that were signed, and one that bears a signed name must be that one.
/// Wrong documents are `invalid`, are named in `differences`, and do not spoil the signature.
#[utoipa::path(
    post, path = "/v1/verify", tag = "signatures", params(VerifyOptions),
    request_body(content = VerifyForm, content_type = "multipart/form-data"),
    responses((status = 200, description = "The verdict, which may be `invalid` or `undecided`", body = Outcome)),
)]
pub(super) async fn verify(
    State(service): Shared,
    Query(options): Query<VerifyOptions>,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Outcome>, Error> {
    check(
        &service,
        Incoming::new(&headers, body)?,
        &options,
        Check::Verify,
    )
    .await
}

/// Present a signature
///
/// The same as verifying, but a node that is not the signature's presenter answers 409 at once
/// and does not wait for someone else to present it.
#[utoipa::path(
    post, path = "/v1/present", tag = "signatures", params(VerifyOptions),
    request_body(content = VerifyForm, content_type = "multipart/form-data"),
    responses((status = 200, description = "The verdict, which may be `invalid` or `undecided`", body = Outcome)),
)]
pub(super) async fn present(
    State(service): Shared,
    Query(options): Query<VerifyOptions>,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Outcome>, Error> {
    check(
        &service,
        Incoming::new(&headers, body)?,
        &options,
        Check::Present,
    )
    .await
}

async fn check(
    service: &Service,
    incoming: Incoming,
    options: &VerifyOptions,
    route: Check,
) -> Result<Json<Outcome>, Error> {
    let (envelope, received) = upload::for_verifying(service, options, route, incoming).await?;
    service.verify(options, envelope, received).await.map(Json)
}
