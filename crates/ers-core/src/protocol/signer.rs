//! The signature and the delivery tag. Documents can be large, so each is made or checked by two
//! functions: the first gives hashers, which the caller feeds the documents and hands to the second.

use std::io;

use ers_hash::Hasher;

use super::secret::{CheckKey, OneTime};
use crate::{Bits, Entropy, Envelope, Header, Parameters, Verdict};

/// A signature whose documents are being hashed.
pub(crate) struct Unfinished {
    header: Header,
    hash_key: OneTime,
    /// What follows the tag in the signature.
    masked_key: Bits,
    delivery_key: OneTime,
}

/// Step 2.1, with the slot's X_s and its delivery key.
pub(crate) fn begin(
    parameters: &Parameters,
    header: Header,
    (slot_key, delivery_key): (OneTime, OneTime),
    entropy: &mut dyn Entropy,
) -> io::Result<(Unfinished, Vec<Hasher>)> {
    let (hash_key, masked_key) = parameters.scheme.hash_key(slot_key, entropy)?;
    let mut hashers = vec![hash_key.hasher(parameters.signature)];
    hashers.extend(parameters.delivery.map(|f| delivery_key.hasher(f)));
    ers_hash::update_all(&mut hashers, &header.encode());
    let unfinished = Unfinished {
        header,
        hash_key,
        masked_key,
        delivery_key,
    };
    Ok((unfinished, hashers))
}

/// The signature, and the delivery tag over all that and the signature.
pub(crate) fn sign(parameters: &Parameters, begun: Unfinished, hashers: Vec<Hasher>) -> Envelope {
    let mut hashers = hashers.into_iter();
    let tag = |hasher| begun.hash_key.tag(parameters.signature, hasher);
    let signature = hashers.next().map(tag).unwrap_or_default();
    let signature = signature.concat(&begun.masked_key);
    let mut delivery_tag = Bits::default();
    if let (Some(family), Some(mut hasher)) = (parameters.delivery, hashers.next()) {
        hasher.update(signature.as_bytes());
        delivery_tag = begun.delivery_key.tag(family, hasher);
    }
    Envelope {
        header: begun.header,
        signature,
        delivery_tag,
    }
}

/// Step 2.2: the hasher for [`is_intact`], if the policy has a delivery tag.
pub(crate) fn delivery_hasher(
    parameters: &Parameters,
    key: &CheckKey,
    envelope: &Envelope,
) -> Option<Hasher> {
    let mut hasher = key.hasher(parameters.delivery?);
    hasher.update(&envelope.header.encode());
    Some(hasher)
}

/// Whether the presenter has got what the signer signed, so that it spoils no slot by presenting.
pub(crate) fn is_intact(
    parameters: &Parameters,
    key: &CheckKey,
    envelope: &Envelope,
    hasher: Option<Hasher>,
) -> bool {
    parameters.delivery.is_none_or(|family| {
        hasher.is_some_and(|mut hasher| {
            hasher.update(envelope.signature.as_bytes());
            key.check(|key| family.tag(hasher, key) == envelope.delivery_tag)
        })
    })
}

/// Step 2.6: the hasher for [`verify`], under the X_s that was `opened`.
pub(crate) fn verifying_hasher(parameters: &Parameters, opened: &Bits, of: &Envelope) -> Hasher {
    let mut hasher = parameters.signature.hasher(&unmask(parameters, opened, of));
    hasher.update(&of.header.encode());
    hasher
}

/// Whether the signature is the tag of the header and the documents.
pub(crate) fn verify(
    parameters: &Parameters,
    opened: &Bits,
    envelope: &Envelope,
    hasher: Hasher,
) -> Verdict {
    let key = unmask(parameters, opened, envelope);
    if parameters.signature.tag(hasher, &key) == envelope.signature.slice(0, parameters.tag_bits())
    {
        Verdict::Valid
    } else {
        Verdict::Invalid
    }
}

/// The hash key. Where no masked key follows the tag, this XORs zeros and gives X_s itself.
fn unmask(parameters: &Parameters, opened: &Bits, envelope: &Envelope) -> Bits {
    let masked_key = envelope
        .signature
        .slice(parameters.tag_bits(), opened.len());
    opened.xor(&masked_key)
}
