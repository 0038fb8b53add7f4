//! `ers inspect`.

use std::path::PathBuf;

use ers_core::text::Escaped;
use ers_node::api::{FORGEABLE, SignatureInfo};
use serde::Serialize;

use crate::{
    Result,
    cli::Context,
    files::read_signature,
    output::Exit,
    units::{counted, now},
};

/// It needs no node and checks nothing: anyone can write such a file.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The signature file, or - for standard input
    #[arg(value_name = "SIG")]
    signature: PathBuf,
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    info: SignatureInfo,
    expired: bool,
    warning: Option<&'static str>,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let (out, envelope) = (&context.out, read_signature(&args.signature)?);
    let (header, expired) = (&envelope.header, envelope.header.expires < now());
    // Only the paper policy has no delivery tag.
    let warning = envelope.delivery_tag.is_empty().then_some(FORGEABLE);
    out.json(&Report {
        info: (&envelope).into(),
        expired,
        warning,
    });

    let field =
        |label: &str, value: &dyn std::fmt::Display| out.row(format_args!("{label:12}{value}"));
    field("signer", &header.slot.signer);
    field("presenter", &header.slot.presenter);
    field("network", &header.network);
    field("slot", &header.slot);
    if let Some((slot, place)) = header.slot.shared_slot() {
        field("shares", &format_args!("{slot}, as call {place}"));
    }
    field("signed", &header.time);
    let remark = if expired { " (past)" } else { "" };
    field("present by", &format_args!("{}{remark}", header.expires));
    if !header.comment.is_empty() {
        field("comment", &Escaped::new(&header.comment));
    }
    for (index, document) in header.documents.iter().enumerate() {
        let (name, length) = (
            Escaped::new(&document.name),
            counted(document.length, "byte"),
        );
        field("document", &format_args!("{index}: {name} ({length})"));
    }
    field(
        "signature",
        &format_args!("{} bits", envelope.signature.len()),
    );
    match warning {
        Some(warning) => out.warn(warning),
        None => field(
            "delivery",
            &format_args!("{} bits", envelope.delivery_tag.len()),
        ),
    }
    out.note("This is what the file claims. Only `ers verify` on a member's node checks it.");
    Ok(Exit::Success)
}
