//! The one error shape of the node, its API and its client.

use std::{fmt::Display, io, path::Path};

use ers_core::{Name, OpenError, Refusal, Unfit, store::StoreError, text::Escaped};
use ers_keys::KeyError;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The kind of an [`Error`], for programs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorCode {
    /// The request is malformed or asks for something impossible.
    BadRequest,
    /// The token is missing or wrong, was revoked, or has expired.
    Unauthorized,
    /// The token lacks the route's scope, or the request names a foreign host or origin.
    Forbidden,
    /// There is no such route, entry or document.
    NotFound,
    /// The route does not take this method.
    MethodNotAllowed,
    /// The roster has no such member.
    UnknownMember,
    /// The signature file cannot be read.
    BadSignature,
    /// The documents or their header exceed the roster's limits.
    TooLarge,
    /// The idempotency key belongs to another request.
    KeyReused,
    /// The signature cannot be presented here, or not any more.
    Unpresentable,
    /// The time ran out before a slot was ready. Nothing was signed.
    Undecided,
    /// The node is stopping or not ready, or cannot be reached.
    Unavailable,
    /// A disk is full.
    DiskFull,
    /// The store is damaged, locked or not this member's.
    Store,
    /// A configuration, roster or credential is at fault.
    Config,
    /// Another file or socket operation failed.
    Io,
    /// A code that a later release has added.
    #[serde(other)]
    Other,
}

/// What went wrong and what to do about it. Its text is safe to print.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Error {
    /// The kind.
    pub code: ErrorCode,
    /// The cause.
    pub message: String,
    /// The remedy.
    pub hint: String,
    /// For `undecided`, the members that are awaited.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<String>)]
    pub awaited: Vec<Name>,
    /// Set where the code alone misleads [`Self::needs_operator`].
    #[serde(skip)]
    pub(crate) lasting: Option<bool>,
}

impl Error {
    /// An error whose texts are escaped here.
    pub fn new(code: ErrorCode, message: impl Display, hint: impl Display) -> Self {
        let escape = |text: &dyn Display| Escaped::new(&text.to_string()).to_string();
        Self {
            code,
            message: escape(&message),
            hint: escape(&hint),
            awaited: Vec::new(),
            lasting: None,
        }
    }

    /// Whether a node that stopped with this error will do so again until someone mends the cause.
    /// A full disk, a port or a lock that is taken, and a failed write may pass by themselves.
    pub fn needs_operator(&self) -> bool {
        use ErrorCode::*;
        (self.lasting).unwrap_or(!matches!(
            self.code,
            Io | DiskFull | Unavailable | Undecided
        ))
    }

    /// Marks an error that may pass by itself, whatever its code.
    pub(crate) fn passing(self) -> Self {
        Self {
            lasting: Some(false),
            ..self
        }
    }

    /// A failure to `action` the file at `path`, such as "read" or "create".
    pub fn file(action: &str, path: &Path, error: &io::Error) -> Self {
        let path = Escaped::new(path.as_os_str().as_encoded_bytes());
        Self::io(format_args!("cannot {action} {path}"), error)
    }

    /// A failure of the system while doing `what`.
    pub fn io(what: impl Display, error: &io::Error) -> Self {
        use io::ErrorKind::*;
        let (code, hint) = match error.kind() {
            StorageFull | QuotaExceeded | FileTooLarge => (ErrorCode::DiskFull, DISK_FULL_HINT),
            NotFound => (ErrorCode::Io, "check the path"),
            PermissionDenied => (
                ErrorCode::Io,
                "check the owner and mode, or run as the user who owns it",
            ),
            AlreadyExists => (
                ErrorCode::Io,
                "move it away or choose another name; nothing was overwritten",
            ),
            IsADirectory => (ErrorCode::Io, "name a file, not a directory"),
            AddrInUse => (
                ErrorCode::Io,
                "stop the program that has the port, or choose another",
            ),
            AddrNotAvailable => (ErrorCode::Io, "set `listen` to an address of this machine"),
            _ => (ErrorCode::Io, "mend the cause and try again"),
        };
        let lasts = matches!(
            error.kind(),
            NotFound
                | PermissionDenied
                | AlreadyExists
                | IsADirectory
                | NotADirectory
                | ReadOnlyFilesystem
                | InvalidInput
        );
        Self {
            lasting: lasts.then_some(true),
            ..Self::new(code, format_args!("{what}: {error}"), hint)
        }
    }

    pub(crate) fn bad_request(message: impl Display, hint: impl Display) -> Self {
        Self::new(ErrorCode::BadRequest, message, hint)
    }

