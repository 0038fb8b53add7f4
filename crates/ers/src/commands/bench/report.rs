//! A benchmark's figures.

use ers_node::api::Status;
use serde::Serialize;

use super::{load::Sample, millis};
use crate::{
    output::{Exit, Output},
    units::{counted, grouped},
};

/// Key is counted at the receiver that spends most, or on a deployed network at the signer.
#[derive(Default, Serialize)]
pub(super) struct Report {
    signatures_per_second: f64,
    documents_per_second: f64,
    /// The median for one signature alone.
    latency_ms: f64,
    latency_p99_ms: f64,
    /// The median with many in flight.
    loaded_latency_ms: f64,
    /// What the syncs and hops of one signature take by themselves.
    pub(super) floor_ms: Option<f64>,
    /// What sending a large document to every receiver takes by itself.
    pub(super) transfer_ms: Option<f64>,
    key_bits_per_signature: f64,
    /// The same, counting what came from the key source whether it was used or not.
    key_bits_drawn_per_signature: f64,
    key_bits_per_document: f64,
    key_bits_alone: f64,
    /// Over the links of all nodes that were measured, before TLS.
    wire_bytes_per_signature: f64,
    peak_memory_bytes: Option<u64>,
    signatures: u64,
    signatures_alone: u64,
    in_flight: usize,
    document_bytes: u64,
    documents: u64,
    receivers: usize,
    policy: String,
    hash: String,
    hash_backend: String,
    /// Unknown on a deployed network.
    pub(super) archive: Option<bool>,
}

impl Report {
    pub(super) fn new(
        status: &Status,
        document_bytes: u64,
        documents: u64,
        in_flight: usize,
        alone: &Sample,
    ) -> Self {
        let mut report = Self {
            latency_ms: millis(alone.latency(0.5)),
            latency_p99_ms: millis(alone.latency(0.99)),
            key_bits_alone: alone.most(|link| link.key_bits_used),
            signatures_alone: alone.signatures,
            in_flight,
            document_bytes,
            documents,
            receivers: status.links.len(),
            policy: status.policy.clone(),
            hash: status.hash.clone(),
            hash_backend: status.hash_backend.clone(),
            ..Self::default()
        };
        report.set_load(alone);
        report
    }

    pub(super) fn set_load(&mut self, load: &Sample) {
        self.signatures = load.signatures;
        self.signatures_per_second = load.signatures as f64 / load.elapsed.as_secs_f64();
        self.documents_per_second = self.signatures_per_second * self.documents as f64;
        self.loaded_latency_ms = millis(load.latency(0.5));
        self.key_bits_per_signature = load.most(|link| link.key_bits_used);
        self.key_bits_drawn_per_signature = load.most(|link| link.key_bits_drawn);
        self.key_bits_per_document = self.key_bits_per_signature / self.documents as f64;
        self.wire_bytes_per_signature = load.total(|link| link.bytes_sent);
        self.peak_memory_bytes = load.peak_memory_bytes();
    }

    pub(super) fn print(&self, out: &Output) -> Exit {
        out.json(self);
        let (documents, bytes) = (
            counted(self.documents, "document"),
            counted(self.document_bytes, "byte"),
        );
        out.line(format_args!(
            "{documents} of {bytes}, {} receivers, {}, {} on {}\n",
            self.receivers, self.policy, self.hash, self.hash_backend
        ));
        let row = |label: &str, text: String| out.line(format_args!("{label:14}{text}"));
        let whole = |number: f64| grouped(number.round() as u64);

        row(
            "alone",
            format!(
                "{:.1} ms at the median, {:.1} ms at the 99th percentile, of {}",
                self.latency_ms,
                self.latency_p99_ms,
                grouped(self.signatures_alone)
            ),
        );
        for (ms, what) in [
            (self.floor_ms, "its syncs and hops"),
            (self.transfer_ms, "sending the file to every receiver"),
        ] {
            ms.inspect(|ms| {
                row(
                    "",
                    format!("{:.2} times the {ms:.1} ms of {what}", self.latency_ms / ms),
                )
            });
        }
        row("", format!("{} key bits each", whole(self.key_bits_alone)));
        row(
            &format!("{} in flight", self.in_flight),
            format!(
                "{:.1} signatures a second, over {}",
                self.signatures_per_second,
                grouped(self.signatures)
            ),
        );
        row(
            "",
            format!(
                "{} key bits each, {:.1} ms at the median",
                whole(self.key_bits_per_signature),
                self.loaded_latency_ms
            ),
        );
        if self.documents > 1 {
            row(
                "",
                format!(
                    "{} documents a second, {:.2} key bits each",
                    whole(self.documents_per_second),
                    self.key_bits_per_document
                ),
            );
        }
        row(
            "on the wire",
            format!("{} bytes a signature", whole(self.wire_bytes_per_signature)),
        );
        self.peak_memory_bytes.inspect(|bytes| {
            row(
                "memory",
                format!("{} MiB at most in one process", bytes >> 20),
            )
        });
        out.line(match self.archive {
            Some(_) => "\nKey is that of the receiver that spends most. Time runs to the last receiver's verdict.",
            None => "\nKey, bytes and memory are the signer's. Time runs to the signer's verdict.",
        });
        Exit::Success
    }
}
