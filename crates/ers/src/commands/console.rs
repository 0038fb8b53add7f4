//! `ers console`.

use std::hash::{BuildHasher, RandomState};

use ers_core::{Name, text::Escaped};
use ers_node::{
    Client,
    api::{Scope, TokenOptions},
};

use super::token::{explain_missing_route, scope_parser};
use crate::{
    Result,
    cli::Context,
    output::Exit,
    runtime::{Threads, interruptible},
    units::parse_expiry,
    usage,
};

/// A console's token is called this, and eight hexadecimal digits.
const PREFIX: &str = "console-";

/// Each call makes a token of its own, which `ers token` lists and can revoke.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// What the console may do besides reading; repeat this, or separate several with commas
    #[arg(long, value_delimiter = ',', default_value = "sign,verify", value_parser = scope_parser())]
    scope: Vec<Scope>,
    /// When its token ends: after a span such as 15m, or at a time such as 2030-01-31
    #[arg(long, value_name = "WHEN", default_value = "8h", value_parser = parse_expiry)]
    expires: u64,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let (config, out) = (context.config()?, &context.out);
    let (client, member) = (Client::new(&config)?, &config.file().member);
    let mut options = TokenOptions::new(new_name()?, args.scope.into_iter().chain([Scope::Read]));
    options.expires_in = Some(args.expires);
    interruptible(Threads::One, async {
        let known = client.tokens().await.map_err(explain_missing_route)?.tokens;
        for old in known.iter().filter(|t| t.expired && is_consoles(&t.name)) {
            // Another call may be clearing them out too.
            _ = client.revoke_token(&old.name).await;
        }
        let created = client.create_token(&options).await?;
        let address = Client::for_application(&config, &created.token)?.console_url();
        let info = &created.info;
        out.json(&serde_json::json!({
            "member": member,
            "console": address,
            "name": info.name,
            "scopes": info.scopes,
            "expires": info.expires,
        }));
        if !out.is_json() {
            out.data(format!("{address}\n").as_bytes());
            out.note(format_args!(
                "Open it in a browser. It holds the token {}: until {}, whoever has it has the scopes {} at {member}.",
                info.name,
                Escaped::new(info.expires.as_deref().unwrap_or_default()),
                Scope::join(&info.scopes, ", "),
            ));
        }
        Ok(Exit::Success)
    })
}

/// The name is no secret. It only tells one console's signatures from another's in the ledger.
fn new_name() -> Result<Name> {
    let name = format!("{PREFIX}{:08x}", RandomState::new().hash_one(()) as u32);
    name.parse().map_err(|error| usage(error, "try again"))
}

fn is_consoles(name: &Name) -> bool {
    let digits = name.as_str().strip_prefix(PREFIX);
    digits.is_some_and(|digits| digits.len() == 8 && u32::from_str_radix(digits, 16).is_ok())
}
