//! The benchmark of independent callers, and its figures.

use std::time::{Duration, Instant};

use serde::Serialize;

use super::{
    callers::Callers,
    load::{Documents, Target},
    millis,
    report::{print_traffic, row, whole},
    setting::Setting,
};
use crate::{
    Result,
    output::{Exit, Output},
    units::{counted, grouped},
};

#[derive(Serialize)]
pub(super) struct CallsReport {
    calls_per_second: f64,
    /// From the first byte of a request to the last of its answer, at the median.
    call_ms: f64,
    call_p99_ms: f64,
    /// At the presenter over all its links, or on a deployed network at the signer.
    key_bits_per_call: f64,
    calls_per_slot: f64,
    /// Over the links of all nodes that were measured, before TLS.
    wire_bytes_per_call: f64,
    peak_memory_bytes: Option<u64>,
    calls: u64,
    /// The time that the rate is over, and the part of it that pays for stocked key.
    seconds: f64,
    seconds_for_stocked_key: f64,
    /// Whether the warm-up had as many answers as there are callers. If not, their queue was still
    /// building up, and a call's time is too short.
    warm: bool,
    callers: u16,
    #[serde(flatten)]
    setting: Setting,
}

pub(super) async fn measure(
    target: &Target,
    documents: &Documents,
    (count, span): (u16, Duration),
    setting: Setting,
    out: &Output,
) -> Result<CallsReport> {
    let (bar, started) = (out.progress(None, "warming up"), Instant::now());
    let (supply, mut callers) = (
        setting.supply(),
        Callers::start(target, documents, count).await?,
    );
    let round = async |span| callers.sample(span).await;
    supply.warm_up(span / 5, round).await?;
    while callers.answered() < count.into() && started.elapsed() < 2 * span {
        callers.sample(span / 20).await?;
    }
    let warm = callers.answered() >= count.into();
    bar.set_message("calling");
    let (sample, slots) = (callers.sample(span).await?, callers.slots());
    callers.stop().await?;
    let (calls, seconds) = (sample.signatures, supply.seconds(&sample));
    Ok(CallsReport {
        calls_per_second: calls as f64 / seconds,
        call_ms: millis(sample.latency(0.5)),
        call_p99_ms: millis(sample.latency(0.99)),
        key_bits_per_call: sample.at_presenter(|link| link.key_bits_used),
        calls_per_slot: calls as f64 / slots as f64,
        wire_bytes_per_call: sample.total(|link| link.bytes_sent),
        peak_memory_bytes: sample.peak_memory_bytes(),
        calls,
        seconds,
        seconds_for_stocked_key: seconds - sample.elapsed.as_secs_f64(),
        warm,
        callers: count,
        setting,
    })
}

impl CallsReport {
    pub(super) fn print(&self, out: &Output) -> Exit {
        out.json(self);
        self.setting.print(out);
        let rate = format!(
            "{:.1} calls a second, over {} in {:.1} s",
            self.calls_per_second,
            grouped(self.calls),
            self.seconds
        );
        row(out, &counted(self.callers.into(), "caller"), rate);
        if self.seconds_for_stocked_key >= 0.05 {
            let added = self.seconds_for_stocked_key;
            row(
                out,
                "",
                format!("{added:.1} s of that are added for key that was made earlier"),
            );
        }
        let time = format!(
            "{:.1} ms at the median, {:.1} ms at the 99th percentile",
            self.call_ms, self.call_p99_ms
        );
        row(out, "a call", time);
        row(out, "", format!("{:.1} key bits", self.key_bits_per_call));
        row(out, "a slot", format!("{:.1} calls", self.calls_per_slot));
        let wire = format!("{} bytes a call", whole(self.wire_bytes_per_call));
        print_traffic(out, wire, self.peak_memory_bytes);
        out.line(if self.setting.is_deployed() {
            "\nKey, bytes and memory are the signer's. Time runs to the caller's answer."
        } else {
            "\nKey is the presenter's. Time runs to the caller's answer."
        });
        if !self.warm {
            out.warn("a call takes longer than the warm-up did, so its time is too short; raise --seconds");
        }
        Exit::Success
    }
}
