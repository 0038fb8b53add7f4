//! Which files `sign` and `verify` work on: those named, those of a list, or those of a tree.

mod list;
mod tree;

use std::path::{Path, PathBuf};

pub(crate) use self::tree::{Links, Tree};
use crate::{
    Result,
    files::{Input, is_standard, shown, signature_beside},
    usage,
};

#[derive(clap::Args)]
pub(crate) struct Selection {
    /// The files, or - for standard input; with -r, one directory
    #[arg(required_unless_present = "files_from", value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Take every file below a directory, named by its path from there
    #[arg(short, long, conflicts_with = "files_from")]
    recursive: bool,
    /// With -r, take what a symbolic link points to as if it stood in the link's place
    #[arg(long, requires = "recursive")]
    follow_links: bool,
    /// Also take the files in this list, one on each line; - is standard input
    #[arg(long, value_name = "LIST")]
    files_from: Option<PathBuf>,
    /// The list has a NUL after each file, as `find -print0` writes it
    #[arg(short = '0', long, requires = "files_from")]
    null: bool,
}

impl Selection {
    /// The directory of `-r`, and what to do with the links in it.
    pub(crate) fn root(&self) -> Result<Option<(&Path, Links)>> {
        let links = match self.follow_links {
            true => Links::Follow,
            false => Links::Report,
        };
        match &self.files[..] {
            _ if !self.recursive => Ok(None),
            [root] => Ok(Some((root, links))),
            _ => Err(usage(
                "-r takes one directory",
                "name the directory that holds them all; a signature file goes after -o or -s",
            )),
        }
    }

    pub(crate) fn has_list(&self) -> bool {
        self.files_from.is_some()
    }

    pub(crate) fn reads_standard_input(&self) -> bool {
        (self.files.iter().chain(&self.files_from)).any(|path| is_standard(path))
    }

    /// The paths that were named or listed. There is at least one.
    pub(crate) fn paths(&self) -> Result<Vec<PathBuf>> {
        let named = self.files.iter().chain(&self.files_from);
        if named.filter(|path| is_standard(path)).count() > 1 {
            return Err(usage(
                "standard input can be read only once",
                "give `-` once",
            ));
        }
        let mut paths = self.files.clone();
        if let Some(list) = &self.files_from {
            paths.extend(list::read(list, self.null)?);
            if paths.is_empty() {
                return Err(usage(
                    format_args!("the list {} names no file", shown(list)),
                    "check the command that wrote it",
                ));
            }
        }
        Ok(paths)
    }

    /// Checks one of those paths.
    pub(crate) fn input(&self, path: &Path) -> Result<Input> {
        Input::check(path).map_err(|mut error| {
            let bytes = path.as_os_str().as_encoded_bytes();
            let is_named = self.files.iter().any(|named| named == path);
            if path.is_dir() {
                error.hint = match is_named {
                    true => "name a file, or give -r and one directory to take its whole tree",
                    false => {
                        "list only files, as `find -type f` does, or take a whole tree with -r"
                    }
                }
                .to_owned();
            } else if self.null && !is_named && bytes.contains(&b'\n') {
                error.hint = "leave out -0 for a list with one file on each line".to_owned();
            }
            error
        })
    }

    /// Checks them all.
    pub(crate) fn inputs(&self) -> Result<Vec<Input>> {
        self.paths()?.iter().map(|path| self.input(path)).collect()
    }
}

/// `DIR.ers`, unless the directory goes by no name of its own, as `.` does.
pub(crate) fn signature_of_tree(root: &Path) -> Option<PathBuf> {
    let name = root.file_name()?;
    Some(signature_beside(&root.with_file_name(name)))
}

/// How many of so many files can be under way at once. Each holds a connection and two files open.
pub(crate) fn at_a_time(most: usize) -> usize {
    const SPARE: u64 = 32;
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    let fitting = limit.unwrap_or(u64::MAX).saturating_sub(SPARE) / 4;
    fitting.clamp(1, most as u64) as usize
}
