//! The file with a member's public entry, from which rosters are assembled.

use std::{fmt::Display, path::Path};

use ers_core::{
    Address, CertificatePin, Member, Name,
    text::{self, TextError},
};
use ers_node::{Error, ErrorCode};
use serde::Deserialize;

use crate::{
    Result,
    files::{Input, shown},
};

const VERSION: u32 = 1;
const MAX_BYTES: u64 = 1 << 16;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EntryFile {
    version: u32,
    name: Name,
    address: Address,
    certificate: CertificatePin,
}

pub(crate) fn to_toml(member: &Member) -> String {
    format!(
        "# The public entry of an ERS member. It holds no secret.\n\
         version = {VERSION}\nname = \"{}\"\naddress = \"{}\"\ncertificate = \"{}\"\n",
        member.name, member.address, member.certificate
    )
}

pub(super) fn read(path: &Path) -> Result<Member> {
    let refused = |cause: &dyn Display| {
        Error::new(
            ErrorCode::Config,
            format_args!("{} is not a member entry: {cause}", shown(path)),
            "use the NAME.member.toml that `ers identity` wrote at that site",
        )
    };
    let bytes = Input::check(path)?.read_small(MAX_BYTES, |error| refused(&error))?;
    parse(&bytes).map_err(|error| refused(&error))
}

fn parse(bytes: &[u8]) -> Result<Member, TextError> {
    let text = text::decode_toml(bytes)?;
    // The parser's message could quote a line of the key.
    if text.contains("PRIVATE KEY") {
        return Err(TextError::new(
            "it holds a private key, which must stay at its site",
        ));
    }
    let file: EntryFile = text::parse_toml(&text)?;
    if file.version != VERSION {
        let cause = format_args!("this program reads version {VERSION}");
        return Err(TextError::at_key(&text, "version", cause));
    }
    Ok(Member::new(file.name, file.address, file.certificate))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_overlong_entry_is_refused_and_not_cut_short() {
        let roster = ers_core::testnet::roster(Default::default(), 2).unwrap();
        let comment = "#".repeat(MAX_BYTES as usize);
        let text = format!("{}{comment}\nname = 1", to_toml(&roster.members()[0]));
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        let error = read(file.path()).unwrap_err();
        assert!(error.message.contains("more than"), "{error}");
    }
}
