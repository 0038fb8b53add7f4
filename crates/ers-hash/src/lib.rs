//! Binary fields and universal hash families for ERS signatures.
//!
//! | family | types |
//! |---|---|
//! | almost strongly universal (ASU) | [`PolyHash`] over a [`Field`], then [`Asu::tag`] |
//! | LFSR-Toeplitz (AXU) | [`Toeplitz`] with an [`Irreducible`] polynomial |
//! | Poly1305 | [`Poly1305`] |
//!
//! Message bit `i` is bit `i % 8` of byte `i / 8`, and bit `j` of an integer is the coefficient of
//! `x^j`. Every hasher streams, and wipes its state when dropped. No branch or address depends on a
//! key or on a message's content. The [`Backend`] is chosen at run time.
//!
//! ```
//! use ers_hash::{Asu, PolyHash};
//!
//! let family = Asu::new(40, 24)?;
//! let (k1, k2, k3) = (0x0123_4567_89ab_cdef, 0x0fed_cba9_8765_4321, 0x55_aa55_aa55);
//! let mut hash = PolyHash::new(family.field(), k1);
//! hash.update(b"pay 100 ");
//! hash.update(b"to the bearer");
//! let tag = family.tag(hash.finish(), k2, k3);
//! assert!(tag < 1 << 40);
//! # Ok::<(), ers_hash::Error>(())
//! ```

mod asu;
mod backend;
mod error;
mod field;
mod hasher;
mod irreducible;
mod kernel;
mod pending;
mod poly1305;
mod poly_hash;
mod residue;
mod ring;
mod self_check;
#[cfg(test)]
mod tests;
mod toeplitz;

pub use asu::Asu;
pub use backend::Backend;
pub use error::Error;
pub use field::Field;
pub use hasher::{Hasher, update_all};
pub use irreducible::Irreducible;
pub use poly_hash::PolyHash;
pub use poly1305::Poly1305;
pub use toeplitz::Toeplitz;
