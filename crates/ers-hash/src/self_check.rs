//! The known answers that a backend must give before it is offered.

use crate::ring::Ring;
use crate::{Backend, Field, Irreducible, Poly1305, PolyHash, Toeplitz};

pub(crate) const KEY: u128 = 0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835;
/// A packed, a narrow and a wide kernel.
pub(crate) const ASU_DEGREES: [u32; 3] = [50, 64, 128];
/// A narrow and a wide kernel, each with its field's modulus.
pub(crate) const TOEPLITZ_DEGREES: [u32; 2] = [64, 128];
/// The results for those degrees and for Poly1305, in that order.
pub(crate) const ANSWERS: [u128; 6] = [
    0x1_7032_2936_fb50,
    0x93d8_fbab_6d5a_0e46,
    0xfb59_340a_473b_d6e4_ec44_f6af_4d00_0f20,
    0xc924_f064_fd83_4bec,
    0xc201_6bfc_f2d8_1e95_5057_1433_4508_65fa,
    0xff0b_8a7d_eeb5_2357_94d4_4f53_a5a0_7f26,
];

/// Long enough for every kernel to fold at least once, and ragged for all of them.
pub(crate) fn message() -> [u8; 2345] {
    std::array::from_fn(|index| ((7 * index + 1) % 251) as u8)
}

/// Whether the backend gives the known answers. This takes some microseconds.
pub(crate) fn passes(backend: Backend) -> bool {
    let message = message();
    let asu = ASU_DEGREES.map(|degree| {
        let mut hash = PolyHash::on(backend, Field::new(degree).ok()?, KEY);
        hash.update(&message);
        Some(hash.finish())
    });
    let toeplitz = TOEPLITZ_DEGREES.map(|degree| {
        let field = Field::new(degree).ok()?;
        let polynomial = Irreducible {
            ring: Ring::new(degree, field.modulus()),
        };
        let mut hash = Toeplitz::on(backend, &polynomial, KEY & field.mask()).ok()?;
        hash.update(&message);
        Some(hash.finish())
    });
    let mut poly1305 = Poly1305::on(backend, KEY);
    poly1305.update(&message);
    asu.into_iter()
        .chain(toeplitz)
        .chain([Some(poly1305.finish(0))])
        .eq(ANSWERS.map(Some))
}
