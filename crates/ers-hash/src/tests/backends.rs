//! Which backends are offered.

use super::reference;
use crate::kernel::Isa;
use crate::self_check::{ANSWERS, ASU_DEGREES, KEY, TOEPLITZ_DEGREES, message};
use crate::{Backend, Error, Field, Hasher, Irreducible, Poly1305, PolyHash, Toeplitz};

/// Otherwise a broken backend would drop out of the other tests unnoticed.
#[test]
fn every_detected_backend_passes_the_self_check() {
    let detected: Vec<_> = Isa::ALL
        .iter()
        .filter(|isa| isa.is_detected())
        .map(|isa| isa.name())
        .collect();
    let available: Vec<_> = Backend::available().iter().map(Backend::name).collect();
    assert_eq!(available, detected);
    // The emulation scripts say what they are there to run.
    for name in std::env::var("ERS_EXPECT_BACKENDS")
        .unwrap_or_default()
        .split_whitespace()
    {
        assert!(
            available.contains(&name),
            "{name} is not among {available:?}"
        );
    }
}

#[test]
fn the_self_check_holds_the_reference_answers() {
    let answer = |hash: fn(u32, u128, u128, &[u8]) -> u128, degree| {
        let field = Field::new(degree).unwrap();
        hash(degree, field.modulus(), KEY & field.mask(), &message())
    };
    let mut answers = ASU_DEGREES
        .map(|degree| answer(reference::poly_hash, degree))
        .to_vec();
    answers.extend(TOEPLITZ_DEGREES.map(|degree| answer(reference::toeplitz, degree)));
    answers.push(reference::poly1305(KEY, 0, &message()));
    assert_eq!(answers, ANSWERS);
}

#[test]
fn names_parse_and_others_list_the_choices() {
    for backend in Backend::available() {
        assert_eq!(backend.name().parse(), Ok(backend));
    }
    assert_eq!("auto".parse(), Ok(Backend::available()[0]));
    let error: Error = "turbo\x1b[2J".parse::<Backend>().unwrap_err();
    let text = error.to_string();
    assert!(text.contains("turbo") && text.contains("portable") && !text.contains('\x1b'));
}

#[test]
fn debug_output_hides_keys() {
    let field = Field::new(64).unwrap();
    let hashers = [
        Hasher::Poly(PolyHash::new(field, KEY)),
        Hasher::Poly1305(Poly1305::new(KEY)),
    ];
    assert_eq!(
        format!("{hashers:?}"),
        "[Poly(PolyHash { field: Field { degree: 64 }, .. }), Poly1305(Poly1305 { .. })]"
    );
    let toeplitz = Toeplitz::new(&Irreducible::from_shared_bits(128, KEY).unwrap(), KEY).unwrap();
    assert_eq!(
        format!("{toeplitz:?}"),
        "Toeplitz { polynomial: Irreducible { degree: 128, .. }, .. }"
    );
}
