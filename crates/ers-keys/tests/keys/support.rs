//! A simulator on a free port, and helpers for both ends of a link.

use std::{
    fs,
    net::SocketAddr,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use ers_core::key::{Demand, Key, KeyTicket};
use ers_keys::{
    KeyError, KeySource, KeysConfig, SourceConfig,
    kms::{self, Kms, KmsConfig, Quirk},
};
use tempfile::TempDir;
use tokio::{sync::oneshot, task::JoinHandle};

pub(crate) type Source = Arc<dyn KeySource>;

pub(crate) const MEMBERS: [&str; 3] = ["alice", "bob", "carol & co"];

pub(crate) struct Network {
    pub(crate) dir: TempDir,
    pub(crate) address: SocketAddr,
    pub(crate) tables: Vec<KeysConfig>,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Network {
    /// A network whose members' tables suit the settings.
    pub(crate) async fn start(adjust: impl FnOnce(&mut KmsConfig)) -> Self {
        let dir = TempDir::new().unwrap();
        let address = any_port();
        let mut config = KmsConfig::new(address);
        adjust(&mut config);
        let tables = kms::provision(dir.path(), config, &MEMBERS).unwrap();
        let mut network = Self {
            dir,
            address,
            tables,
            running: None,
        };
        network.restart(|_| {}).await;
        network
    }

    /// A network whose members were set up without knowing of the quirks.
    pub(crate) async fn surprised_by(quirks: &[Quirk]) -> Self {
        let mut network = Self::start(|_| {}).await;
        network
            .restart(|config| config.quirks = quirks.to_vec())
            .await;
        network
    }

    pub(crate) async fn stop(&mut self) {
        if let Some((stop, task)) = self.running.take() {
            drop(stop);
            task.await.unwrap();
        }
    }

    pub(crate) async fn restart(&mut self, adjust: impl FnOnce(&mut KmsConfig)) {
        self.stop().await;
        let mut config = KmsConfig::load(&self.dir.path().join("kms.toml")).unwrap();
        config.listen = self.address;
        adjust(&mut config);
        let kms = Kms::bind(config, self.dir.path()).await.unwrap();
        self.address = kms.local_addr();
        let endpoint = format!("https://{}", self.address);
        self.configure(|table| table.endpoint = Some(endpoint.clone()));
        let (stop, stopped) = oneshot::channel();
        self.running = Some((stop, tokio::spawn(kms.serve(async { drop(stopped.await) }))));
    }

    pub(crate) fn configure(&mut self, adjust: impl Fn(&mut SourceConfig)) {
        self.tables
            .iter_mut()
            .for_each(|table| adjust(&mut table.defaults));
    }

    pub(crate) fn home(&self, member: usize) -> PathBuf {
        self.dir.path().join(MEMBERS[member])
    }

    /// A member's sources, in the order of the other members.
    pub(crate) fn open(&self, member: usize) -> Vec<Source> {
        let peers: Vec<_> = MEMBERS
            .into_iter()
            .filter(|&name| name != MEMBERS[member])
            .collect();
        self.tables[member]
            .open(&self.home(member), MEMBERS[member], &peers)
            .unwrap()
    }

    /// Both ends of the link between the first two members.
    pub(crate) fn link(&self) -> (Source, Source) {
        (self.open(0).remove(0), self.open(1).remove(0))
    }
}

pub(crate) fn any_port() -> SocketAddr {
    ([127, 0, 0, 1], 0).into()
}

pub(crate) fn demand(least_bytes: u32, most_bytes: u32) -> Demand {
    Demand {
        least_bytes,
        most_bytes,
    }
}

pub(crate) fn ticket(id: &str, bytes: u32) -> KeyTicket {
    KeyTicket {
        id: id.to_owned().try_into().unwrap(),
        bytes,
    }
}

pub(crate) fn tickets(keys: &[Key]) -> Vec<KeyTicket> {
    keys.iter().map(Key::ticket).collect()
}

pub(crate) fn bytes(keys: &[Key]) -> Vec<u8> {
    keys.iter().flat_map(Key::expose).copied().collect()
}

/// Draws at one end and fetches at the other, and checks that both have the same keys.
pub(crate) async fn share(
    master: &Source,
    slave: &Source,
    demand: Demand,
) -> Result<Vec<Key>, KeyError> {
    let drawn = master.draw(demand).await?;
    let fetched = slave.fetch(&tickets(&drawn)).await?;
    assert_eq!(tickets(&drawn), tickets(&fetched));
    assert!(bytes(&drawn) == bytes(&fetched));
    assert!(bytes(&drawn).len() >= demand.least_bytes as usize);
    Ok(drawn)
}

/// Checks that `result` is an error whose cause or hint says `words`.
#[track_caller]
pub(crate) fn fails<T>(result: Result<T, KeyError>, words: &str) -> KeyError {
    let Err(error) = result else {
        panic!("expected an error that says {words:?}")
    };
    let text = format!("{error}; {}", error.hint());
    assert!(text.contains(words), "{text:?} does not say {words:?}");
    assert!(!error.hint().is_empty() && !text.contains(char::is_control));
    error
}

pub(crate) fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/fixtures")
        .join(name)
}

pub(crate) fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}
