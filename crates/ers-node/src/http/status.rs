//! The routes that say how the node is.

use axum::{Json, extract::State};

use super::Shared;
use crate::{Error, ErrorCode, api::Status};

/// Read the node's state
#[utoipa::path(
    get, path = "/v1/status", tag = "node",
    responses((status = 200, description = "Links, key, pending signatures and faults", body = Status)),
)]
pub(super) async fn status(State(service): Shared) -> Result<Json<Status>, Error> {
    service.status().await.map(Json)
}

/// Check that the node is alive
#[utoipa::path(
    get, path = "/healthz", tag = "node", security(()),
    responses((status = 200, description = "The engine answers", body = String, content_type = "text/plain")),
)]
pub(super) async fn health(State(service): Shared) -> Result<&'static str, Error> {
    service.driver.query(|_| Ok("ok\n")).await
}

/// Check that all links are up
#[utoipa::path(
    get, path = "/readyz", tag = "node", security(()),
    responses((status = 200, description = "All links are up", body = String, content_type = "text/plain")),
)]
pub(super) async fn readiness(State(service): Shared) -> Result<&'static str, Error> {
    if service.status().await?.ready {
        Ok("ready\n")
    } else {
        Err(Error::new(
            ErrorCode::Unavailable,
            "a link is not up",
            "`ers status` says which and why",
        ))
    }
}
