//! Choosing the instructions to hash with.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{env, fmt, str::FromStr};

use crate::kernel::Isa;
use crate::{Error, self_check};

const VARIABLE: &str = "ERS_HASH_BACKEND";

/// The active backend's index in [`Isa::ALL`], or an index beyond it before the first use.
static ACTIVE: AtomicUsize = AtomicUsize::new(usize::MAX);

/// A set of kernels that this processor can run. All backends give the same answers.
///
/// A backend is offered only after it has passed a known-answer check in this process. Parse a
/// name to get a particular one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Backend(Isa);

impl Backend {
    pub(crate) const PORTABLE: Self = Self(Isa::Portable);

    /// The backend that new hashers use.
    ///
    /// Unless one was [forced](Self::force), that is the one that `ERS_HASH_BACKEND` names, or else
    /// the fastest. A bad setting is ignored here, so report it through [`from_env`](Self::from_env).
    #[inline]
    pub fn active() -> Self {
        match Isa::ALL.get(ACTIVE.load(Ordering::Relaxed)) {
            Some(&isa) => Self(isa),
            None => Self::choose(),
        }
    }

    /// Every backend that works on this processor, fastest first.
    pub fn available() -> Vec<Self> {
        Self::working().collect()
    }

    /// The backend that `ERS_HASH_BACKEND` names, or the fastest if it is unset, empty or `auto`.
    ///
    /// # Errors
    /// If the variable names no [available](Self::available) backend.
    pub fn from_env() -> Result<Self, Error> {
        env::var_os(VARIABLE)
            .unwrap_or_default()
            .to_string_lossy()
            .parse()
    }

    /// Makes this the active backend of the process. Hashers that exist keep theirs.
    pub fn force(self) {
        ACTIVE.store(self.index(), Ordering::Relaxed);
    }

    /// The name by which `ERS_HASH_BACKEND` selects it.
    pub fn name(&self) -> &'static str {
        self.0.name()
    }

    /// The instruction set, which the processor is known to have.
    pub(crate) fn isa(self) -> Isa {
        self.0
    }

    #[cold]
    fn choose() -> Self {
        let chosen = Self::from_env().unwrap_or_else(|_| Self::fastest());
        let ordering = Ordering::Relaxed;
        match ACTIVE.compare_exchange(usize::MAX, chosen.index(), ordering, ordering) {
            Ok(_) => chosen,
            Err(forced) => Self(Isa::ALL[forced]),
        }
    }

    fn index(self) -> usize {
        Isa::ALL.iter().take_while(|&&isa| isa != self.0).count()
    }

    fn fastest() -> Self {
        Self::working().next().unwrap_or(Self::PORTABLE)
    }

    fn working() -> impl Iterator<Item = Self> {
        Isa::ALL.iter().filter_map(|&isa| Self::checked(isa))
    }

    fn checked(isa: Isa) -> Option<Self> {
        static WORKS: [OnceLock<bool>; Isa::ALL.len()] = [const { OnceLock::new() }; _];
        let backend = Self(isa);
        let works = || isa.is_detected() && self_check::passes(backend);
        (backend == Self::PORTABLE || *WORKS[backend.index()].get_or_init(works)).then_some(backend)
    }
}

impl FromStr for Backend {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        if matches!(name, "" | "auto") {
            return Ok(Self::fastest());
        }
        let named = Isa::ALL.iter().find(|isa| isa.name() == name);
        named
            .and_then(|&isa| Self::checked(isa))
            .ok_or_else(|| Error::Backend {
                name: name.to_owned(),
                available: Self::working()
                    .map(|b| b.name())
                    .collect::<Vec<_>>()
                    .join(", "),
            })
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Debug for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
