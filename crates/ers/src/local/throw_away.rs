//! A network in a temporary directory, on free ports.

use std::{
    io,
    net::{SocketAddr, TcpListener, UdpSocket},
    path::PathBuf,
    time::Duration,
};

use ers_node::{Config, ConfigFile, Error, local::ports};
use tempfile::TempDir;

use super::{Clients, Layout, Network, Shape, relay::Relay};
use crate::Result;

/// How a throw-away network runs.
#[derive(Default)]
pub(crate) struct Conditions {
    /// What every link takes each way.
    pub(crate) delay: Duration,
    /// The `ers` that runs the nodes, if not this one.
    pub(crate) program: Option<PathBuf>,
}

pub(crate) struct ThrowAway {
    network: Network,
    pub(crate) layout: Layout,
    _relay: Option<Relay>,
    _dir: TempDir,
    _claims: Vec<UdpSocket>,
}

impl ThrowAway {
    pub(crate) fn start(
        shape: &Shape,
        conditions: &Conditions,
        adjust: impl Fn(&mut ConfigFile),
    ) -> Result<Self> {
        let dir = tempfile::Builder::new().prefix("ers-").tempdir();
        let dir = dir.map_err(|error| Error::file("write in", &std::env::temp_dir(), &error))?;
        // A relay takes a node's address in the roster, and the node listens in a second block.
        let (delayed, block) = (!conditions.delay.is_zero(), shape.blueprint().ports());
        let count = if delayed { 2 * block } else { block };
        let (base_port, claims) = ports::claim_usual(count)?;
        let layout = Layout::write(dir.path(), shape, base_port, |file| {
            if delayed {
                let behind = SocketAddr::new(file.api.listen.ip(), file.api.listen.port() + block);
                file.listen = behind.to_string().parse().ok();
            }
            adjust(file);
        })?;
        let relay = delayed.then(|| relay(&layout, conditions.delay));
        Ok(Self {
            _relay: relay.transpose()?,
            network: Network::start(&layout, None, conditions.program.as_deref())?,
            layout,
            _dir: dir,
            _claims: claims,
        })
    }

    pub(crate) async fn ready(&mut self) -> Result<Clients> {
        self.network.ready().await
    }

    /// Leaves no process and no file behind.
    pub(crate) async fn stop(self) {
        self.network.stop().await;
    }
}

fn relay(layout: &Layout, delay: Duration) -> Result<Relay> {
    let failed = |error| Error::io("cannot delay the links", &error);
    let mut routes = Vec::new();
    for member in layout.roster.members() {
        let config = Config::load(&layout.node(&member.name))?;
        let behind = config.link_address().as_str().parse();
        routes.push((
            TcpListener::bind(member.address.as_str()).map_err(failed)?,
            behind.map_err(io::Error::other).map_err(failed)?,
        ));
    }
    Relay::start(routes, delay).map_err(failed)
}