    pub(crate) fn stopping() -> Self {
        Self::new(
            ErrorCode::Unavailable,
            "the node is stopping",
            "try again once it runs; its log says why it stopped",
        )
    }

    pub(crate) fn damaged_document() -> Self {
        Self::new(
            ErrorCode::Store,
            "the node's copy of the document is damaged: it cannot be read, or does not match the ledger",
            "try again once the node has fetched it from the others, or get it from another member; check this node's disk",
        )
    }

    pub(crate) fn damaged_store(cause: impl Display) -> Self {
        Self::new(
            ErrorCode::Store,
            format_args!("the store is damaged: {cause}"),
            "nothing was changed; check the disk, then bring back a backup with `ers restore`",
        )
    }
}

const DISK_FULL_HINT: &str = "free some space and try again; nothing that was acknowledged is lost";

// Which database the store uses is no promise.
#[doc(hidden)]
impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        use rusqlite::ErrorCode::*;
        match error.sqlite_error_code() {
            Some(DiskFull) => Self::new(
                ErrorCode::DiskFull,
                "the store's disk is full",
                DISK_FULL_HINT,
            ),
            Some(
                code @ (SystemIoFailure | CannotOpen | ReadOnly | PermissionDenied | DatabaseBusy),
            ) => {
                let error = Self::new(
                    ErrorCode::Store,
                    format_args!("the store cannot be written: {error}"),
                    "check that its disk has free space and that this user may write to it; nothing is lost",
                );
                match code {
                    SystemIoFailure | DatabaseBusy => error.passing(),
                    _ => error,
                }
            }
            _ => Self::damaged_store(error),
        }
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        let StoreError::Io(source) = error else {
            return Self::damaged_store(error);
        };
        match source
            .downcast::<rusqlite::Error>()
            .map_err(|other| other.downcast::<io::Error>())
        {
            Ok(sqlite) => (*sqlite).into(),
            Err(Ok(io)) => Self::io("the store failed", &io),
            Err(Err(other)) => Self::damaged_store(other),
        }
    }
}

impl From<OpenError> for Error {
    fn from(error: OpenError) -> Self {
        let hint = match error {
            OpenError::Store(error) => return error.into(),
            OpenError::RosterChanged(_) => {
                "put the old roster back, or move to the new one with `ers roster adopt`, which voids undecided slots"
            }
            OpenError::NeedsVersion2 => "put the roster of version 2 back; nothing was changed",
            _ => "give each member a `data` directory of its own",
        };
        Self::new(ErrorCode::Store, error, hint)
    }
}

impl From<KeyError> for Error {
    fn from(error: KeyError) -> Self {
        Self::new(ErrorCode::Config, &error, error.hint())
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        let (code, hint) = match refusal {
            Refusal::Unfit(
                Unfit::TooLarge { .. } | Unfit::HeaderTooLarge { .. } | Unfit::DocumentCount,
            ) => (
                ErrorCode::TooLarge,
                "sign fewer or smaller files at a time, or raise the roster's max_document_bytes",
            ),
            Refusal::Unfit(Unfit::OtherNetwork(_) | Unfit::OtherRoster) => (
                ErrorCode::Unpresentable,
                "ask a node of the network on which it was signed",
            ),
            Refusal::NoSuchPresenter => (
                ErrorCode::BadRequest,
                "name another member as the presenter",
            ),
            Refusal::KeyReused => (
                ErrorCode::KeyReused,
                "use a new idempotency key for each new request",
            ),
            Refusal::NotPresenter => (ErrorCode::Unpresentable, "ask the presenter's node"),
            Refusal::Shared => (
                ErrorCode::Unpresentable,
                "wait for its verdict, or ask the signer to sign again without sharing",
            ),
            Refusal::Damaged => (
                ErrorCode::Store,
                "check this node's disk, and repeat the request; nothing was signed or judged",
            ),
            Refusal::Expired(_) => (
                ErrorCode::Unpresentable,
                "if this node's clock is right, ask another member for its verdict, or the signer to sign again",
            ),
            Refusal::UnknownSlot | Refusal::Void => (
                ErrorCode::Unpresentable,
                "ask another member for its verdict, or the signer to sign again",
            ),
            Refusal::Busy => (
                ErrorCode::Unavailable,
                "try again; `ers status` shows who is awaited",
            ),
            _ => (ErrorCode::BadRequest, "correct the request"),
        };
        Self::new(code, refusal, hint)
    }
}
