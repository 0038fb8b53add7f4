//! The route that makes the node read its files again.

use axum::{Json, extract::State};

use super::Shared;
use crate::{Error, api::Reloaded};

/// Read the configuration, the roster and the credentials again
///
/// It does what SIGHUP does. A bad file changes nothing, and the error names it.
#[utoipa::path(
    post, path = "/v1/reload", tag = "node",
    responses((status = 200, description = "What has changed, and what needs a restart", body = Reloaded)),
)]
pub(super) async fn reload(State(service): Shared) -> Result<Json<Reloaded>, Error> {
    service.reloader.reload().await.map(Json)
}
