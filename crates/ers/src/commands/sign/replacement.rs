//! Replacing the signature of some files by that of others.
//!
//! `xargs` splits a long list over several commands. With `--force` each would replace the
//! signature that the last one wrote, and all would succeed.

use std::{
    collections::HashSet,
    fs,
    path::Path,
    time::{Duration, SystemTime},
};

use crate::{
    Result,
    files::{Input, as_signature, shown},
    units::grouped,
    usage,
};

/// The programs that split a list over commands by themselves.
const SPLITTERS: [&str; 2] = ["xargs", "find"];

/// The unit of a process's start time on Linux.
const TICK_MILLISECONDS: u64 = 10;

pub(super) struct Replacement {
    /// The program that has started this one, if it splits lists, and a time just after its start.
    splitter: Option<(String, SystemTime)>,
}

impl Replacement {
    pub(super) fn new() -> Self {
        Self {
            splitter: splitter(),
        }
    }

    /// Refuses to replace what an earlier part of the same list was signed with. Any other loss of
    /// files from a signature gets a warning, which this returns.
    pub(super) fn check(&self, path: &Path, inputs: &[Input]) -> Result<Option<String>> {
        let documents = as_signature(path).map(|old| old.header.documents);
        let Some(old) = documents.filter(|documents| documents.len() > 1) else {
            return Ok(None);
        };
        let written = fs::metadata(path).and_then(|metadata| metadata.modified());
        if let Some((program, started)) = &self.splitter
            && written.is_ok_and(|written| written >= *started)
            && !(old.iter().map(|d| &d.name[..])).eq(inputs.iter().map(Input::name))
        {
            return Err(usage(
                format_args!(
                    "{program} has split the files over several commands, and {} covers only {} of them",
                    shown(path),
                    grouped(old.len() as u64)
                ),
                "give one command the whole list: `find DIR -type f -print0 | ers sign --files-from - -0 ...`, or use -r",
            ));
        }
        let kept: HashSet<&[u8]> = inputs.iter().map(Input::name).collect();
        let dropped = old.iter().filter(|d| !kept.contains(&d.name[..])).count();
        Ok((dropped > 0).then(|| {
            format!(
                "the signature that was in {} covered {} files, and the new one leaves out {} of them",
                shown(path),
                grouped(old.len() as u64),
                grouped(dropped as u64)
            )
        }))
    }
}

/// It needs `/proc`. Every doubt makes the start later, so that no older signature is taken for its own.
fn splitter() -> Option<(String, SystemTime)> {
    const START_TIME: usize = 19;
    let parent = std::os::unix::process::parent_id();
    let stat = fs::read_to_string(format!("/proc/{parent}/stat")).ok()?;
    let (program, fields) = stat.split_once('(')?.1.rsplit_once(')')?;
    let tick: u64 = fields.split_whitespace().nth(START_TIME)?.parse().ok()?;
    if tick == 0 || !SPLITTERS.contains(&program) {
        return None;
    }
    let uptime = fs::read_to_string("/proc/uptime").ok()?;
    let uptime = Duration::try_from_secs_f64(uptime.split(' ').next()?.parse().ok()?).ok()?;
    let age = uptime.saturating_sub(Duration::from_millis((tick + 1) * TICK_MILLISECONDS));
    Some((program.to_owned(), SystemTime::now().checked_sub(age)?))
}
