//! `ers init`.

use std::path::PathBuf;

use ers_keys::kms::NOTICE;

use crate::{
    Result,
    cli::Context,
    files::shown,
    local::{Layout, Shape},
    output::Exit,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The directory to write, which must be new or empty
    dir: PathBuf,
    #[command(flatten)]
    shape: Shape,
    /// The first port; the key manager takes it, and each node the next two
    #[arg(long, value_name = "PORT", default_value_t = 17400, value_parser = clap::value_parser!(u16).range(1..))]
    base_port: u16,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let (out, layout) = (
        &context.out,
        Layout::write(&args.dir, &args.shape, args.base_port, |_| {})?,
    );
    args.shape.warn(out);
    let nodes: Vec<_> = layout
        .members()
        .iter()
        .map(|member| layout.node(member).to_string_lossy().into_owned())
        .collect();
    out.json(&serde_json::json!({
        "roster": layout.roster_file().to_string_lossy(),
        "kms": layout.kms().to_string_lossy(),
        "nodes": nodes,
    }));
    let dir = shown(&args.dir);
    out.line(format_args!(
        "Wrote a network of {} members to {dir}, with a {NOTICE}.\n",
        nodes.len()
    ));
    out.line(format_args!("Run it:   ers up {dir}"));
    out.line(format_args!(
        "Sign:     ers --config {dir}/p0/node.toml sign FILE --to p1"
    ));
    out.line(format_args!(
        "Verify:   ers --config {dir}/p1/node.toml verify FILE --signer p0"
    ));
    Ok(Exit::Success)
}
