//! Signs a file at p0, presents it at p1 and awaits p2's verdict.
//!
//! ```text
//! ers init net && ers up net &
//! cargo run -p ers-node --example sign_and_verify -- net README.md
//! ```

use std::{env, error::Error, path::PathBuf};

use ers_core::Envelope;
use ers_node::{
    Client, Config, Upload,
    api::{SignOptions, Verdict, VerifyOptions},
};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<PathBuf> = env::args_os().skip(1).map(PathBuf::from).collect();
    let [network, file] = &arguments[..] else {
        return Err("usage: sign_and_verify NETWORK-DIRECTORY FILE".into());
    };
    let node = |member| Client::new(&Config::load(&network.join(member).join("node.toml"))?);

    let mut options = SignOptions::new("p1".parse()?);
    options.comment = Some("from Rust".to_owned());
    let signed = node("p0")?.sign(&options, vec![Upload::file(file)]).await?;
    println!("p0 signed with the slot {}", signed.info.slot);

    // The signature file and the document may reach the presenter's site in any way.
    let signature = Envelope::parse(signed.signature.as_bytes())?;
    let options = VerifyOptions::new("p0".parse()?);
    let outcome = node("p1")?
        .present(&options, &signature, vec![Upload::file(file)])
        .await?;
    println!("p1 presented it: {}", outcome.verdict);

    let outcome = node("p2")?.verdict(&signature.header.slot, 30.0).await?;
    println!("p2 found it {}", outcome.verdict);
    match outcome.verdict {
        Verdict::Valid => Ok(()),
        _ => Err(outcome.waiting.detail.unwrap_or_default().into()),
    }
}
