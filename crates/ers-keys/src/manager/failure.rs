//! Tells apart the ways in which a request to a key manager can get no reply.

use std::{error::Error, io, iter::successors, time::Duration};

use rustls::{AlertDescription, CertificateError};

use crate::{KeyError, error::printable, tls::Rejection};

/// How far a request had come.
#[derive(Clone, Copy, Debug)]
pub(super) enum Stage {
    Resolving,
    Dialling,
    Handshake,
    Exchange,
}

impl Stage {
    /// The error for a request that was still here when its time was up.
    pub(super) fn timed_out(self, endpoint: String, limit: Duration) -> KeyError {
        let cause = format!("nothing answered within {limit:?}");
        match self {
            Self::Resolving => KeyError::UnknownHost { endpoint, cause },
            Self::Dialling => KeyError::NoRoute { endpoint, cause },
            Self::Handshake | Self::Exchange => KeyError::Slow { endpoint, limit },
        }
    }

    /// The error for a request that failed here.
    pub(super) fn failed(self, endpoint: String, error: &(dyn Error + 'static)) -> KeyError {
        use io::ErrorKind::{
            HostUnreachable, NetworkDown, NetworkUnreachable, PermissionDenied, TimedOut,
        };
        let rejection = causes(error).find_map(|cause| match cause.downcast_ref() {
            Some(tls) => Some(explain_tls(tls)),
            None => cause.downcast_ref::<Rejection>().cloned(),
        });
        if let Some(Rejection {
            by_server,
            cause,
            hint,
        }) = rejection
        {
            return match by_server {
                true => KeyError::TlsRefused {
                    endpoint,
                    cause,
                    hint,
                },
                false => KeyError::Tls {
                    endpoint,
                    cause,
                    hint,
                },
            };
        }
        let innermost = causes(error).last().unwrap_or(error);
        let cause = printable(&innermost.to_string(), &[]);
        let unroutable = matches!(
            innermost.downcast_ref().map(io::Error::kind),
            // A firewall on this machine denies permission.
            Some(HostUnreachable | NetworkUnreachable | NetworkDown | TimedOut | PermissionDenied)
        );
        let garbled = error.downcast_ref().is_some_and(hyper::Error::is_parse);
        match self {
            Self::Resolving => KeyError::UnknownHost { endpoint, cause },
            _ if unroutable => KeyError::NoRoute { endpoint, cause },
            Self::Dialling => KeyError::Unreachable { endpoint, cause },
            Self::Handshake => KeyError::TlsRefused {
                endpoint,
                cause: format!("it hung up during the handshake ({cause})"),
                hint: "check that it knows this site's credentials, and that `endpoint` is its \
                       port for TLS",
            },
            Self::Exchange if garbled => KeyError::BadReply("is not HTTP"),
            Self::Exchange => KeyError::HungUp { endpoint, cause },
        }
    }
}

/// An error and all that it wraps. `source` alone would skip what an [`io::Error`] holds.
fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    successors(Some(error), |&error| {
        let wrapped = error.downcast_ref().and_then(io::Error::get_ref);
        wrapped.map(|inner| inner as _).or(error.source())
    })
}

fn explain_tls(error: &rustls::Error) -> Rejection {
    if let rustls::Error::InvalidCertificate(CertificateError::Other(other)) = error
        && let Some(rejection) = other.0.downcast_ref::<Rejection>()
    {
        return rejection.clone();
    }
    let (by_server, cause, hint) = match error {
        rustls::Error::AlertReceived(alert) => (
            true,
            format!("it sent the alert {alert:?}"),
            remedy_for(*alert),
        ),
        rustls::Error::InvalidCertificate(why) => (
            false,
            format!(
                "it does not prove that it holds its certificate ({})",
                printable(&why.to_string(), &[])
            ),
            "check the key manager's certificate and key, and what else may answer at `endpoint`",
        ),
        _ => (
            false,
            printable(&error.to_string(), &[]),
            "check that `endpoint` is the key manager's port for TLS 1.2 or later",
        ),
    };
    Rejection {
        by_server,
        cause,
        hint,
    }
}

fn remedy_for(alert: AlertDescription) -> &'static str {
    match alert {
        AlertDescription::ProtocolVersion => "turn on TLS 1.2 or 1.3 at the key manager",
        AlertDescription::HandshakeFailure | AlertDescription::InsufficientSecurity => {
            "check that it knows this site's client certificate, that it offers ECDHE with AES-GCM \
             or ChaCha20, and that its own key is RSA, P-256, P-384 or Ed25519; if it \
             wants a pre-shared key, set `psk_identity` and `psk_file`"
        }
        AlertDescription::CertificateExpired => {
            "renew this site's client certificate, or set the key manager's clock"
        }
        _ => "check that the key manager knows this site's client certificate, or its authority",
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn each_failure_of_the_network_has_its_own_remedy() {
        use io::ErrorKind::*;
        let failed = |stage: Stage, kind| stage.failed(String::new(), &io::Error::from(kind) as _);
        let late = |stage: Stage| stage.timed_out(String::new(), Duration::from_secs(1));
        let groups = [
            (
                "DNS",
                vec![failed(Stage::Resolving, Other), late(Stage::Resolving)],
            ),
            (
                "routes",
                vec![
                    failed(Stage::Dialling, HostUnreachable),
                    failed(Stage::Dialling, NetworkUnreachable),
                    failed(Stage::Exchange, HostUnreachable),
                    late(Stage::Dialling),
                ],
            ),
            ("runs", vec![failed(Stage::Dialling, ConnectionRefused)]),
            (
                "timeout_ms",
                vec![late(Stage::Handshake), late(Stage::Exchange)],
            ),
            ("credentials", vec![failed(Stage::Handshake, UnexpectedEof)]),
            ("log", vec![failed(Stage::Exchange, ConnectionReset)]),
        ];
        for (word, errors) in &groups {
            for error in errors {
                assert!(error.hint().contains(word), "{error:?}");
            }
        }
        let hints: HashSet<_> = groups.iter().map(|(_, errors)| errors[0].hint()).collect();
        assert_eq!(hints.len(), groups.len());
    }
}
