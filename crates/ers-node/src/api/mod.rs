//! The parameters and answers of the HTTP API, as its JSON and query strings have them.
//!
//! The types implement traits of `utoipa` only so that the node can describe itself. Those
//! implementations are not part of the stable API.

mod archive;
mod export;
mod health;
mod history;
mod ledger;
mod problem;
mod rates;
mod reload;
mod signing;
mod status;
mod tokens;
mod vitals;
mod witnesses;

pub use ers_core::LinkState;

pub use self::{
    archive::{Archive, SignerUsage},
    export::{Export, ExportedEntry},
    health::{Damage, Notice, StuckLane, Topic},
    ledger::{
        DocumentInfo, LedgerEntry, LedgerPage, LedgerQuery, PruneOptions, Pruned, SignatureInfo,
    },
    problem::ProblemCode,
    rates::{Basis, RateLimit},
    reload::{Moving, Reloaded, Reloads},
    signing::{
        Coverage, Differences, Outcome, Reason, SignOptions, Signed, Verdict, VerifyOptions,
        Waiting,
    },
    status::{FaultReport, Lengths, Link, Pending, Status, VerdictCounts},
    tokens::{CreatedToken, Rights, Scope, TokenInfo, TokenList, TokenOptions},
    vitals::{Certificate, CertificateRole, DiskSpace, KeyFile, OldestUndecided, Window},
    witnesses::{
        AskOptions, AuditOptions, Finding, FindingKind, Survey, SurveyKind, SurveyState,
        SyncOptions, Witnesses,
    },
};
pub(crate) use self::{
    history::{History, HistoryQuery, Sample},
    ledger::warning,
};

/// The warning that goes with every verdict under the `paper` policy.
pub const FORGEABLE: &str =
    "the paper policy is forgeable: a dishonest presenter can make any document valid";

/// How long a request waits unless it says otherwise.
pub const DEFAULT_TIMEOUT_SECONDS: f64 = 30.0;

/// The longest that a request may wait.
pub const MAX_TIMEOUT_SECONDS: f64 = 86_400.0;

/// The body of every answer that is not a success.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, utoipa::ToSchema)]
pub struct ErrorBody {
    /// What went wrong.
    pub error: crate::Error,
}
