//! `ers identity`.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use ers_core::{Address, Member, Name};
use ers_keys::tls;
use ers_node::{Config, Error};

use super::roster::entry;
use crate::{
    Result,
    cli::Context,
    files::{shown, write_new},
    output::{Exit, Output},
    usage,
};

const CONFIG: &str = "node.toml";

/// Run it on the site's own machine. Only the member entry, NAME.member.toml, is for others.
#[derive(clap::Args)]
pub(crate) struct Args {
    /// The site's directory; no file in it is overwritten
    dir: PathBuf,
    /// What the other members call this site
    #[arg(long, required_unless_present = "renew")]
    name: Option<Name>,
    /// Where the other members reach this site's node
    #[arg(long, value_name = "HOST:PORT", required_unless_present = "renew")]
    address: Option<Address>,
    /// Where the node keeps its store and API token [default: DIR]
    #[arg(long, value_name = "STATE_DIR")]
    state: Option<PathBuf>,
    /// Make a new key, certificate and entry for the member in DIR, beside the present ones
    #[arg(long, conflicts_with_all = ["name", "state"])]
    renew: bool,
}

pub(crate) fn run(args: Args, context: &Context) -> Result<Exit> {
    match (args.name, args.address) {
        (Some(name), Some(address)) => create(
            &args.dir,
            name,
            address,
            args.state.as_deref(),
            &context.out,
        ),
        (_, address) => renew(&args.dir, address, &context.out),
    }?;
    Ok(Exit::Success)
}

fn create(
    dir: &Path,
    name: Name,
    address: Address,
    state: Option<&Path>,
    out: &Output,
) -> Result<()> {
    let (files, config) = (Files::new(dir, &name, ""), dir.join(CONFIG));
    let text = configuration(&name, state)?;
    if let Some(path) = files.paths().into_iter().chain([&config]).find(is_taken) {
        return Err(usage(
            format_args!("{} exists", shown(path)),
            "keys and configurations are never overwritten; name another directory, \
             or make a new certificate for this member with --renew",
        ));
    }
    let made = ers_keys::files::create_dirs(dir, 0o700);
    made.map_err(|error| Error::file("create", dir, &error))?;
    let member = files.write(name, address)?;
    write_new(&config, text.as_bytes()).inspect_err(|_| files.remove())?;

    files.report(&member, &config, out);
    out.line(format_args!(
        "Then fill in [keys] in {}, and put the roster beside it.",
        shown(&config)
    ));
    Ok(())
}

fn renew(dir: &Path, address: Option<Address>, out: &Output) -> Result<()> {
    let path = dir.join(CONFIG);
    let config = Config::load(&path)?;
    let old = &config.roster().members()[config.member(&config.file().member)?.index()];
    let files = Files::next(dir, &old.name);
    let address = address.unwrap_or_else(|| old.address.clone());
    files.report(&files.write(old.name.clone(), address)?, &path, out);
    let [certificate, key] = [&files.certificate, &files.private_key]
        .map(|file| shown(file.file_name().unwrap_or_default().as_ref()));
    out.line(format_args!(
        "With the new roster in place, set these at the top of {} and restart the node:\n\n\
         certificate = \"{certificate}\"\nprivate_key = \"{key}\"\n\n\
         That stops signing until every site has the new roster. Under roster version 2, \
         `ers site renew` does not.",
        shown(&path)
    ));
    Ok(())
}

/// A dangling link counts too.
fn is_taken(path: &&PathBuf) -> bool {
    path.symlink_metadata().is_ok()
}

/// The commented `node.toml`.
fn configuration(name: &Name, state: Option<&Path>) -> Result<String> {
    let state = match state {
        Some(dir) => std::path::absolute(dir).map_err(|error| Error::file("use", dir, &error))?,
        None => PathBuf::new(),
    };
    let Some(state) = state.to_str().map(Path::new) else {
        let error = io::Error::other("a path in the configuration must be UTF-8");
        return Err(Error::file("use", &state, &error));
    };
    let quoted = |text: &str| toml::Value::from(text).to_string();
    let within = |file| quoted(&state.join(file).to_string_lossy());
    Ok(include_str!("node.toml")
        .replace("@MEMBER@", &quoted(name.as_str()))
        .replace("@DATA@", &within("data"))
        .replace("@TOKEN@", &within("api.token")))
}

/// The files of one identity.
pub(super) struct Files {
    pub(super) certificate: PathBuf,
    pub(super) private_key: PathBuf,
    pub(super) entry: PathBuf,
}

impl Files {
    fn new(dir: &Path, name: &Name, suffix: &str) -> Self {
        Self {
            certificate: dir.join(format!("node{suffix}.crt")),
            private_key: dir.join(format!("node{suffix}.key")),
            entry: dir.join(format!("{name}{suffix}.member.toml")),
        }
    }

    /// Those with the first number of which no file exists.
    pub(super) fn next(dir: &Path, name: &Name) -> Self {
        let mut number = 2;
        loop {
            let files = Self::new(dir, name, &format!("-{number}"));
            if !files.paths().iter().any(is_taken) {
                return files;
            }
            number += 1;
        }
    }

    fn paths(&self) -> [&PathBuf; 3] {
        [&self.private_key, &self.certificate, &self.entry]
    }

    /// Writes all three files or none.
    pub(super) fn write(&self, name: Name, address: Address) -> Result<Member> {
        let identity = tls::self_signed(name.as_str())?;
        let member = Member::new(name, address, identity.pin.into());
        write_new(&self.entry, entry::to_toml(&member).as_bytes())?;
        let written = identity.write(&self.certificate, &self.private_key);
        written.inspect_err(|_| _ = fs::remove_file(&self.entry))?;
        Ok(member)
    }

    pub(super) fn remove(&self) {
        for path in self.paths() {
            _ = fs::remove_file(path);
        }
    }

    fn report(&self, member: &Member, config: &Path, out: &Output) {
        out.json(&serde_json::json!({
            "member": member,
            "entry": self.entry.to_string_lossy(),
            "certificate": self.certificate.to_string_lossy(),
            "private_key": self.private_key.to_string_lossy(),
            "config": config.to_string_lossy(),
        }));
        out.line(format_args!(
            "Made a certificate for {}: {}\nIts key, {}, stays at this site.\n\n\
             Send {} to whoever assembles the roster.",
            member.name,
            member.certificate,
            shown(&self.private_key),
            shown(&self.entry),
        ));
    }
}
