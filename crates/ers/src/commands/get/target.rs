//! The directory that `get -r` fills.
//!
//! A tree is built in a new directory that only this user can enter, from names that have been
//! checked, and nothing but files and directories is made there. So no link lies on any path that
//! is written. It gets its place once it is whole, and replaces nothing.

use std::{
    collections::HashSet,
    ffi::OsStr,
    fs::{self, File, Permissions},
    io,
    os::unix::{ffi::OsStrExt, fs::PermissionsExt},
    path::{Path, PathBuf},
};

use ers_core::text::Escaped;
use ers_keys::files::sync_dir;
use ers_node::Error;
use tempfile::TempDir;

use crate::{
    Result,
    files::{directory_of, shown, sync_volume},
    usage,
};

/// A signer's name for a document that is a path inside any directory.
#[derive(Clone, Copy)]
pub(crate) struct Inside<'a>(&'a [u8]);

impl<'a> Inside<'a> {
    /// Checks the names of one tree. None may lead outside, or onto another.
    pub(crate) fn check_all(names: impl Iterator<Item = &'a [u8]>) -> Result<Vec<Self>> {
        let unfit = |name: &[u8], cause: &str| {
            usage(
                format_args!("the name \"{}\" {cause}", Escaped::short(name)),
                "nothing was written; `ers get --index N` and `ers export` fetch such documents under harmless names",
            )
        };
        let (mut checked, mut files, mut directories) =
            (Vec::new(), HashSet::new(), HashSet::new());
        for signed in names {
            let name = signed.strip_prefix(b"./").unwrap_or(signed);
            if let Some(cause) = fault(name) {
                return Err(unfit(signed, cause));
            }
            if !files.insert(name) {
                return Err(unfit(signed, "was signed twice"));
            }
            let slashes = (0..name.len()).filter(|&at| name[at] == b'/');
            directories.extend(slashes.map(|at| &name[..at]));
            checked.push(Self(name));
        }
        match checked.iter().find(|name| directories.contains(name.0)) {
            Some(name) => Err(unfit(name.0, "is both a file and a directory")),
            None => Ok(checked),
        }
    }

    fn path(self) -> &'a Path {
        Path::new(OsStr::from_bytes(self.0))
    }
}

/// A backslash is written as it is. It counts as a separator here all the same, since the target
/// may be a Windows share, or be copied to one.
fn fault(name: &[u8]) -> Option<&'static str> {
    let has = |part: &[u8]| (name.split(|byte| b"/\\".contains(byte))).any(|own| own == part);
    let has_plain = |part: &[u8]| name.split(|&byte| byte == b'/').any(|own| own == part);
    match name {
        [] => Some("is empty"),
        [b'/' | b'\\', ..] => Some("is an absolute path"),
        [drive, b':'] | [drive, b':', b'/' | b'\\', ..] if drive.is_ascii_alphabetic() => {
            Some("begins with a drive")
        }
        _ if name.contains(&0) => Some("holds a NUL"),
        _ if has(b"..") => Some("has a part `..`"),
        _ if has_plain(b"") || has_plain(b".") => Some("has a part that is empty or `.`"),
        _ => None,
    }
}

/// Dropped before its end, it leaves nothing.
pub(super) struct Target {
    path: PathBuf,
    /// Whether that is an empty directory already. It may be a mount point or the working
    /// directory, so it stays, and the tree is built inside it.
    exists: bool,
    private: TempDir,
}

impl Target {
    /// The path must be new, or an empty directory if the user has `named` it.
    pub(super) fn create(path: &Path, named: bool) -> Result<Self> {
        let exists = path.symlink_metadata().is_ok();
        let is_empty = || fs::read_dir(path).is_ok_and(|mut files| files.next().is_none());
        if exists && !(named && is_empty()) {
            return Err(usage(
                format_args!("{} exists", shown(path)),
                "name a new or empty directory with -o; nothing was overwritten",
            ));
        }
        let private = tempfile::Builder::new()
            .prefix(".ers-")
            .permissions(Permissions::from_mode(0o700))
            .tempdir_in(if exists { path } else { directory_of(path) })
            // The library's message names the temporary directory, which would only confuse.
            .map_err(|error| Error::file("create", path, &error.kind().into()))?;
        Ok(Self {
            path: path.to_owned(),
            exists,
            private,
        })
    }

