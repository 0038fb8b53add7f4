//! Writing PKCS#12 with OpenSSL 3's default algorithms, for the simulated key manager's clients.

use der::{Encode, asn1::ObjectIdentifier};
use pkcs5::pbes2::Parameters;
use yasna::{Tag, construct_der};

use super::{
    CERTIFICATE_BAG, DATA, ENCRYPTED_KEY_BAG, LOCAL_KEY_ID, X509,
    ciphers::{PBES2, Password, SHA_256},
};
use crate::{files, tls::asn1::sequence};

const ROUNDS: u32 = 2048;

/// Packs a certificate and its PKCS#8 key. Only the key is encrypted.
pub(in crate::tls) fn pack(certificate: &[u8], key: &[u8], password: &str) -> Option<Vec<u8>> {
    let [mut key_salt, mut vector, mut check_salt] = [[0; 16]; 3];
    for bytes in [&mut key_salt, &mut vector, &mut check_salt] {
        files::random(bytes).ok()?;
    }
    let cipher = Parameters::generate_pbkdf2_sha256_aes256cbc(ROUNDS, &key_salt, vector).ok()?;
    let key = sequence(&[
        sequence(&[oid(PBES2)?, cipher.to_der().ok()?]),
        octets(&cipher.encrypt(password, key).ok()?),
    ]);
    let certificate = sequence(&[oid(X509)?, explicit(&octets(certificate))]);
    let key_id = set(&sequence(&[oid(LOCAL_KEY_ID)?, set(&octets(&[1]))]));
    let bag = |kind, value: &[u8]| Some(sequence(&[oid(kind)?, explicit(value), key_id.clone()]));
    let bags = [
        bag(CERTIFICATE_BAG, &certificate)?,
        bag(ENCRYPTED_KEY_BAG, &key)?,
    ];
    let content = sequence(&[data(&sequence(&bags))?]);

    let value = Password::new(password).check_value(SHA_256, (&check_salt, ROUNDS), &content);
    let hash = sequence(&[oid(SHA_256)?, construct_der(|der| der.write_null())]);
    let digest = sequence(&[hash, octets(&value.ok()?)]);
    let check = sequence(&[digest, octets(&check_salt), integer(ROUNDS)]);
    Some(sequence(&[integer(3), data(&content)?, check]))
}

fn data(content: &[u8]) -> Option<Vec<u8>> {
    Some(sequence(&[oid(DATA)?, explicit(&octets(content))]))
}

fn oid(numbers: &str) -> Option<Vec<u8>> {
    ObjectIdentifier::new(numbers).ok()?.to_der().ok()
}

fn integer(value: u32) -> Vec<u8> {
    construct_der(|der| der.write_u32(value))
}

fn octets(bytes: &[u8]) -> Vec<u8> {
    construct_der(|der| der.write_bytes(bytes))
}

fn explicit(element: &[u8]) -> Vec<u8> {
    construct_der(|der| der.write_tagged(Tag::context(0), |der| der.write_der(element)))
}

fn set(element: &[u8]) -> Vec<u8> {
    construct_der(|der| der.write_set_of(|der| der.next().write_der(element)))
}
