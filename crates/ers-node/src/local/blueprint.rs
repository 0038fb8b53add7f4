//! The files of a network on the loopback interface.

use std::{
    fmt::Display,
    fs::File,
    io::Write,
    net::{Ipv4Addr, SocketAddr},
    num::NonZeroU32,
    path::Path,
};

use ers_core::{Entropy, Member, Roster, RosterVersion, Terms};
use ers_keys::{
    files,
    kms::{self, KmsConfig},
    tls,
};

use crate::{ConfigFile, Error, ErrorCode, KeyRate, entropy::SystemEntropy};

/// A network that is yet to be written. Its members are `p0`, `p1` and so on.
pub struct Blueprint {
    /// The members besides `p0`.
    pub receivers: u8,
    /// The roster's terms.
    pub terms: Terms,
    /// The roster's version.
    pub version: RosterVersion,
    /// The bits a second that each link makes, if they are limited.
    pub key_rate: Option<u64>,
    /// Whether the nodes' limits are lifted, as if key cost nothing.
    pub lifted: bool,
}

impl Blueprint {
    /// The key manager's port, and two for each node.
    pub fn ports(&self) -> u16 {
        1 + 2 * (u16::from(self.receivers) + 1)
    }

    /// Writes `kms.toml`, `roster.toml` and a directory for each member into `dir`. The ports
    /// from `base_port` on must end by 65535. `adjust` sees each node's file.
    pub fn write(
        &self,
        dir: &Path,
        base_port: u16,
        adjust: impl Fn(&mut ConfigFile),
    ) -> Result<Roster, Error> {
        let loopback = |offset: u16| SocketAddr::from((Ipv4Addr::LOCALHOST, base_port + offset));
        let names = Vec::from_iter((0..=self.receivers).map(|index| format!("p{index}")));
        for name in &names {
            let made = files::create_dirs(&dir.join(name), 0o700);
            made.map_err(|error| Error::file("create", dir, &error))?;
        }
        let mut manager = KmsConfig::new(loopback(0));
        // A limited link starts with enough to come up, so that the limit shows in signing.
        (manager.key_rate, manager.initial_bits) =
            (self.key_rate, self.key_rate.map_or(0, |_| 16_384));
        let clients = Vec::from_iter(names.iter().map(String::as_str));
        let keys = kms::provision(dir, manager, &clients)?;

        let mut members = Vec::new();
        for ((name, keys), index) in names.iter().zip(keys).zip(0..) {
            let home = dir.join(name);
            let mut file = ConfigFile::new(name.parse().map_err(internal)?, keys);
            (file.roster, file.api.listen) = ("../roster.toml".into(), loopback(2 + 2 * index));
            if self.lifted {
                file.limits.reserve_bits = Some(1 << 19);
                file.limits.presentations_per_second = NonZeroU32::new(100_000);
            } else {
                file.limits.key_rate = self.key_rate.map(KeyRate::new);
            }
            adjust(&mut file);
            let identity = tls::self_signed(name)?;
            identity.write(&home.join(&file.certificate), &home.join(&file.private_key))?;
            let text = toml::to_string(&file).map_err(internal)?;
            write_new(&home.join("node.toml"), &text)?;
            let address = loopback(1 + 2 * index).to_string().parse();
            let address = address.map_err(internal)?;
            members.push(Member::new(file.member, address, identity.pin.into()));
        }
        // A name of its own tells this network's signatures from another's.
        let mut random = [0; 4];
        SystemEntropy::open(None)?
            .fill(&mut random)
            .map_err(internal)?;
        let network = format!("local-{}", hex::encode(random));
        let network = network.parse().map_err(internal)?;
        let roster = Roster::new(network, self.terms, members).map_err(|error| {
            Error::bad_request(error, "change the terms or the number of members")
        })?;
        let roster = roster.with_version(self.version);
        write_new(&dir.join("roster.toml"), &roster.to_toml())?;
        Ok(roster)
    }
}

fn write_new(path: &Path, text: &str) -> Result<(), Error> {
    let written = File::create_new(path).and_then(|mut file| {
        file.write_all(text.as_bytes())?;
        files::sync_new(&file, path)
    });
    written.map_err(|error| Error::file("write", path, &error))
}

fn internal(error: impl Display) -> Error {
    Error::new(
        ErrorCode::Config,
        format_args!("cannot make the network's files: {error}"),
        "report this",
    )
}
