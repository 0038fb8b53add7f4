//! The file that holds pre-shared keys.

use std::{
    ops::RangeInclusive,
    path::{Path, PathBuf},
};

use zeroize::Zeroizing;

use crate::{KeyError, files};

/// From 128 bits to the most that every OpenSSL takes.
const KEY_BYTES: RangeInclusive<usize> = 16..=256;
const MOST_IDENTITY_BYTES: usize = 128;
const FORMAT: &str = "write the key alone in hexadecimal, as `openssl rand -hex 32` does, or as a \
                      line IDENTITY:KEY, as stunnel has it";

#[cfg_attr(
    not(feature = "psk"),
    allow(dead_code, reason = "only OpenSSL reads it")
)]
pub(crate) struct PreSharedKey {
    pub(super) identity: String,
    pub(super) bytes: Zeroizing<Vec<u8>>,
}

/// Either one key in hexadecimal, or lines of `IDENTITY:KEY`. There, as in stunnel, a key that is
/// not hexadecimal stands for its own bytes.
pub(crate) struct KeyFile {
    path: PathBuf,
    text: Zeroizing<Vec<u8>>,
}

impl KeyFile {
    pub(crate) fn read(path: &Path) -> Result<Self, KeyError> {
        let mut text = files::read(path)?;
        // UTF-16, as PowerShell writes it. A key in it that is not ASCII would be misread.
        if text.contains(&0) {
            text.retain(|byte| !matches!(byte, 0 | 0xfe | 0xff));
            if !text.is_ascii() {
                let cause = format!("{path:?} is not UTF-8 text");
                return Err(KeyError::config(cause, FORMAT));
            }
        }
        let path = path.to_owned();
        Ok(Self { path, text })
    }

    /// The key for `identity`. No error quotes the file.
    pub(crate) fn key(&self, identity: &str) -> Result<PreSharedKey, KeyError> {
        if !(1..=MOST_IDENTITY_BYTES).contains(&identity.len()) || identity.contains('\0') {
            return Err(KeyError::config(
                format!("a `psk_identity` must be 1 to {MOST_IDENTITY_BYTES} bytes of text"),
                "use the identity that the key manager's operator gave with the key",
            ));
        }
        let unusable = |cause: &str| KeyError::config(format!("{:?} {cause}", self.path), FORMAT);
        let lines = self.text.split(|byte| b"\r\n".contains(byte));
        let lines = lines.map(<[u8]>::trim_ascii);
        let lines = Vec::from_iter(lines.filter(|line| !matches!(line, [] | [b'#', ..])));
        let prefix = format!("{identity}:");
        let named = lines
            .iter()
            .filter_map(|l| l.strip_prefix(prefix.as_bytes()));
        let bytes = match (&Vec::from_iter(named)[..], &lines[..]) {
            ([key], _) => from_hex(key.trim_ascii()).unwrap_or_else(|| key.to_vec().into()),
            ([_, _, ..], _) => return Err(unusable(&format!("names {identity:?} twice"))),
            ([], [only]) if !only.contains(&b':') => from_hex(only)
                .ok_or_else(|| unusable("does not hold an even number of hexadecimal digits"))?,
            ([], _) => return Err(unusable(&format!("holds no key for {identity:?}"))),
        };
        if !KEY_BYTES.contains(&bytes.len()) {
            return Err(unusable("holds a key that is not of 16 to 256 bytes"));
        }
        let identity = identity.to_owned();
        Ok(PreSharedKey { identity, bytes })
    }
}

fn from_hex(digits: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(vec![0; digits.len() / 2]);
    hex::decode_to_slice(digits, &mut bytes).ok()?;
    Some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEX: &str = "a5a5a5a5a5a5a5a5A5A5A5A5A5A5A5A5";

    fn key(content: impl AsRef<[u8]>) -> Result<Vec<u8>, KeyError> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, content).unwrap();
        let key = KeyFile::read(file.path())?.key("site:1")?;
        assert_eq!(key.identity, "site:1");
        Ok(key.bytes.to_vec())
    }

    #[test]
    fn a_key_is_read_alone_or_from_its_line() {
        let utf16 = format!("\u{feff}{HEX}\r\n");
        for content in [
            HEX.into(),
            format!("\u{feff} {HEX}\r\n\r\n").into_bytes(),
            format!("# keys\nsite:10:00\nsite:1: {HEX}\nother:{HEX}00").into_bytes(),
            utf16.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        ] {
            assert_eq!(key(content).unwrap(), [0xa5; 16]);
        }
        let phrase = "sixteen letters!";
        assert_eq!(
            key(format!("site:1:{phrase}\n")).unwrap(),
            phrase.as_bytes()
        );
    }

    #[test]
    fn a_fault_is_named_without_the_key() {
        for (content, cause) in [
            (String::new(), "no key for"),
            (format!("other:{HEX}"), "no key for"),
            (format!("{HEX}\n{HEX}"), "no key for"),
            (format!("site:1:{HEX}\nsite:1:{HEX}"), "twice"),
            (format!("{HEX}a"), "hexadecimal digits"),
            (HEX[2..].to_owned(), "16 to 256 bytes"),
            (HEX.repeat(17), "16 to 256 bytes"),
        ] {
            let error = format!("{:?}", key(content).unwrap_err());
            assert!(error.contains(cause) && !error.contains("a5a5"), "{error}");
        }
    }
}
