//! The password's part in PKCS#12 (RFC 7292): the check value, and the ciphers old and new.

use cbc::cipher::{BlockCipherDecrypt, BlockModeDecrypt, KeyInit, KeyIvInit, block_padding::Pkcs7};
use der::asn1::AnyRef;
use hmac::{
    Mac, SimpleHmac,
    digest::{Digest, block_api::BlockSizeUser},
};
use pkcs5::pbes2::{Kdf, Parameters};
use sha1::Sha1;
use sha2::{Sha224, Sha256, Sha384, Sha512, Sha512_224, Sha512_256};
use zeroize::Zeroizing;

use super::{Secret, Unreadable};
use crate::tls::asn1::{children, labelled};

pub(super) const PBES2: &str = "1.2.840.113549.1.5.13";
pub(super) const SHA_256: &str = "2.16.840.1.101.3.4.2.1";

/// Beyond these, a file could keep a node from starting for minutes, or take all its memory.
const MOST_ROUNDS: u32 = 1_000_000;
const MOST_SCRYPT_BYTES: u128 = 1 << 30;
const MOST_SCRYPT_LANES: u16 = 16;

/// What appendix B derives.
#[derive(Clone, Copy)]
enum Purpose {
    Key = 1,
    Vector = 2,
    Check = 3,
}

/// A password in UTF-8 for PBES2, and in UTF-16 with a closing zero for all else.
pub(super) struct Password<'a> {
    text: &'a str,
    wide: Secret,
}

