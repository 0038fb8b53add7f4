//! The routes that give the index of an export.

use axum::{Json, extract::State};

use super::{
    Shared,
    ledger::parse_slot,
    openapi::SlotPath,
    reply::{Query, Segments},
};
use crate::{
    Error,
    api::{Export, LedgerQuery},
};

/// Export entries
///
/// A page of the index, oldest first, with each signature file's text and a safe path for it and for
/// each document. Download the documents from the ledger. An outsider has only this site's word for
/// all of it.
#[utoipa::path(
    get, path = "/v1/export", tag = "ledger", params(LedgerQuery),
    responses((status = 200, description = "One page of the index", body = Export)),
)]
pub(super) async fn export(
    State(service): Shared,
    Query(query): Query<LedgerQuery>,
) -> Result<Json<Export>, Error> {
    service.export(query).await.map(Json)
}

/// Export one entry
#[utoipa::path(
    get, path = "/v1/export/{slot}", tag = "ledger", params(SlotPath),
    responses((status = 200, description = "An index of that entry", body = Export)),
)]
pub(super) async fn export_one(
    State(service): Shared,
    Segments(SlotPath { slot }): Segments<SlotPath>,
) -> Result<Json<Export>, Error> {
    service.export_one(&parse_slot(&slot)?).await.map(Json)
}
