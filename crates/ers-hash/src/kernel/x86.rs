//! The x86-64 backends.
//!
//! The vector types cannot be named outside this module. Here they appear only in the targets
//! below, and each target only in the entry point that enables all the instructions it uses. That
//! is why their methods can be safe.

mod vectors;

use super::poly1305::serial;
use super::poly1305::vector::{Radix26, Radix44, absorb};
use super::{Job, Target};
use crate::residue::Residue;
use vectors::{Xmm, Ymm, Zmm};

/// Declares each backend from one list of features, which is both detected and enabled.
macro_rules! levels {
    ($($level:ident, $name:literal, [$($feature:tt),+], $many:ty, $poly1305:expr;)+) => {
        #[derive(Clone, Copy, PartialEq, Eq)]
        pub(crate) enum Level {
            $($level),+
        }

        impl Level {
            pub(super) fn name(self) -> &'static str {
                match self {
                    $(Self::$level => $name),+
                }
            }

            pub(super) fn is_detected(self) -> bool {
                match self {
                    $(Self::$level => $(is_x86_feature_detected!($feature))&&+),+
                }
            }

            /// # Safety
            /// The level must be [detected](Self::is_detected).
            #[inline]
            pub(super) unsafe fn run<J: Job>(self, job: J) -> J::Output {
                let modest = self == Self::Avx512 && !job.gains_from_avx512();
                match if modest { Self::Avx2 } else { self } {
                    // SAFETY: the caller has detected the features that `enter` enables. Those
                    // of `Avx512` include those of `Avx2`.
                    $(Self::$level => unsafe { $level::enter(job) }),+
                }
            }
        }

        $(
            struct $level;

            impl $level {
                $(#[target_feature(enable = $feature)])+
                fn enter<J: Job>(job: J) -> J::Output {
                    job.run::<Self>()
                }
            }

            impl Target for $level {
                type One = Xmm;
                type Many = $many;

                #[inline(always)]
                fn poly1305(r: Residue, sum: Residue, blocks: &[u8]) -> Residue {
                    $poly1305(r, sum, blocks)
                }
            }
        )+
    };
}

levels! {
    Vpclmul512, "vpclmul512",
        ["pclmulqdq", "bmi2", "avx512f", "avx512vl", "avx512bw", "avx512vbmi", "avx512ifma", "vpclmulqdq"],
        Zmm, absorb::<Radix44<Zmm>, _, _>;
    Vpclmul256, "vpclmul256", ["pclmulqdq", "bmi2", "avx2", "vpclmulqdq"], Ymm, absorb::<Radix26<Ymm>, _, _>;
    Avx512, "avx512", ["pclmulqdq", "bmi2", "avx2", "avx512f", "avx512vl"],
        Xmm, absorb::<Radix26<Zmm>, _, _>;
    Avx2, "avx2", ["pclmulqdq", "bmi2", "avx2"], Xmm, absorb::<Radix26<Ymm>, _, _>;
    Pclmul, "pclmul", ["pclmulqdq", "sse4.1"], Xmm, serial;
}
