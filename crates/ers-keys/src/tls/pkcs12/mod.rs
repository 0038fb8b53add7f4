//! Reading a private key with its chain from PKCS#12 (RFC 7292).
//!
//! The crates for this format are pre-releases, and bring a whole X.509 stack into the build. The
//! ciphers and hashes are RustCrypto's.

mod ciphers;
mod pack;

use der::{Encode, asn1::AnyRef};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use self::ciphers::Password;
pub(super) use self::pack::pack;
use super::{
    asn1::{children, children_in, inner, labelled, oid, text},
    certificate::Certificate,
};

const DATA: &str = "1.2.840.113549.1.7.1";
const ENCRYPTED_DATA: &str = "1.2.840.113549.1.7.6";
const KEY_BAG: &str = "1.2.840.113549.1.12.10.1.1";
const ENCRYPTED_KEY_BAG: &str = "1.2.840.113549.1.12.10.1.2";
const CERTIFICATE_BAG: &str = "1.2.840.113549.1.12.10.1.3";
const X509: &str = "1.2.840.113549.1.9.22.1";
const FRIENDLY_NAME: &str = "1.2.840.113549.1.9.20";
const LOCAL_KEY_ID: &str = "1.2.840.113549.1.9.21";
/// Java's mark on the authorities that a store trusts.
const TRUSTED: &str = "2.16.840.1.113894.746875.1.1";
const ANY_USAGE: &str = "2.5.29.37.0";

type Secret = Zeroizing<Vec<u8>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unreadable {
    /// It is damaged, or uses an algorithm that is not built in.
    Form,
    /// It is damaged, or the password is wrong.
    Password,
    NoKey,
}

/// A key in PKCS#8 or a certificate, with its attributes.
struct Bag {
    der: Secret,
    name: Option<String>,
    key_id: Option<Vec<u8>>,
    trusted: bool,
}

#[derive(Default)]
struct Bags {
    keys: Vec<Bag>,
    certificates: Vec<Bag>,
}

/// The chain and the key. Of several keys, that whose name or subject sorts first.
pub(super) fn unpack(file: &[u8], password: &str) -> Result<(Vec<Vec<u8>>, Secret), Unreadable> {
    let bags = match Bags::read(file, &Password::new(password)) {
        Err(error) if password.is_empty() => Bags::read(file, &Password::absent()).or(Err(error)),
        result => result,
    }?;
    let paired = bags.keys.iter().filter_map(|key| {
        let same = |bag: &&Bag| bag.key_id.is_some() && bag.key_id == key.key_id;
        let own = Certificate::parse(&bags.certificates.iter().find(same)?.der).ok()?;
        Some((key, own))
    });
    let first = paired.min_by_key(|(key, own)| key.name.clone().unwrap_or_else(|| own.subject()));
    let (key, own) = first.ok_or(Unreadable::NoKey)?;
    Ok((bags.chain(own), key.der.clone()))
}

/// A file that lacks a part where the format has one is damaged.
fn required<T>(part: Option<T>) -> Result<T, Unreadable> {
    part.ok_or(Unreadable::Form)
}

/// The type of a `ContentInfo` or a bag, the value under its explicit tag, and what follows.
fn typed(element: AnyRef<'_>) -> Result<(String, AnyRef<'_>, Option<AnyRef<'_>>), Unreadable> {
    let (kind, rest) = required(labelled(element))?;
    let value = required(rest.first().copied().and_then(inner))?;
    Ok((kind, value, rest.get(1).copied()))
}

impl Bags {
    fn read(file: &[u8], password: &Password<'_>) -> Result<Self, Unreadable> {
        let [version, content, ref check @ ..] = required(children_in(file))?[..] else {
            return Err(Unreadable::Form);
        };
        let (kind, content, _) = typed(content)?;
        required((version.value() == [3] && kind == DATA).then_some(()))?;
        if let Some(&check) = check.first() {
            verify(check, content.value(), password)?;
        }
        let mut bags = Self::default();
        for safe in required(children_in(content.value()))? {
            let plain = open(safe, password)?;
            for bag in required(children_in(&plain))? {
                bags.add(bag, password)?;
            }
        }
        Ok(bags)
    }

    fn add(&mut self, bag: AnyRef<'_>, password: &Password<'_>) -> Result<(), Unreadable> {
        let (kind, value, attributes) = typed(bag)?;
        let (list, der) = match (kind.as_str(), &children(value).unwrap_or_default()[..]) {
            (KEY_BAG, _) => (&mut self.keys, required(value.to_der().ok())?.into()),
            (ENCRYPTED_KEY_BAG, &[cipher, key]) => {
                (&mut self.keys, password.decrypt(cipher, key.value())?)
            }
            (CERTIFICATE_BAG, _) => match typed(value)? {
                (kind, der, _) if kind == X509 => {
                    (&mut self.certificates, der.value().to_vec().into())
                }
                _ => return Ok(()),
            },
            (ENCRYPTED_KEY_BAG, _) => return Err(Unreadable::Form),
            _ => return Ok(()),
        };
        let attributes = attributes.and_then(children).unwrap_or_default();
        let attribute = |wanted: &str| {
            let mut all = attributes.iter().filter_map(|&one| typed(one).ok());
            all.find_map(|(kind, value, _)| (kind == wanted).then_some(value))
        };
        list.push(Bag {
            der,
            name: attribute(FRIENDLY_NAME).map(text),
            key_id: attribute(LOCAL_KEY_ID).map(|id| id.value().to_vec()),
            trusted: attribute(TRUSTED).and_then(oid).as_deref() == Some(ANY_USAGE),
        });
        Ok(())
    }

