//! The protocol alone, without store, link, clock, quota or job. The steps are those of the
//! paper's Protocol 4, and docs/glossary.md has the terms.
//!
//! The signer deals a hash key X_s so that each receiver holds a part of it ([`policy`]), and tags
//! a header and documents under that key ([`signer`]). The receivers first agree on those
//! documents, by reliable broadcast ([`bracha`]). Only then do they reveal their shares of X_s,
//! agree on the result in a second broadcast, and recompute the tag. Whoever wants to forge must
//! therefore fix its documents while X_s is still hidden. [`receiver`] has those steps in order.

pub(crate) mod bracha;
pub(crate) mod policy;
pub(crate) mod pool;
pub(crate) mod receiver;
pub(crate) mod secret;
pub(crate) mod signer;
