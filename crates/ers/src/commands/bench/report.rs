//! A benchmark's figures.

use serde::Serialize;

use super::{millis, sample::Sample, setting::Setting};
use crate::{
    output::{Exit, Output},
    units::grouped,
};

/// Key is counted at the receiver that spends most, or on a deployed network at the signer.
#[derive(Serialize)]
pub(super) struct Report {
    signatures_per_second: f64,
    documents_per_second: f64,
    /// The median for one signature alone.
    latency_ms: f64,
    latency_p99_ms: f64,
    /// The median with many in flight.
    loaded_latency_ms: f64,
    loaded_latency_p99_ms: f64,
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
    #[serde(flatten)]
    setting: Setting,
}

impl Report {
    /// The figures of signing one at a time, and of signing under load if that was done.
    pub(super) fn new(
        setting: Setting,
        in_flight: usize,
        alone: &Sample,
        load: Option<&Sample>,
    ) -> Self {
        let (load, documents) = (load.unwrap_or(alone), setting.documents as f64);
        let rate = load.signatures as f64 / setting.supply().seconds(load);
        let key_bits = load.most(|link| link.key_bits_used);
        Self {
            signatures_per_second: rate,
            documents_per_second: rate * documents,
            latency_ms: millis(alone.latency(0.5)),
            latency_p99_ms: millis(alone.latency(0.99)),
            loaded_latency_ms: millis(load.latency(0.5)),
            loaded_latency_p99_ms: millis(load.latency(0.99)),
            floor_ms: None,
            transfer_ms: None,
            key_bits_per_signature: key_bits,
            key_bits_drawn_per_signature: load.most(|link| link.key_bits_drawn),
            key_bits_per_document: key_bits / documents,
            key_bits_alone: alone.most(|link| link.key_bits_used),
            wire_bytes_per_signature: load.total(|link| link.bytes_sent),
            peak_memory_bytes: load.peak_memory_bytes(),
            signatures: load.signatures,
            signatures_alone: alone.signatures,
            in_flight,
            setting,
        }
    }

    pub(super) fn print(&self, out: &Output) -> Exit {
        out.json(self);
        self.setting.print(out);
        let row = |label: &str, text: String| row(out, label, text);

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
                "{} key bits each, {:.1} ms at the median, {:.1} ms at the 99th percentile",
                whole(self.key_bits_per_signature),
                self.loaded_latency_ms,
                self.loaded_latency_p99_ms
            ),
        );
        if self.setting.documents > 1 {
            row(
                "",
                format!(
                    "{} documents a second, {:.2} key bits each",
                    whole(self.documents_per_second),
                    self.key_bits_per_document
                ),
            );
        }
        let wire = format!("{} bytes a signature", whole(self.wire_bytes_per_signature));
        print_traffic(out, wire, self.peak_memory_bytes);
        out.line(if self.setting.is_deployed() {
            "\nKey, bytes and memory are the signer's. Time runs to the signer's verdict."
        } else {
            "\nKey is that of the receiver that spends most. Time runs to the last receiver's verdict."
        });
        Exit::Success
    }
}

pub(super) fn row(out: &Output, label: &str, text: String) {
    out.line(format_args!("{label:15}{text}"));
}

pub(super) fn whole(number: f64) -> String {
    grouped(number.round() as u64)
}

pub(super) fn print_traffic(out: &Output, wire: String, peak_memory_bytes: Option<u64>) {
    row(out, "on the wire", wire);
    if let Some(bytes) = peak_memory_bytes {
        row(
            out,
            "memory",
            format!("{} MiB at most in one process", bytes >> 20),
        );
    }
}
