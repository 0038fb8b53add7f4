//! What a command prints. Results go to standard output, and everything else to standard error.

use std::{
    fmt::Display,
    io::{self, IsTerminal, Write},
    process::ExitCode,
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use anstyle::{AnsiColor, Style};
use ers_node::{Error, ErrorCode, api::ErrorBody};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

use crate::Result;

pub(crate) const GOOD: Style = AnsiColor::Green.on_default().bold();
pub(crate) const BAD: Style = AnsiColor::Red.on_default().bold();
pub(crate) const UNSURE: Style = AnsiColor::Yellow.on_default().bold();

/// How a command ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exit {
    Success = 0,
    /// The answer is no: a signature is invalid, or a check has failed.
    Negative = 1,
    Error = 2,
    Undecided = 3,
    Interrupted = 130,
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        (exit as u8).into()
    }
}

/// `text` in a style. Styles are dropped unless the output is a terminal and NO_COLOR is unset.
pub(crate) fn styled(style: Style, text: impl Display) -> String {
    format!("{style}{text}{style:#}")
}

pub(crate) struct Output {
    json: bool,
    quiet: bool,
    /// Whether the one JSON object has been printed.
    answered: AtomicBool,
    /// Whether standard output carries a file, so that lines for people must go elsewhere.
    taken: AtomicBool,
    failure: OnceLock<io::Error>,
}

impl Output {
    pub(crate) fn new(json: bool, quiet: bool) -> Self {
        Self {
            json,
            quiet,
            answered: AtomicBool::new(false),
            taken: AtomicBool::new(false),
            failure: OnceLock::new(),
        }
    }

    pub(crate) fn is_json(&self) -> bool {
        self.json
    }

    pub(crate) fn log_style(&self) -> ersd::logging::Style {
        ersd::logging::Style {
            json: self.json,
            quiet: self.quiet,
        }
    }

    /// Whether standard output takes no more, so that a command that streams can stop.
    pub(crate) fn is_closed(&self) -> bool {
        self.failure.get().is_some()
    }

    /// A line of the result for people. Other parties' text in it must have been escaped.
    pub(crate) fn line(&self, text: impl Display) {
        if !self.quiet {
            self.row(text);
        }
    }

    /// A line of a listing that was asked for, which -q does not hold back.
    pub(crate) fn row(&self, text: impl Display) {
        if self.taken.load(Ordering::Relaxed) {
            self.note(text);
        } else if !self.json {
            self.check(writeln!(anstream::stdout(), "{text}"));
        }
    }

    /// Keeps standard output for [`Self::data`] alone.
    pub(crate) fn reserve_for_data(&self) {
        self.taken.store(!self.json, Ordering::Relaxed);
    }

    /// Bytes that were asked for, such as a signature file, exactly as they are.
    pub(crate) fn data(&self, bytes: &[u8]) {
        let mut stdout = io::stdout().lock();
        self.check(stdout.write_all(bytes).and_then(|()| stdout.flush()));
    }

    /// The result for programs, on one line, if `--json` was given.
    pub(crate) fn json(&self, value: &impl Serialize) {
        if self.json {
            self.answered.store(true, Ordering::Relaxed);
            match serde_json::to_string(value) {
                Ok(text) => self.data(format!("{}\n", ascii_only(&text)).as_bytes()),
                Err(error) => self.check(Err(error.into())),
            }
        }
    }

    /// A remark on how the work is going.
    pub(crate) fn note(&self, text: impl Display) {
        if !self.quiet {
            _ = writeln!(anstream::stderr(), "{text}");
        }
    }

    /// Something that the user must see even when quiet.
    pub(crate) fn warn(&self, text: impl Display) {
        _ = writeln!(anstream::stderr(), "{} {text}", styled(UNSURE, "warning:"));
    }

    /// An error that does not end the command, or its hint.
    pub(crate) fn complain(&self, text: impl Display) {
        _ = writeln!(anstream::stderr(), "{text}");
    }

    /// A bar over so many bytes, or else a spinner. It shows only on a terminal, and clears itself.
    pub(crate) fn progress(&self, bytes: Option<u64>, message: &'static str) -> ProgressBar {
        match bytes {
            Some(bytes) => self.bar(
                ProgressBar::new(bytes),
                "{spinner} {msg} [{bar:30}] {bytes}/{total_bytes} {elapsed}",
                message,
            ),
            None => self.bar(
                ProgressBar::new_spinner(),
                "{spinner} {msg} {elapsed}",
                message,
            ),
        }
    }

    /// The same over a number of `things` that is not known yet.
    pub(crate) fn count(&self, message: &'static str, things: &str) -> ProgressBar {
        let template =
            format!("{{spinner}} {{msg}} [{{bar:30}}] {{pos}}/{{len}} {things} {{elapsed}}");
        self.bar(ProgressBar::no_length(), &template, message)
    }

    fn bar(&self, bar: ProgressBar, template: &str, message: &'static str) -> ProgressBar {
        if self.quiet || !io::stderr().is_terminal() {
            return ProgressBar::hidden();
        }
        let style =
            ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = bar
            .with_style(style.progress_chars("=> "))
            .with_message(message)
            .with_finish(ProgressFinish::AndClear);
        bar.enable_steady_tick(Duration::from_millis(120));
        bar
    }

    pub(crate) fn json_error(&self, error: &Error) {
        #[derive(Serialize)]
        struct Failed {
            #[serde(skip_serializing_if = "Option::is_none")]
            verdict: Option<ers_node::api::Verdict>,
            #[serde(flatten)]
            body: ErrorBody,
        }
        if !self.answered.load(Ordering::Relaxed) {
            let verdict =
                (error.code == ErrorCode::Undecided).then_some(ers_node::api::Verdict::Undecided);
            self.json(&Failed {
                verdict,
                body: ErrorBody {
                    error: error.clone(),
                },
            });
        }
    }

    /// Reports a command's error. A reader that has left is none, and changes no exit status.
    pub(crate) fn finish(&self, result: Result<Exit>) -> Exit {
        let lost = self
            .failure
            .get()
            .filter(|error| error.kind() != io::ErrorKind::BrokenPipe);
        let error = match (result, lost) {
            (Ok(exit), None) => return exit,
            (Ok(_), Some(error)) => Error::io("cannot write to standard output", error),
            (Err(error), _) => error,
        };
        self.json_error(&error);
        let (label, exit) = match error.code {
            ErrorCode::Undecided => (styled(UNSURE, "undecided:"), Exit::Undecided),
            _ => (styled(BAD, "error:"), Exit::Error),
        };
        _ = writeln!(
            anstream::stderr(),
            "{label} {}\nhint: {}",
            error.message,
            error.hint
        );
        exit
    }

    fn check(&self, result: io::Result<()>) {
        if let Err(error) = result {
            _ = self.failure.set(error);
        }
    }
}

/// JSON escapes only some of the characters that can steer a terminal, so this escapes the rest.
fn ascii_only(json: &str) -> String {
    let escape = |unit: u16| match u8::try_from(unit) {
        Ok(byte @ ..0x7f) => char::from(byte).to_string(),
        _ => format!("\\u{unit:04x}"),
    };
    if json.bytes().all(|byte| byte < 0x7f) {
        json.to_owned()
    } else {
        json.encode_utf16().map(escape).collect()
    }
}
