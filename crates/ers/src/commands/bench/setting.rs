//! What a benchmark ran on and under, as every report states it.

use ers_node::api::Status;
use serde::Serialize;

use super::{Args, supply::Supply};
use crate::{
    output::Output,
    units::{counted, grouped},
};

/// Whose limits the nodes had.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum LimitsUsed {
    /// Those of a real site that has changed none.
    Default,
    Lifted,
    /// Those of a deployed network's own configurations.
    Configured,
}

#[derive(Serialize)]
pub(super) struct Setting {
    pub(super) document_bytes: u64,
    pub(super) documents: u64,
    receivers: usize,
    policy: String,
    hash: String,
    hash_backend: String,
    roster_version: u32,
    limits: LimitsUsed,
    /// Whether calls were allowed to share slots.
    share: bool,
    /// These three are unknown on a deployed network.
    archive: Option<bool>,
    delay_ms: Option<f64>,
    key_rate: Option<u64>,
}

impl Setting {
    pub(super) fn new(args: &Args, status: &Status, limits: LimitsUsed) -> Self {
        let throw_away = !matches!(limits, LimitsUsed::Configured);
        Self {
            document_bytes: args.bytes(),
            documents: args.documents.into(),
            receivers: status.links.len(),
            policy: status.policy.clone(),
            hash: status.hash.clone(),
            hash_backend: status.hash_backend.clone(),
            roster_version: status.roster_version,
            limits,
            share: !args.no_share && status.roster_version > 1,
            archive: throw_away.then_some(!args.nodes.no_archive),
            delay_ms: throw_away.then_some(super::millis(args.nodes.delay())),
            key_rate: args.shape.key_rate,
        }
    }

    pub(super) fn is_deployed(&self) -> bool {
        matches!(self.limits, LimitsUsed::Configured)
    }

    pub(super) fn supply(&self) -> Supply {
        Supply(self.key_rate)
    }

    pub(super) fn print(&self, out: &Output) {
        out.line(format_args!(
            "{} of {}, {} receivers, {}, {} on {}",
            counted(self.documents, "document"),
            counted(self.document_bytes, "byte"),
            self.receivers,
            self.policy,
            self.hash,
            self.hash_backend
        ));
        let limits = match self.limits {
            LimitsUsed::Default => "a real site's default limits",
            LimitsUsed::Lifted => "limits lifted",
            LimitsUsed::Configured => "the limits of the nodes' configurations",
        };
        let key = match self.key_rate {
            Some(rate) => Some(format!("{} key bits a second on each link", grouped(rate))),
            None => (!self.is_deployed()).then(|| "unlimited key".to_owned()),
        };
        let delay = self.delay_ms.filter(|&ms| ms > 0.0);
        let clauses = [
            Some(limits.to_owned()),
            key,
            delay.map(|ms| format!("{ms} ms each way")),
            (!self.share).then(|| "one slot a call".to_owned()),
            (self.archive == Some(false)).then(|| "no archive".to_owned()),
        ];
        let clauses: Vec<_> = clauses.into_iter().flatten().collect();
        out.line(format_args!("{}\n", clauses.join(", ")));
    }
}