impl<'a> Password<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        let mut wide = Zeroizing::new(Vec::with_capacity(2 * text.len() + 2));
        wide.extend(text.encode_utf16().chain([0]).flat_map(u16::to_be_bytes));
        Self { text, wide }
    }

    /// No password at all, which some programs write in place of an empty one.
    pub(super) fn absent() -> Self {
        let wide = Secret::default();
        Self { text: "", wide }
    }

    /// The check value of `content`, under the hash with this identifier.
    pub(super) fn check_value(
        &self,
        hash: &str,
        salted: (&[u8], u32),
        content: &[u8],
    ) -> Result<Vec<u8>, Unreadable> {
        let keyed_hash = match hash {
            "1.3.14.3.2.26" => Self::keyed_hash::<Sha1>,
            SHA_256 => Self::keyed_hash::<Sha256>,
            "2.16.840.1.101.3.4.2.2" => Self::keyed_hash::<Sha384>,
            "2.16.840.1.101.3.4.2.3" => Self::keyed_hash::<Sha512>,
            "2.16.840.1.101.3.4.2.4" => Self::keyed_hash::<Sha224>,
            "2.16.840.1.101.3.4.2.5" => Self::keyed_hash::<Sha512_224>,
            "2.16.840.1.101.3.4.2.6" => Self::keyed_hash::<Sha512_256>,
            _ => return Err(Unreadable::Form),
        };
        keyed_hash(self, salted, content).ok_or(Unreadable::Form)
    }

    /// Decrypts under the cipher that `algorithm` names.
    pub(super) fn decrypt(&self, algorithm: AnyRef<'_>, text: &[u8]) -> Result<Secret, Unreadable> {
        let (cipher, parameters) = labelled(algorithm).ok_or(Unreadable::Form)?;
        let &parameters = parameters.first().ok_or(Unreadable::Form)?;
        let mut buffer = Zeroizing::new(text.to_vec());
        let length = match cipher.as_str() {
            PBES2 => {
                let parameters = Parameters::try_from(parameters).ok().filter(is_affordable);
                let plain =
                    (parameters.ok_or(Unreadable::Form)?).decrypt_in_place(self.text, &mut buffer);
                plain.map_err(|_| Unreadable::Password)?.len()
            }
            "1.2.840.113549.1.12.1.3" => {
                self.legacy::<des::TdesEde3>(24, parameters, &mut buffer)?
            }
            "1.2.840.113549.1.12.1.6" => self.legacy::<rc2::Rc2>(5, parameters, &mut buffer)?,
            _ => return Err(Unreadable::Form),
        };
        buffer.truncate(length);
        Ok(buffer)
    }

    /// Decrypts in place with a cipher of 8-byte blocks, and returns the length without padding.
    fn legacy<C: BlockCipherDecrypt + KeyInit>(
        &self,
        key_bytes: usize,
        parameters: AnyRef<'_>,
        buffer: &mut [u8],
    ) -> Result<usize, Unreadable> {
        let cipher = || {
            let [salt, rounds] = children(parameters)?[..] else {
                return None;
            };
            let salted = (salt.value(), rounds.decode_as().ok()?);
            let key = self.derive::<Sha1>(Purpose::Key, salted, key_bytes)?;
            let vector = self.derive::<Sha1>(Purpose::Vector, salted, 8)?;
            cbc::Decryptor::<C>::new_from_slices(&key, &vector).ok()
        };
        let plain = cipher()
            .ok_or(Unreadable::Form)?
            .decrypt_padded::<Pkcs7>(buffer);
        Ok(plain.map_err(|_| Unreadable::Password)?.len())
    }

    fn keyed_hash<D: Digest + BlockSizeUser>(
        &self,
        salted: (&[u8], u32),
        content: &[u8],
    ) -> Option<Vec<u8>> {
        let key = self.derive::<D>(Purpose::Check, salted, <D as Digest>::output_size())?;
        let hash = SimpleHmac::<D>::new_from_slice(&key).ok()?;
        Some(hash.chain_update(content).finalize().into_bytes().to_vec())
    }

    /// Appendix B.2.
    fn derive<D: Digest + BlockSizeUser>(
        &self,
        purpose: Purpose,
        (salt, rounds): (&[u8], u32),
        length: usize,
    ) -> Option<Secret> {
        let block = D::block_size();
        let whole_blocks = |bytes: &[u8]| bytes.len().next_multiple_of(block);
        let capacity = whole_blocks(salt) + whole_blocks(&self.wide);
        let mut input = Zeroizing::new(Vec::with_capacity(capacity));
        for bytes in [salt, &self.wide] {
            input.extend(bytes.iter().cycle().take(whole_blocks(bytes)));
        }
        let mut output = Zeroizing::new(Vec::with_capacity(length + block));
        while output.len() < length && rounds <= MOST_ROUNDS {
            let first = D::new()
                .chain_update(vec![purpose as u8; block])
                .chain_update(&input);
            let hash = (1..rounds).fold(first.finalize(), |hash, _| D::digest(hash));
            output.extend_from_slice(&hash);
            // Each block is a big-endian number, and grows by one more than the repeated hash.
            for number in input.chunks_mut(block) {
                let mut carry = 1;
                for (place, byte) in number.iter_mut().enumerate().rev() {
                    let sum = u16::from(*byte) + u16::from(hash[place % hash.len()]) + carry;
                    (*byte, carry) = (sum as u8, sum >> 8);
                }
            }
        }
        output.truncate(length);
        (output.len() == length).then_some(output)
    }
}

fn is_affordable(parameters: &Parameters) -> bool {
    match &parameters.kdf {
        Kdf::Pbkdf2(pbkdf2) => pbkdf2.iteration_count <= MOST_ROUNDS,
        Kdf::Scrypt(scrypt) => {
            let bytes = 128 * u128::from(scrypt.cost_parameter) * u128::from(scrypt.block_size);
            // The library panics on a cost of zero.
            scrypt.cost_parameter.is_power_of_two()
                && bytes <= MOST_SCRYPT_BYTES
                && scrypt.parallelization <= MOST_SCRYPT_LANES
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use pkcs5::pbes2::{EncryptionScheme, ScryptParams};

    use super::*;

    #[test]
    fn scrypt_is_refused_at_no_cost_and_at_too_much() {
        for (cost_parameter, affordable) in [(0, false), (1 << 14, true), (1 << 40, false)] {
            let kdf = Kdf::Scrypt(ScryptParams {
                salt: [1; 8][..].try_into().unwrap(),
                cost_parameter,
                block_size: 8,
                parallelization: 1,
                key_length: None,
            });
            let encryption = EncryptionScheme::Aes256Cbc { iv: [0; 16] };
            assert_eq!(is_affordable(&Parameters { kdf, encryption }), affordable);
        }
    }
}
