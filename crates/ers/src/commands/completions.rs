//! `ers completions`.

use clap::CommandFactory;
use clap_complete::Shell;

use crate::{
    Result,
    cli::{Cli, Context},
    output::Exit,
};

/// For example: ers completions bash > ~/.local/share/bash-completion/completions/ers
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The shell
    #[arg(ignore_case = true)]
    shell: Shell,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    // The generator panics if it cannot write, so it writes to memory.
    let (out, mut script) = (&context.out, Vec::new());
    clap_complete::generate(args.shell, &mut Cli::command(), "ers", &mut script);
    if out.is_json() {
        out.json(&serde_json::json!({ "script": String::from_utf8_lossy(&script) }));
    } else {
        out.data(&script);
    }
    Ok(Exit::Success)
}
