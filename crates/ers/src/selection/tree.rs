//! All that lies below a directory, by its path from there.

use std::{
    ffi::OsString,
    fs::{self, Metadata},
    io,
    os::unix::fs::{FileTypeExt, MetadataExt},
    path::{Path, PathBuf},
};

use ers_core::{MAX_DOCUMENTS, MAX_NAME_BYTES};
use ers_node::{Error, ErrorCode};

use crate::{
    Result,
    files::{Input, directory_of, shown},
    units::grouped,
    usage,
};

/// What a symbolic link in a tree counts as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Links {
    /// One of the things that are no file.
    Report,
    /// What it points to.
    Follow,
}

/// Something in a tree that has no bytes to sign.
pub(crate) struct Special {
    pub(crate) path: PathBuf,
    pub(crate) name: Vec<u8>,
    /// Such as "a socket".
    pub(crate) kind: &'static str,
}

impl Special {
    const LINK: &str = "a symbolic link";

    pub(crate) fn is_link(&self) -> bool {
        self.kind == Self::LINK
    }
}

/// Each list is in the order of the names' bytes, so that a retry asks for the same signature.
#[derive(Default)]
pub(crate) struct Tree {
    pub(crate) files: Vec<Input>,
    pub(crate) specials: Vec<Special>,
    pub(crate) empty_directories: Vec<PathBuf>,
}

impl Tree {
    /// Reads the directories, one at a time. The file at `except` is passed over under that name
    /// alone, so a second link to it still counts.
    pub(crate) fn read(root: &Path, links: Links, except: Option<&Path>) -> Result<Self> {
        let metadata = fs::metadata(root).map_err(|error| Error::file("read", root, &error))?;
        if !metadata.is_dir() {
            return Err(usage(
                format_args!("{} is not a directory", shown(root)),
                "-r takes a directory; leave it out for a file",
            ));
        }
        let place = |path: &Path| {
            let directory = fs::metadata(directory_of(path)).ok()?;
            Some((identity(&directory), path.file_name()?.to_owned()))
        };
        let mut walk = Walk {
            root,
            links,
            except: except.and_then(place),
            ancestors: Vec::new(),
            tree: Self::default(),
        };
        walk.directory(root, b"", identity(&metadata))?;
        let mut tree = walk.tree;
        tree.files.sort_by(|a, b| a.name().cmp(b.name()));
        tree.specials.sort_by(|a, b| a.name.cmp(&b.name));
        tree.empty_directories.sort();
        Ok(tree)
    }
}

type Identity = (u64, u64);

fn identity(metadata: &Metadata) -> Identity {
    (metadata.dev(), metadata.ino())
}

struct Walk<'a> {
    root: &'a Path,
    links: Links,
    except: Option<(Identity, OsString)>,
    ancestors: Vec<Identity>,
    tree: Tree,
}

impl Walk<'_> {
    /// The limit on names bounds how deep this recurses.
    fn directory(&mut self, path: &Path, prefix: &[u8], own: Identity) -> Result<()> {
        if self.ancestors.contains(&own) {
            return Err(usage(
                format_args!("{} leads back to a directory above it", shown(path)),
                "remove that link, since the tree has no end",
            ));
        }
        let list = || -> io::Result<Vec<OsString>> {
            let entries = fs::read_dir(path)?;
            entries.map(|entry| Ok(entry?.file_name())).collect()
        };
        let mut children = list().map_err(|error| Error::file("read", path, &error))?;
        let except = self.except.as_ref().filter(|(within, _)| *within == own);
        children.retain(|child| except.is_none_or(|(_, name)| name != child));
        children.sort();
        if children.is_empty() && !prefix.is_empty() {
            self.tree.empty_directories.push(path.to_owned());
        }
        self.ancestors.push(own);
        for child in children {
            let name = [prefix, child.as_encoded_bytes()].concat();
            self.entry(path.join(child), name)?;
        }
        self.ancestors.pop();
        Ok(())
    }

    fn entry(&mut self, path: PathBuf, name: Vec<u8>) -> Result<()> {
        if name.len() > MAX_NAME_BYTES {
            return Err(Error::new(
                ErrorCode::TooLarge,
                format_args!(
                    "{} lies too deep: a signed name has at most {} bytes",
                    shown(&path),
                    grouped(MAX_NAME_BYTES as u64)
                ),
                "shorten its path, or take a directory further down",
            ));
        }
        let own =
            fs::symlink_metadata(&path).map_err(|error| Error::file("read", &path, &error))?;
        let metadata = match self.links {
            Links::Follow if own.is_symlink() => fs::metadata(&path).unwrap_or(own),
            _ => own,
        };
        if metadata.is_dir() {
            return self.directory(&path, &[&name[..], b"/"].concat(), identity(&metadata));
        }
        if self.tree.files.len() + self.tree.specials.len() == MAX_DOCUMENTS {
            return Err(Error::new(
                ErrorCode::TooLarge,
                format_args!(
                    "{} holds more files than the {} that one signature covers",
                    shown(self.root),
                    grouped(MAX_DOCUMENTS as u64)
                ),
                "give each of its directories a signature, or sign an archive of it",
            ));
        }
        let kind = match metadata.file_type() {
            kind if kind.is_file() => {
                self.tree.files.push(Input::check(&path)?.named(name));
                return Ok(());
            }
            kind if kind.is_symlink() && self.links == Links::Follow => "a link that leads nowhere",
            kind if kind.is_symlink() => Special::LINK,
            kind if kind.is_fifo() => "a named pipe",
            kind if kind.is_socket() => "a socket",
            _ => "a device",
        };
        self.tree.specials.push(Special { path, name, kind });
        Ok(())
    }
}
