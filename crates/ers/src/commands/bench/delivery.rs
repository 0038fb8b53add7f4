//! The rate at which documents can be merely delivered and synced at every node.

use std::time::Duration;

use ers_node::{Error, baseline};

use super::Args;
use crate::{
    Result,
    output::{Exit, Output},
    units::counted,
};

pub(super) async fn run(args: &Args, out: &Output) -> Result<Exit> {
    let (receivers, span) = (args.shape.receivers, Duration::from_secs_f64(args.seconds));
    let measured = baseline::delivery_rate(&std::env::temp_dir(), receivers.into(), span).await;
    let bytes = measured.map_err(|error| Error::io("cannot measure the baseline", &error))?;
    let documents = bytes / args.bytes() as f64;
    out.json(&serde_json::json!({
        "documents_per_second": documents,
        "bytes_per_second": bytes,
        "document_bytes": args.bytes(),
        "receivers": receivers,
    }));
    out.line(format_args!(
        "{documents:.1} documents of {} a second, or {:.1} MB, delivered and synced at the signer \
         and {receivers} receivers, with nothing signed",
        counted(args.bytes(), "byte"),
        bytes / 1e6
    ));
    Ok(Exit::Success)
}
