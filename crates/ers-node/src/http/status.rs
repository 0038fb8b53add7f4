//! The routes that say how the node is.

use axum::{Json, extract::State};

use super::{Shared, reply::Query};
use crate::{
    Error, ErrorCode,
    api::{History, HistoryQuery, Status},
};

/// Read the node's state
#[utoipa::path(
    get, path = "/v1/status", tag = "node",
    responses((status = 200, description = "Links, key, pending and stuck signatures, damage, clocks and faults", body = Status)),
)]
pub(super) async fn status(State(service): Shared) -> Result<Json<Status>, Error> {
    service.status().await.map(Json)
}

/// Read the recent history of key
///
/// The node keeps it in memory, so it begins anew at every start.
#[utoipa::path(
    get, path = "/v1/history", tag = "node", params(HistoryQuery),
    responses((status = 200, description = "Key in reserve and key used, over time", body = History)),
)]
pub(super) async fn history(
    State(service): Shared,
    Query(query): Query<HistoryQuery>,
) -> Result<Json<History>, Error> {
    service.history(&query).map(Json)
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
///
/// It is answered from memory, and costs the engine nothing.
#[utoipa::path(
    get, path = "/readyz", tag = "node", security(()),
    responses((status = 200, description = "All links are up", body = String, content_type = "text/plain")),
)]
pub(super) async fn readiness(State(service): Shared) -> Result<&'static str, Error> {
    if service.readiness.is_ready(service.clock.now().steady) {
        Ok("ready\n")
    } else {
        Err(Error::new(
            ErrorCode::Unavailable,
            "a link is not up, or the engine does not run",
            "`ers status` says which and why",
        ))
    }
}
