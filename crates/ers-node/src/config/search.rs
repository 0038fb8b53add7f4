//! Where a configuration is looked for when none is named.

use std::{
    ffi::OsString,
    io::ErrorKind,
    path::{Path, PathBuf},
};

use ers_core::text::Escaped;

use crate::{Error, ErrorCode};

const SYSTEM: &str = "/etc/ers/node.toml";

/// The places in their order, given the environment.
pub(super) fn places(variable: impl Fn(&str) -> Option<OsString>) -> Vec<PathBuf> {
    // A relative one would let the working directory choose the node that signs.
    let path = |name| {
        variable(name)
            .map(PathBuf::from)
            .filter(|path| path.is_absolute())
    };
    let user = path("XDG_CONFIG_HOME").or_else(|| Some(path("HOME")?.join(".config")));
    let system = path("ERS_SYSTEM_CONFIG").unwrap_or_else(|| SYSTEM.into());
    let user = user.map(|directory| directory.join("ers/node.toml"));
    user.into_iter().chain([system]).collect()
}

pub(super) fn first_present(places: &[PathBuf]) -> Result<PathBuf, Error> {
    let found = places.iter().find(|place| may_be_present(place));
    found.cloned().ok_or_else(|| {
        let shown = |place: &PathBuf| Escaped::new(&*place.to_string_lossy()).to_string();
        let places = Vec::from_iter(places.iter().map(shown)).join(" or ");
        Error::new(
            ErrorCode::BadRequest,
            format_args!("no configuration is named, and there is none at {places}"),
            "pass --config FILE or set ERS_CONFIG; `ers init DIR` writes a network to try",
        )
    })
}

/// A broken link or a closed `ers` directory counts, so that its error is shown and no other
/// member's node signs instead. Another user's closed home, as under `sudo -u`, does not.
fn may_be_present(place: &Path) -> bool {
    match place.symlink_metadata() {
        Ok(_) => true,
        Err(error) => {
            error.kind() == ErrorKind::PermissionDenied && place.parent().is_some_and(Path::exists)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_user_comes_before_the_system() {
        for (xdg, home, user) in [
            ("/x", "/h", Some("/x/ers/node.toml")),
            ("", "/h", Some("/h/.config/ers/node.toml")),
            ("relative", "/h", Some("/h/.config/ers/node.toml")),
            ("", "", None),
        ] {
            let found = places(|name| match name {
                "XDG_CONFIG_HOME" => Some(xdg.into()),
                "HOME" => Some(home.into()),
                _ => None,
            });
            let expected = user.into_iter().chain(["/etc/ers/node.toml"]);
            assert_eq!(found, Vec::from_iter(expected.map(PathBuf::from)));
        }
    }
}
