//! What a key file's ticket says, as a key ID of fixed-width hexadecimal fields.

use ers_core::key::KeyId;
use ers_hash::Poly1305;
use subtle::ConstantTimeEq;

use super::header::TAG_KEY_BYTES;

const PREFIX: &str = "kf1";

/// A random value for one opening of a file.
pub(super) type Challenge = [u8; 12];
type Tag = [u8; 16];

pub(super) struct Claim {
    pub(super) pair: [u8; 8],
    /// The drawer's side, and so the half that the key is in.
    pub(super) side: u8,
    /// The key's first block.
    pub(super) block: u32,
    /// The drawer's mark in the other half.
    pub(super) fetched: u32,
    /// The drawer's own challenge.
    pub(super) challenge: Challenge,
    /// The last challenge that the drawer saw from the other end.
    pub(super) answer: Challenge,
}

impl Claim {
    /// The ID of a key of `bytes` bytes, tagged under the tag key of its first block.
    pub(super) fn seal(&self, bytes: u32, tag_key: &[u8; TAG_KEY_BYTES]) -> KeyId {
        let fields = self.fields();
        let half = |index: usize| u128::from_le_bytes(tag_key.as_chunks().0[index]);
        let mut hash = Poly1305::new(half(0));
        hash.update(&fields);
        hash.update(&bytes.to_be_bytes());
        let tag: Tag = hash.finish(half(1)).to_le_bytes();
        let id = format!("{PREFIX}{}{}", hex::encode(fields), hex::encode(tag));
        id.try_into().expect("117 letters and digits make a key ID")
    }

    /// Whether `id` is exactly what the holder of `tag_key` makes of this claim.
    pub(super) fn is_sealed_as(
        &self,
        id: &KeyId,
        bytes: u32,
        tag_key: &[u8; TAG_KEY_BYTES],
    ) -> bool {
        self.seal(bytes, tag_key)
            .as_str()
            .as_bytes()
            .ct_eq(id.as_str().as_bytes())
            .into()
    }

    /// Reads the fields, without checking the tag.
    pub(super) fn parse(id: &KeyId) -> Option<Self> {
        let bytes = hex::decode(id.as_str().strip_prefix(PREFIX)?).ok()?;
        let (&pair, rest) = bytes.split_first_chunk()?;
        let (&side, rest) = rest.split_first()?;
        let (&block, rest) = rest.split_first_chunk()?;
        let (&fetched, rest) = rest.split_first_chunk()?;
        let (&challenge, rest) = rest.split_first_chunk()?;
        let (&answer, tag) = rest.split_first_chunk()?;
        let (block, fetched) = (u32::from_be_bytes(block), u32::from_be_bytes(fetched));
        (tag.len() == size_of::<Tag>()).then_some(Self {
            pair,
            side,
            block,
            fetched,
            challenge,
            answer,
        })
    }

    fn fields(&self) -> Vec<u8> {
        let (block, fetched) = (self.block.to_be_bytes(), self.fetched.to_be_bytes());
        [
            &self.pair[..],
            &[self.side],
            &block,
            &fetched,
            &self.challenge,
            &self.answer,
        ]
        .concat()
    }
}
