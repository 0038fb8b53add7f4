//! A network in a temporary directory, on free ports.

use std::{net::UdpSocket, ops::Range};

use ers_node::{ConfigFile, Error, ErrorCode};
use tempfile::TempDir;

use super::{Clients, Layout, Network, Shape, ports};
use crate::Result;

/// Below the ports that the system gives to outgoing connections, which could take ours.
const PORTS: Range<u16> = 20_000..32_000;

pub(crate) struct ThrowAway {
    network: Network,
    pub(crate) layout: Layout,
    _dir: TempDir,
    _claims: Vec<UdpSocket>,
}

impl ThrowAway {
    pub(crate) fn start(shape: &Shape, adjust: impl Fn(&mut ConfigFile)) -> Result<Self> {
        let dir = tempfile::Builder::new().prefix("ers-").tempdir();
        let dir = dir.map_err(|error| Error::file("write in", &std::env::temp_dir(), &error))?;
        let (base_port, claims) = ports::claim(PORTS, shape.ports()).ok_or_else(|| {
            Error::new(
                ErrorCode::Io,
                "there are no free ports on the loopback interface",
                "check that it is up, or ask for fewer receivers",
            )
        })?;
        let layout = Layout::write(dir.path(), shape, base_port, adjust)?;
        Ok(Self {
            network: Network::start(&layout, None)?,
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
