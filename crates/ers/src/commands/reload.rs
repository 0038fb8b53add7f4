//! `ers reload`.

use ers_core::text::Escaped;
use ers_node::{Client, api::Reloaded};

use crate::{
    Result,
    cli::Context,
    output::{Exit, Output},
    runtime::{Threads, interruptible},
};

pub(crate) fn run(context: &Context) -> Result<Exit> {
    let (out, client) = (&context.out, Client::for_reload(&context.config()?)?);
    interruptible(Threads::One, async {
        let reloaded = client.reload().await?;
        out.json(&reloaded);
        show(&reloaded, out);
        Ok(Exit::Success)
    })
}

pub(super) fn show(reloaded: &Reloaded, out: &Output) {
    out.line(match reloaded.changed.is_empty() {
        true => "The node has reloaded, and nothing has changed.",
        false => "The node has reloaded. Now in force:",
    });
    for change in &reloaded.changed {
        out.line(format_args!("  {}", Escaped::new(change)));
    }
    for change in &reloaded.needs_restart {
        let change = Escaped::new(change);
        out.warn(format_args!("this takes a restart: {change}"));
    }
}
