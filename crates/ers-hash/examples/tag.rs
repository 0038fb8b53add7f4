//! Prints one hexadecimal tag for each JSON line, so that another implementation can check itself.
//!
//! Reads the files named as arguments, or else standard input. The first bad line ends the run
//! with exit status 2. `docs/hashing.md` gives the formats.

mod known_answers;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::process::ExitCode;

use ers_hash::Backend;

fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(cause) => {
            eprintln!("error: {cause}");
            ExitCode::from(2)
        }
    }
}

fn run() -> Result<(), String> {
    Backend::from_env().map_err(|cause| cause.to_string())?;
    let paths: Vec<_> = std::env::args_os().skip(1).collect();
    if paths.is_empty() {
        return print_tags("standard input", io::stdin().lock());
    }
    paths.iter().try_for_each(|path| {
        let file = File::open(path).map_err(|cause| {
            format!("cannot open {path:?}: {cause}; name files of JSON lines, or pipe the lines in")
        })?;
        print_tags(&format!("{path:?}"), BufReader::new(file))
    })
}

fn print_tags(source: &str, input: impl BufRead) -> Result<(), String> {
    for (number, line) in (1u64..).zip(input.lines()) {
        let locate = |cause: String| format!("{source}, line {number}: {cause}");
        let line = line.map_err(|cause| locate(cause.to_string()))?;
        if line.trim().is_empty() {
            continue;
        }
        match writeln!(
            io::stdout(),
            "{}",
            known_answers::tag(&line).map_err(locate)?
        ) {
            Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => break,
            written => written.map_err(|cause| format!("cannot print the tag: {cause}"))?,
        }
    }
    Ok(())
}
