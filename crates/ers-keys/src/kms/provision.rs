//! The files of a simulated key manager and of its clients.

use std::{
    collections::HashSet,
    fs,
    net::Ipv4Addr,
    path::{Path, PathBuf},
};

use zeroize::Zeroizing;

use super::{KmsConfig, NOTICE, Quirk};
use crate::{
    KeyError, KeysConfig, SaeId, SourceKind,
    files::{self, PUBLIC, SECRET},
    tls::{Authority, PemIdentity},
};

/// Writes `dir/kms.toml`, its certificates in `dir/kms/`, and each member's credentials in
/// `dir/MEMBER/`. Returns each member's `[keys]` table, with paths relative to `dir/MEMBER`.
///
/// The tables suit the quirks: they get numeric SAE IDs, a pin, PKCS#12 or whatever else a
/// quirk calls for. Secrets get mode 0600. If any of the files exists, none is written.
pub fn provision(
    dir: &Path,
    mut config: KmsConfig,
    members: &[&str],
) -> Result<Vec<KeysConfig>, KeyError> {
    check_names(members)?;
    let mut address = config.listen;
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    let mut plan = Plan::default();
    let authority = Authority::new("ERS simulated key manager CA")?;
    let version_1 = config.has(Quirk::Version1Certificates);
    let server = match version_1 {
        true => authority.version_1("kms")?,
        false => authority.server("kms", &[&address.ip().to_string(), "localhost"])?,
    };
    plan.add_identity(&server, &config.certificate, &config.private_key);
    let nameless = authority.server("kms", &[])?;
    if let Some(path) = &config.nameless_identity {
        plan.add(
            path,
            SECRET,
            [nameless.certificate.as_str(), &nameless.private_key].concat(),
        );
    }

    let pre_shared = config.has(Quirk::PreSharedKeys);
    let (mut tables, mut psk_lines) = (Vec::new(), Vec::new());
    for (index, &member) in members.iter().enumerate() {
        let home = Path::new(member);
        let client = match version_1 {
            true => authority.version_1(member)?,
            false => authority.client(member)?,
        };
        let mut table = KeysConfig::default();
        let own = &mut table.defaults;
        own.kind = Some(SourceKind::Etsi014);
        own.endpoint = Some(format!("https://{address}"));
        let number = |index: usize| (index + 1).to_string();
        let id = match config.has(Quirk::NumericSaeIds) {
            true => number(index),
            false => member.to_owned(),
        };
        if pre_shared {
            let mut key = Zeroizing::new([0; 32]);
            files::random(&mut *key)?;
            let digits = Zeroizing::new(hex::encode(key.as_slice()));
            psk_lines.push(Zeroizing::new([&id, ":", &digits, "\n"].concat()));
            plan.add(home.join(PSK), SECRET, [&digits, "\n"].concat());
            (own.psk_identity, own.psk_file) = (Some(id.clone()), Some(PSK.into()));
        } else if config.has(Quirk::Pkcs12Credentials) {
            let mut password = [0; 16];
            files::random(&mut password)?;
            let password = hex::encode(password);
            plan.add(home.join(PKCS12), SECRET, client.pkcs12(&password)?);
            plan.add(home.join(PASSWORD), SECRET, password + "\n");
            (own.pkcs12, own.pkcs12_password_file) = (Some(PKCS12.into()), Some(PASSWORD.into()));
        } else {
            plan.add_identity(&client, &home.join(CERTIFICATE), &home.join(KEY));
            (own.certificate, own.private_key) = (Some(CERTIFICATE.into()), Some(KEY.into()));
        }
        if config.has(Quirk::NamelessCertificate) && !pre_shared {
            own.server_pin = Some(nameless.pin);
        } else if version_1 && !pre_shared {
            own.server_pin = Some(server.pin);
        } else if !pre_shared {
            plan.add(home.join(CA), PUBLIC, authority.certificate());
            own.ca = Some(CA.into());
        }
        own.single_request = config.has(Quirk::DiscardsUnfetched).then_some(true);
        own.take_turns = config.has(Quirk::BlockingPartner).then_some(true);
        if config.has(Quirk::NumericSaeIds) {
            own.sae_id = Some(SaeId(number(index)));
            for (other, &peer) in members
                .iter()
                .enumerate()
                .filter(|&(other, _)| other != index)
            {
                table.peers.entry(peer.to_owned()).or_default().peer_sae_id =
                    Some(SaeId(number(other)));
            }
        }
        config.saes.insert(id, client.pin);
        tables.push(table);
    }

    if pre_shared {
        let lines = Vec::from_iter(psk_lines.iter().map(|line| line.as_str()));
        let path = config
            .psk_file
            .get_or_insert_with(|| "kms/clients.psk".into());
        plan.add(&*path, SECRET, lines.concat());
    }

    config.check()?;
    let text = toml::to_string(&config).map_err(|error| {
        KeyError::config(
            format!("cannot write kms.toml: {error}"),
            "use UTF-8 paths and smaller numbers",
        )
    })?;
    plan.add("kms.toml", PUBLIC, format!("# A {NOTICE}.\n{text}"));
    plan.write(dir)?;
    Ok(tables)
}

const CERTIFICATE: &str = "kms-client.pem";
const KEY: &str = "kms-client.key";
const CA: &str = "kms-ca.pem";
const PKCS12: &str = "kms-client.p12";
const PSK: &str = "kms-client.psk";
const PASSWORD: &str = "kms-client.password";

fn check_names(members: &[&str]) -> Result<(), KeyError> {
    let mut seen = HashSet::new();
    let plain = |name: &str| Path::new(name).file_name() == Some(name.as_ref());
    match members
        .iter()
        .find(|&&name| !plain(name) || !seen.insert(name))
    {
        None => Ok(()),
        Some(name) => Err(KeyError::config(
            format!("the member name {name:?} is repeated or cannot name a directory"),
            "give each member its own plain name",
        )),
    }
}

/// Files to be written all together or not at all.
#[derive(Default)]
struct Plan(Vec<(PathBuf, u32, Zeroizing<Vec<u8>>)>);

impl Plan {
    fn add(&mut self, path: impl Into<PathBuf>, mode: u32, content: impl Into<Vec<u8>>) {
        self.0
            .push((path.into(), mode, Zeroizing::new(content.into())));
    }

    fn add_identity(&mut self, identity: &PemIdentity, certificate: &Path, key: &Path) {
        self.add(certificate, PUBLIC, identity.certificate.as_str());
        self.add(key, SECRET, identity.private_key.as_str());
    }

    fn write(&self, dir: &Path) -> Result<(), KeyError> {
        for (done, (path, mode, content)) in self.0.iter().enumerate() {
            let path = dir.join(path);
            let parent = files::directory_of(&path);
            let written = files::create_dirs(parent, 0o777)
                .map_err(|error| KeyError::file("create", parent, &error))
                .and_then(|()| files::write(&path, *mode, content));
            if written.is_err() {
                for (path, ..) in &self.0[..done] {
                    let _ = fs::remove_file(dir.join(path));
                }
                return written;
            }
        }
        Ok(())
    }
}
