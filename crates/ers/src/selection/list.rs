//! The list of `--files-from`.

use std::{
    ffi::OsStr,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use ers_core::text;

use crate::{
    Result,
    files::{Input, is_standard, shown},
    usage,
};

const MAX_BYTES: u64 = 64 << 20;

/// The paths in a list, which has one on each line or a NUL after each.
pub(super) fn read(list: &Path, null: bool) -> Result<Vec<PathBuf>> {
    let unfit = |cause: &str, hint| usage(format_args!("the list {} {cause}", shown(list)), hint);
    let bytes = Input::check(list)?.read_small(MAX_BYTES, |_| {
        unfit(
            "has more than 64 MiB",
            "check that it is a list of files, or split it",
        )
    })?;
    if null {
        return Ok(paths(bytes.split(|&byte| byte == 0)));
    }
    // Windows PowerShell redirects into UTF-16.
    let decoded = match bytes[..] {
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => text::decode(&bytes).ok(),
        _ => None,
    };
    let bytes = decoded.as_ref().map_or(&bytes[..], |text| text.as_bytes());
    if bytes.contains(&0) {
        return Err(unfit("holds NUL bytes", "add -0 if those end its names"));
    }
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let lines = bytes.split(|&byte| byte == b'\n');
    Ok(paths(
        lines.map(|line| line.strip_suffix(b"\r").unwrap_or(line)),
    ))
}

fn paths<'a>(names: impl Iterator<Item = &'a [u8]>) -> Vec<PathBuf> {
    let path = |name| match Path::new(OsStr::from_bytes(name)) {
        // In a list this is a file like any other.
        dash if is_standard(dash) => Path::new(".").join(dash),
        path => path.to_owned(),
    };
    names.filter(|name| !name.is_empty()).map(path).collect()
}
