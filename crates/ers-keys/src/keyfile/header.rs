//! The layout of a key file. Integers are little-endian.
//!
//! | offset | bytes | content |
//! |---|---|---|
//! | 0 | 8 | `ERS-KEYS` |
//! | 8 | 4 | version, 1 |
//! | 12 | 4 | this file's side, 0 or 1 |
//! | 16 | 8 | the pair's random ID |
//! | 24 | 8 | blocks in each half |
//! | 32 | 2 × 8 | each half's mark: its first unused block |
//! | 48 | 2 × 128 | each side's member name, padded with zeros |
//! | 512 | | the blocks of half 0, then of half 1 |

use std::{fs::File, os::unix::fs::FileExt, path::Path};

use crate::{KeyError, files};

const MAGIC: &[u8; 8] = b"ERS-KEYS";
const VERSION: u32 = 1;
const HEADER_BYTES: usize = 512;
const NAME_BYTES: usize = 128;
const NAMES_AT: usize = 48;

pub(super) const MARKS_AT: u64 = 32;
pub(super) const MOST_BLOCKS: u64 = 1 << 31;
/// A block is a key for a ticket's tag, and then key to hand out. Keeping the two apart matters,
/// because key that was handed out may become public.
pub(super) const BLOCK_BYTES: usize = 256;
pub(super) const TAG_KEY_BYTES: usize = 32;
pub(super) const PAYLOAD_BYTES: usize = BLOCK_BYTES - TAG_KEY_BYTES;

#[derive(Clone)]
pub(super) struct Header {
    /// The half that this end draws from.
    pub(super) side: usize,
    pub(super) pair: [u8; 8],
    pub(super) blocks: u64,
    pub(super) marks: [u64; 2],
    pub(super) members: [String; 2],
}

impl Header {
    pub(super) fn new(members: [&str; 2], blocks: u64) -> Result<Self, KeyError> {
        let fits = |name: &&str| (1..=NAME_BYTES).contains(&name.len()) && !name.contains('\0');
        if members[0] == members[1] || !members.iter().all(fits) {
            return Err(KeyError::config(
                "a pair of key files needs two different member names of 1 to 128 bytes",
                "name the two members as the roster does",
            ));
        }
        let mut pair = [0; 8];
        files::random(&mut pair)?;
        Ok(Self {
            side: 0,
            pair,
            blocks,
            marks: [0; 2],
            members: members.map(str::to_owned),
        })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        bytes.extend(VERSION.to_le_bytes());
        bytes.extend((self.side as u32).to_le_bytes());
        bytes.extend(self.pair);
        bytes.extend(
            [self.blocks, self.marks[0], self.marks[1]]
                .map(u64::to_le_bytes)
                .concat(),
        );
        for (side, name) in self.members.iter().enumerate() {
            bytes.resize(NAMES_AT + side * NAME_BYTES, 0);
            bytes.extend(name.as_bytes());
        }
        bytes.resize(HEADER_BYTES, 0);
        bytes
    }

    pub(super) fn read(file: &File, path: &Path) -> Result<Self, KeyError> {
        let unusable = |fault: &str| {
            KeyError::config(
                format!("{path:?} {fault}"),
                "make a new pair with `ers keygen` and install it at both ends",
            )
        };
        let failed = |error| KeyError::file("read", path, &error);
        let length = file.metadata().map_err(failed)?.len();
        let mut bytes = [0; HEADER_BYTES];
        if length >= HEADER_BYTES as u64 {
            file.read_exact_at(&mut bytes, 0).map_err(failed)?;
        }
        if !bytes.starts_with(MAGIC) {
            return Err(unusable("is not a key file"));
        }
        let version = u32::from_le_bytes(field(&bytes, 8));
        if version != VERSION {
            return Err(unusable(&format!(
                "is a key file of version {version}, not {VERSION}"
            )));
        }
        let number = |at| u64::from_le_bytes(field(&bytes, at));
        let name = |side: usize| {
            let name: [u8; NAME_BYTES] = field(&bytes, NAMES_AT + side * NAME_BYTES);
            String::from_utf8_lossy(&name)
                .trim_end_matches('\0')
                .to_owned()
        };
        let header = Self {
            side: u32::from_le_bytes(field(&bytes, 12)) as usize,
            pair: field(&bytes, 16),
            blocks: number(24),
            marks: [number(32), number(40)],
            members: [name(0), name(1)],
        };
        let sound = header.side < 2
            && header.blocks <= MOST_BLOCKS
            && header.marks.iter().all(|&mark| mark <= header.blocks)
            && length == header.offset(1, header.blocks);
        if sound {
            Ok(header)
        } else {
            Err(unusable("is a damaged or incomplete key file"))
        }
    }

    /// Where a block starts in the file.
    pub(super) fn offset(&self, half: usize, block: u64) -> u64 {
        HEADER_BYTES as u64 + (half as u64 * self.blocks + block) * BLOCK_BYTES as u64
    }
}

fn field<const N: usize>(bytes: &[u8; HEADER_BYTES], at: usize) -> [u8; N] {
    std::array::from_fn(|i| bytes[at + i])
}
