//! The routes that make, list and revoke tokens.

use axum::{Extension, Json, extract::State};
use ers_core::Name;
use tokio::task::spawn_blocking;

use super::{
    Shared,
    reply::{Query, Segments},
};
use crate::{
    Error,
    api::{CreatedToken, Rights, TokenInfo, TokenList, TokenOptions},
    tokens::Grant,
};

/// Ask what this token may do
#[utoipa::path(
    get, path = "/v1/token", tag = "tokens",
    responses((status = 200, description = "The rights of the request's own token", body = Rights)),
)]
pub(super) async fn rights(Extension(grant): Extension<Grant>) -> Json<Rights> {
    Json(grant.rights())
}

/// List the tokens
#[utoipa::path(
    get, path = "/v1/tokens", tag = "tokens", operation_id = "list_tokens",
    responses((status = 200, description = "All but that of the token file", body = TokenList)),
)]
pub(super) async fn list(State(service): Shared) -> Json<TokenList> {
    Json(service.tokens.list())
}

/// Make a token
///
/// The node keeps only its digest, so this answer is the one time that it is shown.
#[utoipa::path(
    post, path = "/v1/tokens", tag = "tokens", operation_id = "create_token", params(TokenOptions),
    responses((status = 200, description = "The token", body = CreatedToken)),
)]
pub(super) async fn create(
    State(service): Shared,
    Query(options): Query<TokenOptions>,
) -> Result<Json<CreatedToken>, Error> {
    let created = spawn_blocking(move || service.tokens.create(&options)).await;
    created.map_err(|_| Error::stopping())?.map(Json)
}

/// Revoke a token
///
/// Its requests that are under way get 401, and its streams and downloads end.
#[utoipa::path(
    delete, path = "/v1/tokens/{name}", tag = "tokens", operation_id = "revoke_token",
    params(("name" = String, Path, pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$", description = "The token's name.")),
    responses((status = 200, description = "The token that has ended", body = TokenInfo)),
)]
pub(super) async fn revoke(
    State(service): Shared,
    Segments(name): Segments<Name>,
) -> Result<Json<TokenInfo>, Error> {
    let revoked = spawn_blocking(move || service.tokens.revoke(&name)).await;
    revoked.map_err(|_| Error::stopping())?.map(Json)
}
