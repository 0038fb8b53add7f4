//! What a link's source was opened from, so that a reload can tell what has changed.

use std::path::Path;

use super::{KeysConfig, SourceConfig, SourceKind};
use crate::{files, tls::Pin};

/// One link's settings and credentials at one moment. It holds no secret.
#[derive(Clone, PartialEq, Eq)]
pub struct SourceSnapshot {
    /// The settings that say whose key this is, and how it is asked for.
    source: SourceConfig,
    /// Those by which each side proves who it is.
    credentials: SourceConfig,
    /// The digest of each file that they name, if it could be read.
    digests: Vec<Option<Pin>>,
}

impl SourceSnapshot {
    /// Whether `other` is the same source, at most with other credentials.
    pub fn is_same_source(&self, other: &Self) -> bool {
        self.source == other.source
    }
}

impl KeysConfig {
    /// The link to `peer` as it is set up now. This reads the credentials' files.
    pub fn snapshot(&self, base_dir: &Path, peer: &str) -> SourceSnapshot {
        let mut source = self.for_peer(peer);
        if source.kind == Some(SourceKind::File) {
            // A key file takes nothing from the key manager's settings, which it inherits.
            source = SourceConfig {
                kind: source.kind,
                file: source.file,
                ..SourceConfig::default()
            };
        }
        let credentials = SourceConfig {
            certificate: source.certificate.take(),
            private_key: source.private_key.take(),
            pkcs12: source.pkcs12.take(),
            pkcs12_password_file: source.pkcs12_password_file.take(),
            ca: source.ca.take(),
            server_pin: source.server_pin.take(),
            psk_identity: source.psk_identity.take(),
            psk_file: source.psk_file.take(),
            ..SourceConfig::default()
        };
        let paths = [
            &credentials.certificate,
            &credentials.private_key,
            &credentials.pkcs12,
            &credentials.pkcs12_password_file,
            &credentials.ca,
            &credentials.psk_file,
        ];
        let digests = paths.into_iter().flatten().map(|path| {
            let bytes = files::read_small(&base_dir.join(path)).ok()?;
            Some(Pin::of(&bytes))
        });
        SourceSnapshot {
            source,
            digests: digests.collect(),
            credentials,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_change_only_the_links_that_use_them() {
        let dir = tempfile::tempdir().unwrap();
        let snapshots = |endpoint: &str, authority: &str| {
            std::fs::write(dir.path().join("ca.pem"), authority).unwrap();
            let text = format!(
                "endpoint = '{endpoint}'\nca = 'ca.pem'\npeers.b = {{ kind = 'file', file = 'b' }}"
            );
            let keys: KeysConfig = toml::from_str(&text).unwrap();
            ["a", "b"].map(|peer| keys.snapshot(dir.path(), peer))
        };
        let [manager, file] = snapshots("https://one", "old");
        assert!(snapshots("https://one", "old")[0] == manager);
        let renewed = snapshots("https://one", "new");
        assert!(renewed[0] != manager && renewed[0].is_same_source(&manager));
        let moved = snapshots("https://two", "old");
        assert!(!moved[0].is_same_source(&manager));
        assert!(renewed[1] == file && moved[1] == file);
    }
}
