//! `ers console`.

use crate::{
    Result,
    cli::Context,
    output::Exit,
    runtime::{Threads, interruptible},
};

pub(crate) fn run(context: &Context) -> Result<Exit> {
    let (client, out) = (context.client()?, &context.out);
    interruptible(Threads::One, async {
        let (member, address) = (client.status().await?.member, client.console_url());
        out.json(&serde_json::json!({ "member": member, "console": address }));
        if !out.is_json() {
            out.data(format!("{address}\n").as_bytes());
            out.note(format_args!(
                "Open it in a browser. It holds the API token: whoever has it can sign as {member}."
            ));
        }
        Ok(Exit::Success)
    })
}
