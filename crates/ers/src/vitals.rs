//! What can fall behind, fill up or run out at a node, as `status` and the doctor say it.

use ers_core::text::Escaped;
use ers_node::api::Status;

use crate::{
    output::Output,
    units::{counted, grouped},
};

/// The lanes that are named, the fullest first.
const LANES: usize = 5;

pub(crate) fn undecided(status: &Status) -> String {
    match &status.oldest_undecided {
        Some(oldest) => format!(
            "the oldest undecided one, from {} to {}, is {} old",
            oldest.signer,
            oldest.presenter,
            counted(oldest.age_seconds, "second")
        ),
        None => "none that was sent or presented is undecided".to_owned(),
    }
}

pub(crate) fn windows(status: &Status) -> String {
    let mut windows = Vec::from_iter(&status.windows);
    windows.sort_by(|a, b| b.used.total_cmp(&a.used));
    let named = Vec::from_iter(windows.iter().take(LANES).map(ToString::to_string)).join(", ");
    match windows.len() {
        0 => "every window is empty".to_owned(),
        1..=LANES => named,
        all => format!("{named}, and {} more use less", all - LANES),
    }
}

pub(crate) fn show(out: &Output, status: &Status) {
    // The first release tells none of this, which is not the same as all being well.
    let Some(disk) = status.disk else { return };
    let names = status.links.iter().map(|link| link.peer.as_str().len());
    let width = names.fold(4, usize::max);
    out.line(format_args!(
        "\n{:width$}  {:>13}  {:>12}  {:>21}",
        "peer", "backlog slots", "clock offset", "bits left in key file"
    ));
    for link in &status.links {
        let clock = link
            .clock_offset_seconds
            .map(|seconds| format!("{seconds:+} s"));
        let left = link.key_file.map(|file| grouped(file.left_bits));
        out.line(format_args!(
            "{:width$}  {:>13}  {:>12}  {:>21}",
            link.peer,
            grouped(link.backlog),
            clock.as_deref().unwrap_or("-"),
            left.as_deref().unwrap_or("-"),
        ));
    }
    out.line(format_args!("\nsignatures: {}", undecided(status)));
    out.line(format_args!("lanes: {}", windows(status)));
    out.line(format_args!("disk: {disk}"));
    for certificate in &status.certificates {
        out.line(Escaped::new(&certificate.to_string()));
    }
}
