//! The ways in which real key managers depart from the standard.

use std::fmt;

use serde::{Deserialize, Serialize};

macro_rules! quirks {
    ($($(#[$doc:meta])* $variant:ident = $name:literal $(if $feature:literal)?,)*) => {
        /// A behaviour of real key managers that the simulator can imitate.
        ///
        /// It prints as its name in the `quirks` list of `kms.toml`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Quirk {
            $($(#[$doc])* #[serde(rename = $name)] $variant,)*
        }

        impl Quirk {
            /// Every quirk that this build can imitate.
            pub const ALL: &[Self] = &[$($(#[cfg(feature = $feature)])? Self::$variant),*];
        }

        impl fmt::Display for Quirk {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self {
                    $(Self::$variant => $name,)*
                })
            }
        }
    };
}

quirks! {
    /// A key can be fetched again and again.
    RepeatedFetch = "repeated-fetch",
    /// A link's second request for keys gets those of its first, as after a restart.
    ReissuedKeys = "reissued-keys",
    /// The reply to a link's first fetch is lost, and the keys with it.
    LostReply = "lost-reply",
    /// A request for 10 keys gets 7.
    FewerKeys = "fewer-keys",
    /// Keys have 256 bits at most, whatever was asked.
    ShorterKeys = "shorter-keys",
    /// An empty pool gets 400, like an unknown ID.
    Missing400 = "missing-400",
    /// An empty pool or an unknown ID gets 401.
    Missing401 = "missing-401",
    /// An empty pool or an unknown ID gets 404.
    Missing404 = "missing-404",
    /// Errors are plain text without a content type.
    UntypedErrors = "untyped-errors",
    /// Fetched keys come in reverse order.
    ReorderedKeys = "reordered-keys",
    /// A request for keys destroys the link's earlier keys that are not yet fetched.
    DiscardsUnfetched = "discards-unfetched",
    /// `stored_key_count` is always 0.
    ZeroCount = "zero-count",
    /// `stored_key_count` is at most 10.
    CappedCount = "capped-count",
    /// A key's ID is the start of its SHA-1.
    HashedIds = "hashed-ids",
    /// SAE IDs must be numbers.
    NumericSaeIds = "numeric-sae-ids",
    /// Each request is for one key of 256 bits, and anything else gets 400.
    OneKeyPerRequest = "one-key-per-request",
    /// The server's certificate has only a common name.
    NamelessCertificate = "nameless-certificate",
    /// The status gives every limit as 0.
    ZeroLimits = "zero-limits",
    /// The status leaves out every number.
    SparseStatus = "sparse-status",
    /// A request without a size gets 128 bits, not what the status declares.
    OddDefaultSize = "odd-default-size",
    /// The ETSI routes take only POST.
    PostOnly = "post-only",
    /// Client credentials are handed out as PKCS#12. This affects only provisioning.
    Pkcs12Credentials = "pkcs12-credentials",
    /// The slave's side gets each key `late_key_ms` late.
    LateKeys = "late-keys",
    /// A key's ID is the start of its SHA-1, written as a little-endian UUID.
    LittleEndianIds = "little-endian-ids",
    /// A key's ID is the start of its SHA-256.
    Sha256Ids = "sha256-ids",
    /// A key's ID is its MD5.
    Md5Ids = "md5-ids",
    /// Each answer takes `delay_ms`.
    SlowAnswers = "slow-answers",
    /// Each SAE's key manager holds a lock while it takes `delay_ms` to call its partner. Two
    /// that do so at once hang for good.
    BlockingPartner = "blocking-partner",
    /// The server's and the clients' certificates are of X.509 version 1. This affects only
    /// provisioning.
    Version1Certificates = "version-1-certificates",
    /// Keys have 128 bits, and any other size gets 400.
    Only128BitKeys = "only-128-bit-keys",
    /// SKIP keys have 512 bits, and a request that names a size gets 400.
    UnsizedKeys = "unsized-keys",
    /// SKIP's capabilities list the other systems by patterns with `?` and `[list]`.
    PatternedSystemIds = "patterned-system-ids",
    /// TLS takes a pre-shared key from `psk_file`, and no certificate. It needs the feature `psk`.
    PreSharedKeys = "pre-shared-keys" if "psk",
}
