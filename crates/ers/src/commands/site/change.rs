//! `ers site renew` and `ers site move`.

use std::path::Path;

use ers_core::{Address, Member};
use ers_node::{Config, ConfigFile};
use toml_edit::{Array, InlineTable, Item, Value, value};

use super::edit::{self, Edit};
use crate::{
    Result,
    cli::Context,
    commands::{identity::Files, roster::entry},
    files::{directory_of, shown, write_new},
    output::Exit,
    usage,
};

/// What is new in this site's entry.
pub(super) struct Change {
    pub(super) certificate: bool,
    pub(super) address: Option<Address>,
    pub(super) listen: Option<Address>,
}

impl Change {
    pub(super) async fn run(self, context: &Context) -> Result<Exit> {
        let (out, path, config) = (&context.out, context.config_path()?, context.config()?);
        edit::require_version_2(&config)?;
        let old = &config.roster().members()[config.member(&config.file().member)?.index()];
        if self.address.as_ref() == Some(&old.address) {
            return Err(usage(
                format_args!("{} is this site's address already", old.address),
                "name the new address",
            ));
        }

        let files = Files::next(directory_of(path), &old.name);
        let address = self.address.as_ref().unwrap_or(&old.address).clone();
        let new = if self.certificate {
            files.write(old.name.clone(), address)?
        } else {
            let new = Member::new(old.name.clone(), address, old.certificate);
            write_new(&files.entry, entry::to_toml(&new).as_bytes())?;
            new
        };
        let installed = async {
            // In this order a crash in between leaves files on which the node starts.
            let edits = [
                self.configuration(path, config.file(), old, &files)?,
                Edit::of_roster(&config, std::slice::from_ref(&new))?,
            ];
            edit::install(path, &edits).await
        };
        let reloaded = installed.await.inspect_err(|_| {
            // A configuration that could not be put back needs its key.
            let unchanged = |now: Config| now.file().private_key == config.file().private_key;
            if Config::load(path).is_ok_and(unchanged) {
                files.remove();
            }
        })?;

        out.json(&serde_json::json!({
            "member": new,
            "entry": files.entry.to_string_lossy(),
            "reloaded": reloaded,
        }));
        edit::show(reloaded.as_ref(), out);
        if let (Some(listen), Some(_), None) = (&config.file().listen, &self.address, &self.listen)
        {
            out.warn(format_args!(
                "the node listens on {listen} as before; if {} does not lead there, change `listen` and reload",
                new.address
            ));
        }
        out.line(format_args!(
            "\nThe new entry of {} is {} with {}.\n\
             Send {} to every other site, which takes it with `ers roster accept`.\n\
             `ers status` shows who has not yet. After the last, run `ers site finish`.",
            new.name,
            new.address,
            new.certificate,
            shown(&files.entry),
        ));
        Ok(Exit::Success)
    }

    /// The configuration with what is new, and with what that displaces under `previous`.
    fn configuration(
        &self,
        path: &Path,
        file: &ConfigFile,
        old: &Member,
        files: &Files,
    ) -> Result<Edit> {
        let (mut edit, mut previous) = (Edit::open(path)?, InlineTable::new());
        let document = &mut edit.document;
        if self.certificate {
            for (key, was, is) in [
                ("certificate", &file.certificate, &files.certificate),
                ("private_key", &file.private_key, &files.private_key),
            ] {
                previous.insert(key, was.to_string_lossy().as_ref().into());
                document[key] = value(&*is.file_name().unwrap_or_default().to_string_lossy());
            }
        }
        if self.address.is_some() {
            previous.insert("address", old.address.as_str().into());
            if let Some(listen) = &file.listen {
                previous.insert("listen", listen.as_str().into());
            }
        }
        if let Some(listen) = &self.listen {
            document["listen"] = value(listen.as_str());
        }
        // As a table of its own it would come between another table and its commented settings.
        let mut all = match document.remove("previous").map(Item::into_value) {
            Some(Ok(Value::Array(older))) => older,
            _ => Array::new(),
        };
        all.insert(0, previous);
        all.fmt();
        document["previous"] = value(all);
        Ok(edit)
    }
}
