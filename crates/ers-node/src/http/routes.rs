//! Every route, with the scopes that open it.

use super::{
    access::Routes, console, export, ledger, metrics, openapi, reload, signing, status, tokens,
    witnesses,
};
use crate::api::Scope::{self, Admin, Metrics, Read, Sign, Verify};

/// A token needs one of a route's scopes. `admin` has them all.
#[rustfmt::skip]
pub(super) fn all() -> Routes {
    Routes::default()
        .post("/v1/sign", &[Sign], signing::sign)
        .post("/v1/present", &[Verify], signing::present)
        .post("/v1/verify", &[Verify], signing::verify)
        .get("/v1/ledger", &[Read], ledger::list)
        .get("/v1/ledger/{slot}", &[Read], ledger::entry)
        .get("/v1/ledger/{slot}/documents", &[Read], ledger::documents)
        .get("/v1/ledger/{slot}/documents/{index}", &[Read], ledger::document)
        .get("/v1/verdicts", &[Read], ledger::verdicts)
        .get("/v1/verdicts/{slot}", &[Read, Sign], ledger::verdict)
        .get("/v1/export", &[Read], export::export)
        .get("/v1/export/{slot}", &[Read], export::export_one)
        .post("/v1/prune", &[Admin], ledger::prune)
        .post("/v1/prune/{slot}", &[Admin], ledger::prune_one)
        .post("/v1/ask", &[Verify], witnesses::ask)
        .post("/v1/sync", &[Admin], witnesses::sync)
        .post("/v1/audit", &[Admin], witnesses::audit)
        .get("/v1/survey", &[Read], witnesses::survey)
        .delete("/v1/survey", &[Admin], witnesses::stop)
        .get("/v1/history", &[Read], status::history)
        // An operator must be able to see a flood, and to revoke the token behind it.
        .then_without_a_place()
        .get("/v1/status", &[Read], status::status)
        .get("/metrics", &[Metrics], metrics::metrics)
        .get("/v1/token", Scope::ALL, tokens::rights)
        .get("/v1/tokens", &[Admin], tokens::list)
        .post("/v1/tokens", &[Admin], tokens::create)
        .delete("/v1/tokens/{name}", &[Admin], tokens::revoke)
        .post("/v1/reload", &[Admin], reload::reload)
        .public("/v1/openapi.json", openapi::description)
        .public("/healthz", status::health)
        .public("/readyz", status::readiness)
        .and(console::routes)
}
