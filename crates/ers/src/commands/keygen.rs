//! `ers keygen`.

use std::{
    fs::File,
    io::{self, Read},
    path::PathBuf,
};

use ers_core::Name;
use ers_keys::keyfile::{self, OsEntropy};
use ers_node::Error;
use zeroize::Zeroizing;

use crate::{
    Result,
    cli::Context,
    files::shown,
    output::Exit,
    units::{counted, grouped, parse_bits},
};

/// It writes A-B.keys for A and B-A.keys for B. Whoever reads either file has all its unused key.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The member at one end of the link
    a: Name,
    /// The member at the other end
    b: Name,
    /// The size of each file, for both directions together; without a unit such as MB it counts bits
    #[arg(long, default_value = "64MiB", value_parser = Size::parse)]
    size: Size,
    /// The directory to write in
    #[arg(long, default_value = ".")]
    dir: PathBuf,
    /// A hardware random generator, or a file of its output, to mix into the operating system's
    #[arg(long, value_name = "FILE")]
    entropy: Option<PathBuf>,
}

/// A size, and how it was written.
#[derive(Clone)]
struct Size {
    bits: u64,
    text: String,
}

impl Size {
    fn parse(text: &str) -> Result<Self, String> {
        let (bits, text) = (parse_bits(text)?, text.trim().to_owned());
        Ok(Self { bits, text })
    }

    /// `dd`, `truncate` and their users take `64M` for bytes.
    fn warning(&self) -> Option<String> {
        let (text, lower) = (&self.text, self.text.to_ascii_lowercase());
        if text.ends_with('B') || lower.contains("bit") || lower.contains("byte") {
            return None;
        }
        let (stem, bytes) = (text.trim_end_matches('b'), counted(self.bits / 8, "byte"));
        Some(format!(
            "--size {text} counts bits, which makes {bytes}; \
             write {stem}B for bytes, or {stem}bit if bits are meant"
        ))
    }
}

/// The operating system's randomness, XORed with another source's if there is one.
struct Mixed(Option<File>);

impl Read for Mixed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        OsEntropy.read_exact(buffer)?;
        if let Some(source) = &mut self.0 {
            let mut more = Zeroizing::new(vec![0; buffer.len()]);
            source.read_exact(&mut more)?;
            for (byte, other) in buffer.iter_mut().zip(more.iter()) {
                *byte ^= other;
            }
        }
        Ok(buffer.len())
    }
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    let (out, a, b) = (&context.out, &args.a, &args.b);
    let open = |path: &PathBuf| File::open(path).map_err(|error| Error::file("read", path, &error));
    let entropy = Mixed(args.entropy.as_ref().map(open).transpose()?);
    let path = |own, peer| args.dir.join(format!("{own}-{peer}.keys"));
    let (for_a, for_b, bytes) = (path(a, b), path(b, a), args.size.bits / 8);
    if let Some(warning) = args.size.warning() {
        out.warn(warning);
    }

    let bar = out.progress(Some(bytes), "writing key");
    let written = keyfile::generate(
        [&for_a, &for_b],
        [a.as_str(), b.as_str()],
        bytes,
        bar.wrap_read(entropy),
    );
    bar.finish_and_clear();
    written?;
    let key_bytes = keyfile::rounded(bytes);

    out.json(&serde_json::json!({
        "files": { a.as_str(): for_a.to_string_lossy(), b.as_str(): for_b.to_string_lossy() },
        "key_bytes": key_bytes,
    }));
    out.line(format_args!(
        "Wrote {} for {a} and {} for {b}, each with {} of key ({} bits).\n\
         Move each to its site on a medium that you trust, and keep no copy.",
        shown(&for_a),
        shown(&for_b),
        counted(key_bytes, "byte"),
        grouped(8 * key_bytes)
    ));
    if args.entropy.is_none() {
        out.warn(
            "the operating system's generator is only computationally secure; \
             mix in a hardware generator with --entropy",
        );
    }
    Ok(Exit::Success)
}
