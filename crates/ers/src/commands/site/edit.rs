//! Changing a site's own files in place, and putting the change into force.

use std::{
    fs,
    io::{self, Write},
    os::unix::fs::{MetadataExt, fchown},
    path::{Path, PathBuf},
};

use ers_core::{Member, Roster, RosterVersion, text};
use ers_keys::files::{directory_of, sync_dir};
use ers_node::{Client, Config, Error, ErrorCode, api::Reloaded};
use tempfile::NamedTempFile;
use toml_edit::{DocumentMut, Item, value};

use crate::{Result, commands::reload, files::shown, output::Output, usage};

/// The last 256 characters for private use stand in for the bytes of a comment in a legacy code page.
const STAND_INS: u32 = 0x10_ff00;

fn with_stand_ins(bytes: &[u8]) -> String {
    let stand_in = |&byte: &u8| char::from_u32(STAND_INS + u32::from(byte));
    let chars = bytes.utf8_chunks().flat_map(|chunk| {
        (chunk.valid().chars()).chain(chunk.invalid().iter().filter_map(stand_in))
    });
    chars.collect()
}

/// A TOML file with its comments and layout.
pub(crate) struct Edit {
    path: PathBuf,
    before: Vec<u8>,
    pub(super) document: DocumentMut,
}

impl Edit {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let unreadable = |error| Error::file("read", path, &error);
        // A link stays a link.
        let path = path.canonicalize().map_err(unreadable)?;
        let before = fs::read(&path).map_err(unreadable)?;
        let as_it_is = with_stand_ins(&before).parse().ok();
        let document = as_it_is.or_else(|| text::decode_toml(&before).ok()?.parse().ok());
        let changed = || usage(format_args!("{} is not TOML", shown(&path)), "correct it");
        Ok(Self {
            document: document.ok_or_else(changed)?,
            path,
            before,
        })
    }

    /// A node's roster with these entries in place of their members' present ones.
    pub(crate) fn of_roster(config: &Config, entries: &[Member]) -> Result<Self> {
        require_version_2(config)?;
        let mut edit = Self::open(&config.resolve(&config.file().roster))?;
        for entry in entries {
            let index = config.member(&entry.name)?.index();
            let members = edit.document.get_mut("member");
            let member = members.and_then(|members| members.get_mut(index));
            let member = member.filter(|member| {
                member.get("name").and_then(Item::as_str) == Some(entry.name.as_str())
            });
            let member = member.ok_or_else(|| usage("the roster has just changed", "try again"))?;
            member["address"] = value(entry.address.as_str());
            member["certificate"] = value(entry.certificate.to_string());
        }
        Roster::parse(edit.document.to_string().as_bytes()).map_err(|error| {
            let hint = "each member needs an address and a certificate of its own";
            usage(
                format_args!("the roster would not work: {}", error.cause),
                hint,
            )
        })?;
        Ok(edit)
    }

    /// The file's new bytes.
    fn after(&self) -> Vec<u8> {
        let (text, mut bytes) = (self.document.to_string(), Vec::new());
        if str::from_utf8(&self.before).is_ok() {
            return text.into_bytes();
        }
        for c in text.chars() {
            match u32::from(c).checked_sub(STAND_INS) {
                Some(byte) => bytes.push(byte as u8),
                None => bytes.extend(c.encode_utf8(&mut [0; 4]).bytes()),
            }
        }
        bytes
    }

    /// Replaces the file whole or not at all. It keeps its owner and mode.
    fn write(&self, bytes: &[u8]) -> Result<()> {
        let replace = || -> io::Result<()> {
            let (old, dir) = (self.path.metadata()?, directory_of(&self.path));
            let mut new = NamedTempFile::new_in(dir).map_err(|error| error.kind())?;
            new.write_all(bytes)?;
            fchown(&new, Some(old.uid()), Some(old.gid()))?;
            new.as_file().set_permissions(old.permissions())?;
            new.as_file().sync_all()?;
            new.persist(&self.path)?;
            sync_dir(dir)
        };
        replace().map_err(|error| Error::file("write", &self.path, &error))
    }
}

pub(super) fn require_version_2(config: &Config) -> Result<()> {
    if config.roster().version() >= RosterVersion::V2 {
        return Ok(());
    }
    Err(usage(
        "changing an entry site by site needs roster version 2",
        "once every site runs this release, move all to the roster from \
         `ers roster create --from roster.toml --roster-version 2 -o new.toml`",
    ))
}

/// Saves the files in their order, and has the node reload them if it can be reached. If the files
/// are refused, the old ones are put back.
pub(crate) async fn install(config_path: &Path, edits: &[Edit]) -> Result<Option<Reloaded>> {
    let (mut saved, mut asked) = (0, None);
    let attempt = async {
        for edit in edits {
            edit.write(&edit.after())?;
            saved += 1;
        }
        let config = Config::load(config_path)?;
        config.identity()?;
        let reloaded = async { asked.insert(Client::for_reload(&config)?).reload().await };
        match reloaded.await {
            Err(error) if error.code == ErrorCode::Unavailable => Ok(None),
            result => result.map(Some),
        }
    };
    let mut error = match attempt.await {
        Ok(reloaded) => return Ok(reloaded),
        Err(error) => error,
    };
    for edit in edits[..saved].iter().rev() {
        edit.write(&edit.before)?;
    }
    if let Some(client) = asked {
        // Otherwise the status would go on naming a fault that is in no file.
        _ = client.reload().await;
    }
    error.message += "; the files are as they were";
    Err(error)
}

/// Says what [`install`] did at the node.
pub(crate) fn show(reloaded: Option<&Reloaded>, out: &Output) {
    match reloaded {
        Some(reloaded) => reload::show(reloaded, out),
        None => {
            out.warn("the node cannot be reached, so the files count from its next start or reload")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_comment_in_a_legacy_code_page_keeps_its_bytes() {
        let file = NamedTempFile::new().unwrap();
        fs::write(&file, b"# \xcf\xf0\xff\na = 1\n").unwrap();
        let mut edit = Edit::open(file.path()).unwrap();
        edit.document["b"] = value("é");
        assert_eq!(edit.after(), b"# \xcf\xf0\xff\na = 1\nb = \"\xc3\xa9\"\n");
    }
}
