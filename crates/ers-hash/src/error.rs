//! What this crate refuses.

/// A parameter or setting that cannot be used. No variant holds key material.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A field or polynomial degree outside 1 to 128.
    #[error("degree {0} is not supported; choose one from 1 to 128")]
    Degree(u32),
    /// ASU parameters that name no field.
    #[error(
        "there is no ASU family with {tag_bits} tag bits and sigma = {sigma}; \
         the tag needs at least 1 bit, and the two may add up to at most 128"
    )]
    AsuParameters {
        /// The tag length asked for.
        tag_bits: u32,
        /// The sigma asked for.
        sigma: u32,
    },
    /// A value with more bits than the polynomial's degree allows.
    #[error("{what} does not fit in {bits} bits; clear the higher ones")]
    TooWide {
        /// Which value.
        what: &'static str,
        /// How many bits it may have.
        bits: u32,
    },
    /// A polynomial that has a factor.
    #[error("the polynomial is reducible; LFSR-Toeplitz hashing needs an irreducible one")]
    Reducible,
    /// A shift register that would hash every message to zero.
    #[error("the shift register's state is zero; draw another one")]
    ZeroState,
    /// A backend name that does not exist, or that cannot run here.
    #[error(
        "the hash backend {name:?} is not available on this processor; \
         set ERS_HASH_BACKEND to one of {available}, or unset it"
    )]
    Backend {
        /// The name asked for.
        name: String,
        /// The names that would work, separated by commas.
        available: String,
    },
}