    /// Where a file lies until the end.
    pub(super) fn staged(&self, name: Inside<'_>) -> PathBuf {
        self.tree().join(name.path())
    }

    /// A failure to write a file, under the name that it was to have.
    pub(super) fn failure(&self, name: Inside<'_>, error: &io::Error) -> Error {
        Error::file("write", &self.path.join(name.path()), error)
    }

    /// Makes a file. It fails on a name that the file system takes for an earlier one.
    pub(super) fn file(&self, name: Inside<'_>) -> Result<File> {
        let path = self.staged(name);
        let file = fs::create_dir_all(directory_of(&path)).and_then(|()| File::create_new(&path));
        file.map_err(|error| self.failure(name, &error))
    }

    pub(super) fn finish(self) -> Result<()> {
        let publish = || {
            sync_volume(&File::open(self.tree())?)?;
            if !self.exists {
                move_new(&self.tree(), &self.path)?;
                return sync_dir(directory_of(&self.path));
            }
            for entry in fs::read_dir(self.tree())?.collect::<io::Result<Vec<_>>>()? {
                move_new(&entry.path(), &self.path.join(entry.file_name()))?;
            }
            sync_dir(&self.path)
        };
        publish().map_err(|error| Error::file("write", &self.path, &error))
    }

    fn tree(&self) -> PathBuf {
        self.private.path().join("tree")
    }
}

/// Renames, unless something has taken the new name since it was checked.
fn move_new(from: &Path, to: &Path) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    {
        use rustix::fs::{CWD, RenameFlags, renameat_with};
        match renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE) {
            // Network file systems lack the flag.
            Err(rustix::io::Errno::INVAL | rustix::io::Errno::NOSYS) => {}
            result => return Ok(result?),
        }
    }
    match to.symlink_metadata() {
        Ok(_) => Err(io::ErrorKind::AlreadyExists.into()),
        Err(_) => fs::rename(from, to),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(names: &'static str) -> Result<Vec<Inside<'static>>> {
        Inside::check_all(names.split('|').map(str::as_bytes))
    }

    #[test]
    fn no_name_leads_outside_or_onto_another() {
        for names in [
            "",
            ".",
            "..",
            "./",
            "../a",
            "a/../../b",
            "a/..",
            "/a",
            ".//a",
            "a//b",
            "a/",
            "a/./b",
            "././a",
            "a\0b",
            "..\\a",
            "a\\..\\..\\b",
            "\\a",
            "\\\\host\\share",
            "C:\\a",
            "c:/a",
            "C:",
            "a|a",
            "a|./a",
            "a|a/b",
            "a/b/c|a/b",
        ] {
            assert!(check(names).is_err(), "{names}");
        }
        check("a/b|a/c|./b|..a|a..|...|.profile|-rf|a\\b|12:30|a:b|\u{e9}|e\u{301}").unwrap();
    }

    #[test]
    fn what_takes_the_place_meanwhile_is_neither_replaced_nor_followed() {
        for exists in [false, true] {
            let home = tempfile::tempdir().unwrap();
            let (path, outside) = (home.path().join("out"), home.path().join("outside"));
            fs::create_dir(&outside).unwrap();
            if exists {
                fs::create_dir(&path).unwrap();
            }
            let target = Target::create(&path, true).unwrap();
            let link = if exists { path.join("a") } else { path };
            std::os::unix::fs::symlink(&outside, &link).unwrap();
            target.file(check("a/b").unwrap()[0]).unwrap();
            assert!(target.finish().is_err() && link.is_symlink());
            assert_eq!(fs::read_dir(outside).unwrap().count(), 0);
        }
    }
}