    /// `own` and then each issuer that the file has, in whatever order they lie there.
    fn chain(&self, own: Certificate<'_>) -> Vec<Vec<u8>> {
        let untrusted = self.certificates.iter().filter(|bag| !bag.trusted);
        let mut others =
            Vec::from_iter(untrusted.filter_map(|bag| Certificate::parse(&bag.der).ok()));
        let (mut chain, mut last) = (vec![own.der().to_vec()], own);
        // Each is used once, so issuers that form a circle end the chain too.
        others.retain(|other| other.der() != last.der());
        while !last.is_issued_by(&last)
            && let Some(place) = others.iter().position(|other| last.is_issued_by(other))
        {
            last = others.remove(place);
            chain.push(last.der().to_vec());
        }
        chain
    }
}

/// Checks `MacData`.
fn verify(check: AnyRef<'_>, content: &[u8], password: &Password<'_>) -> Result<(), Unreadable> {
    let [digest, salt, ref rounds @ ..] = required(children(check))?[..] else {
        return Err(Unreadable::Form);
    };
    let [algorithm, expected] = required(children(digest))?[..] else {
        return Err(Unreadable::Form);
    };
    let rounds = rounds
        .first()
        .map_or(Some(1), |rounds| rounds.decode_as().ok());
    let (hash, _) = required(labelled(algorithm))?;
    let value = password.check_value(&hash, (salt.value(), required(rounds)?), content)?;
    bool::from(value.ct_eq(expected.value()))
        .then_some(())
        .ok_or(Unreadable::Password)
}

/// The sequence of bags in one `ContentInfo`.
fn open(safe: AnyRef<'_>, password: &Password<'_>) -> Result<Secret, Unreadable> {
    let (kind, content, _) = typed(safe)?;
    if kind == DATA {
        return Ok(content.value().to_vec().into());
    }
    let encrypted = children(content).filter(|_| kind == ENCRYPTED_DATA);
    match required(encrypted.and_then(|parts| children(*parts.get(1)?)))?[..] {
        [_, cipher, text] => password.decrypt(cipher, text.value()),
        _ => Err(Unreadable::Form),
    }
}

#[cfg(test)]
mod tests {
    use rcgen::{CertificateParams, DnType, Issuer, KeyPair};

    use super::*;

    fn certificate(name: &str, issuer: &str, key: &KeyPair) -> Vec<u8> {
        let params = |name: &str| {
            let mut params = CertificateParams::default();
            params.distinguished_name.push(DnType::CommonName, name);
            params
        };
        let signed = params(name).signed_by(key, &Issuer::new(params(issuer), key));
        signed.unwrap().der().to_vec()
    }

    #[test]
    fn what_is_packed_opens_only_whole_and_with_its_password() {
        let key = KeyPair::generate().unwrap();
        let own = certificate("own", "own", &key);
        let mut file = pack(&own, key.serialized_der(), "sésame").unwrap();
        let (chain, secret) = unpack(&file, "sésame").unwrap();
        assert_eq!((chain, &secret[..]), (vec![own], key.serialized_der()));
        assert_eq!(unpack(&file, "sesame").err(), Some(Unreadable::Password));
        for end in 0..file.len() {
            assert_eq!(unpack(&file[..end], "sésame").err(), Some(Unreadable::Form));
        }
        file[200] ^= 1;
        assert_eq!(unpack(&file, "sésame").err(), Some(Unreadable::Password));
    }

    #[test]
    fn a_chain_follows_the_issuers_in_any_order_and_never_in_a_circle() {
        let key = KeyPair::generate().unwrap();
        for top in ["root", "own"] {
            let links = [
                ("own", "middle"),
                ("middle", "root"),
                ("root", top),
                ("other", "root"),
            ];
            let all = links.map(|(name, issuer)| certificate(name, issuer, &key));
            let bag = |der: &Vec<u8>| Bag {
                der: der.clone().into(),
                name: None,
                key_id: None,
                trusted: false,
            };
            let certificates = all.iter().rev().map(bag).collect();
            let bags = Bags {
                keys: Vec::new(),
                certificates,
            };
            assert_eq!(bags.chain(Certificate::parse(&all[0]).unwrap()), all[..3]);
        }
    }

    #[test]
    fn more_rounds_than_a_node_can_wait_for_are_refused() {
        let value = Password::new("").check_value(ciphers::SHA_256, (&[1], u32::MAX), &[]);
        assert_eq!(value, Err(Unreadable::Form));
    }
}
