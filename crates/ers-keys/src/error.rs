//! Why key could not be had, and what to do about it.

use std::{
    io,
    path::{Path, PathBuf},
    time::Duration,
};

/// A failure of a key source. Its text is safe to print, and holds no key and no key ID.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// The link's pool is empty for now. This is an ordinary state.
    #[error("the key pool is empty ({answer})")]
    Dry {
        /// What the key manager said.
        answer: String,
        /// How long to sleep. It grows while the pool stays empty.
        retry_after: Duration,
    },
    /// A key file has too little left.
    #[error("the key file {0:?} is used up")]
    UsedUp(PathBuf),
    /// The two ends of a key file have yet to agree on what is used.
    #[error("the key files are catching up with each other: {0}")]
    CatchingUp(&'static str),
    /// A setting, or a file that it names, cannot be used.
    #[error("{cause}")]
    Config {
        /// What is wrong.
        cause: String,
        /// The remedy.
        hint: String,
    },
    /// The key manager's host name has no address.
    #[error("cannot reach the key manager at {endpoint}: its name does not resolve ({cause})")]
    #[non_exhaustive]
    UnknownHost {
        /// Its URL.
        endpoint: String,
        /// What the resolver said.
        cause: String,
    },
    /// Nothing gets through to the key manager's host.
    #[error("cannot reach the key manager at {endpoint}: no route ({cause})")]
    #[non_exhaustive]
    NoRoute {
        /// Its URL.
        endpoint: String,
        /// What happened.
        cause: String,
    },
    /// The key manager's host took no connection on its port.
    #[error("cannot reach the key manager at {endpoint}: {cause}")]
    Unreachable {
        /// Its URL.
        endpoint: String,
        /// What happened.
        cause: String,
    },
    /// The key manager took the connection, and did not answer in time.
    #[error("the key manager at {endpoint} is connected but gave no answer within {limit:?}")]
    #[non_exhaustive]
    Slow {
        /// Its URL.
        endpoint: String,
        /// How long it had.
        limit: Duration,
    },
    /// The key manager closed the connection in place of an answer.
    #[error("the key manager at {endpoint} hung up without an answer: {cause}")]
    #[non_exhaustive]
    HungUp {
        /// Its URL.
        endpoint: String,
        /// What happened.
        cause: String,
    },
    /// The key manager did not accept this site's credentials, or its offer of TLS.
    #[error("the key manager at {endpoint} refuses TLS with this site: {cause}")]
    #[non_exhaustive]
    TlsRefused {
        /// Its URL.
        endpoint: String,
        /// What happened.
        cause: String,
        /// The remedy.
        hint: &'static str,
    },
    /// This site did not accept the key manager's certificate, or its TLS.
    #[error("TLS with the key manager at {endpoint} failed: {cause}")]
    Tls {
        /// Its URL.
        endpoint: String,
        /// What happened.
        cause: String,
        /// The remedy.
        hint: &'static str,
    },
    /// The key manager does not let this site use the link.
    #[error("this site is not authorised for the link to SAE {peer:?} ({answer})")]
    #[non_exhaustive]
    Unauthorized {
        /// The peer's SAE ID.
        peer: String,
        /// What the key manager said.
        answer: String,
    },
    /// The key manager reports a fault of its own.
    #[error("the key manager is failing ({answer})")]
    #[non_exhaustive]
    Failing {
        /// What it said.
        answer: String,
    },
    /// The key manager does not know the peer's SAE, or serves no link to it.
    #[error("the key manager refuses the link to SAE {peer:?} ({answer})")]
    Refused {
        /// The peer's SAE ID.
        peer: String,
        /// What the key manager said.
        answer: String,
    },
    /// The key manager's reply cannot be used.
    #[error("the key manager's reply {0}")]
    BadReply(&'static str),
    /// A key that the peer drew did not turn up in time.
    #[error("gave up on a key that the peer drew: it is late, lost or unknown here ({answer})")]
    Abandoned {
        /// What the key manager said last.
        answer: String,
    },
    /// Only the end of the peer's draw was there.
    #[error("the key manager discards unfetched keys when the peer asks for more")]
    Discarded,
    /// The peer's ticket cannot be honoured.
    #[error("the peer's key ticket {0}")]
    BadTicket(&'static str),
}

impl KeyError {
    /// What the operator can do about it.
    pub fn hint(&self) -> &str {
        match self {
            Self::Dry { .. } => {
                "work resumes when the link has made more key; if it never does, check the QKD link"
            }
            Self::UsedUp(_) => "make a new pair with `ers keygen` and install it at both ends",
            Self::CatchingUp(_) => {
                "this is normal after a start, and ends within a few connections"
            }
            Self::Config { hint, .. } => hint,
            Self::UnknownHost { .. } => {
                "check the host name in `endpoint` and this machine's DNS, or use an IP address"
            }
            Self::NoRoute { .. } => {
                "check the address in `endpoint`, that its host is on, and the routes and \
                 firewalls on the way"
            }
            Self::Unreachable { .. } => {
                "check that the key manager runs, and the port in `endpoint` under [keys]"
            }
            Self::Slow { .. } => {
                "raise `timeout_ms` under [keys]; if the peer times out too, the key managers may \
                 be waiting for each other: set `take_turns = true` at both ends and restart them"
            }
            Self::HungUp { .. } => {
                "read the key manager's log; some hang up on a client certificate that they do \
                 not know"
            }
            Self::Tls { hint, .. } | Self::TlsRefused { hint, .. } => hint,
            Self::Unauthorized { .. } => {
                "have the key manager's operator register this site's credentials as an SAE, and \
                 allow it this link"
            }
            Self::Failing { .. } => "read the key manager's log, and check its link to its partner",
            Self::Refused { .. } => {
                "set `peer_sae_id` to the ID by which the key manager knows the peer; if that is \
                 right, check `kind` and the path in `endpoint`"
            }
            Self::BadReply(_) => "check that `kind` and `endpoint` match the key manager",
            Self::Abandoned { .. } => {
                "if this repeats, check the SAE IDs at both ends, or raise `late_key_ms`"
            }
            Self::Discarded => "set `single_request = true` under [keys] at both ends",
            Self::BadTicket(_) => {
                "check that both ends use the same kind of source, and key files of the same pair"
            }
        }
    }

    /// How long to sleep before the next attempt.
    pub fn retry_after(&self) -> Duration {
        match self {
            Self::Dry { retry_after, .. } => *retry_after,
            Self::CatchingUp(_) => Duration::from_millis(20),
            Self::Unreachable { .. }
            | Self::Slow { .. }
            | Self::HungUp { .. }
            | Self::Abandoned { .. }
            | Self::Discarded => Duration::from_millis(250),
            // A key manager that answers badly may still spend key on each attempt.
            Self::UsedUp(_) | Self::BadReply(_) => Duration::from_secs(5),
            _ => Duration::from_secs(1),
        }
    }

    /// Whether the source works but has no key.
    pub fn is_dry(&self) -> bool {
        matches!(self, Self::Dry { .. } | Self::UsedUp(_))
    }

    pub(crate) fn config(cause: impl Into<String>, hint: impl Into<String>) -> Self {
        Self::Config {
            cause: cause.into(),
            hint: hint.into(),
        }
    }

    pub(crate) fn file(verb: &str, path: &Path, error: &io::Error) -> Self {
        let hint = match error.kind() {
            io::ErrorKind::AlreadyExists => "nothing is overwritten: choose another place",
            io::ErrorKind::NotFound => {
                "check the path; in a configuration file it is relative to that file"
            }
            _ => "check the file's owner and mode, and the disk",
        };
        Self::config(format!("cannot {verb} {path:?}: {error}"), hint)
    }
}

/// Makes a key manager's text fit to print: short, escaped, and without the key IDs in `hidden`
/// or any other word that could be a key or an ID.
pub(crate) fn printable(text: &str, hidden: &[&str]) -> String {
    const MOST_CHARS: usize = 160;
    let mut text: String = text.chars().take(4 * MOST_CHARS).collect();
    for id in hidden {
        text = text.replace(id, "…");
    }
    let in_word = |c: char| c.is_ascii_alphanumeric() || "+/=-".contains(c);
    let mut shown = String::new();
    for piece in text.split_inclusive(|c| !in_word(c)) {
        let word = piece.trim_end_matches(|c| !in_word(c));
        let coded = word.len() >= 8 && word.bytes().any(|b| b.is_ascii_digit() || b == b'=');
        shown.push_str(if coded || word.len() >= 16 {
            "…"
        } else {
            word
        });
        shown.push_str(&piece[word.len()..]);
    }
    let mut escaped = shown.trim().escape_debug();
    let mut short: String = escaped.by_ref().take(MOST_CHARS).collect();
    short.extend(escaped.next().map(|_| '…'));
    short
}

#[cfg(test)]
mod tests {
    use super::printable;

    #[test]
    fn foreign_text_is_escaped_shortened_and_redacted() {
        assert_eq!(
            printable("a\x1b[2J\nb\u{202e}", &[]),
            r"a\u{1b}[2J\nb\u{202e}"
        );
        assert_eq!(printable(&"no ".repeat(999), &[]).chars().count(), 161);
        let text = "key BC490419-7D60-487F-ADC1-4DDCC177C139 or k7 (c2VjcmV0IQ==) not found";
        assert_eq!(printable(text, &["k7"]), "key … or … (…) not found");
    }
}
