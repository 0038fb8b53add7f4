//! Writes each target's well-formed samples into its corpus.

use std::{fs, io, path::Path};

fn main() -> io::Result<()> {
    for (target, samples) in [
        ("records", ers_fuzz::records::samples()),
        ("messages", ers_fuzz::messages::samples()),
        ("signature_file", ers_fuzz::signature_file::samples()),
        ("roster", ers_fuzz::roster::samples()),
    ] {
        let corpus = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("corpus")
            .join(target);
        fs::create_dir_all(&corpus)?;
        for (index, sample) in samples.iter().enumerate() {
            fs::write(corpus.join(format!("sample-{index}")), sample)?;
        }
    }
    Ok(())
}
