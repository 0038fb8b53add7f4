//! `ers site finish`.

use ers_core::Name;
use ers_node::{Client, Config, api::Moving};

use super::edit::{self, Edit};
use crate::{Result, cli::Context, files::shown, output::Exit, usage};

pub(super) async fn run(force: bool, context: &Context) -> Result<Exit> {
    let (out, path, config) = (&context.out, context.config_path()?, context.config()?);
    let file = config.file();
    if file.previous.is_empty() {
        out.json(&serde_json::json!({ "finished": true, "reloaded": null }));
        out.line("This site keeps no previous certificate or address.");
        return Ok(Exit::Success);
    }
    if !force
        && let moving = ask(&config).await?
        && !moving.is_complete()
    {
        out.json(&serde_json::json!({ "finished": false, "moving": moving }));
        for (peers, state) in [
            (&moving.behind, "Still on the old entry"),
            (
                &moving.unknown,
                "Without a link, so perhaps on the old entry",
            ),
        ] {
            let names: Vec<_> = peers.iter().map(Name::as_str).collect();
            if !names.is_empty() {
                out.line(format_args!("{state}: {}", names.join(", ")));
            }
        }
        out.line(
            "Nothing was changed. With --force they are cut off until they take the new entry.",
        );
        return Ok(Exit::Negative);
    }

    let mut edit = Edit::open(path)?;
    edit.document.remove("previous");
    let reloaded = edit::install(path, &[edit]).await?;
    out.json(&serde_json::json!({ "finished": true, "reloaded": reloaded }));
    edit::show(reloaded.as_ref(), out);
    let keys = file.previous.iter().flat_map(|old| &old.private_key);
    for key in keys.filter(|key| **key != file.private_key) {
        let key = config.resolve(key);
        out.line(format_args!("The links no longer need {}.", shown(&key)));
    }
    Ok(Exit::Success)
}

async fn ask(config: &Config) -> Result<Moving> {
    let status = Client::new(config)?.status().await?;
    status.moving.ok_or_else(|| {
        usage(
            "the node has not read `previous` yet, so it cannot tell who needs that",
            "run `ers reload` first",
        )
    })
}
