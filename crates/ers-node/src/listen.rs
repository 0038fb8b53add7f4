//! Where a node accepts links.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, ToSocketAddrs},
};

use ers_core::Address;
use socket2::{Domain, Socket, Type};

use crate::{Config, Error};

/// Who can reach the port on which a node accepts links.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reach {
    /// The node listens where it is told to, and nothing speaks against that.
    AsGiven,
    /// Its name in the roster means this loopback address here, as a machine's own name does on
    /// Debian, and something else to its peers. So it listens on all addresses.
    Widened(SocketAddr),
    /// It is told to listen on this loopback address, although it has peers on other machines.
    LoopbackOnly(SocketAddr),
}

impl Config {
    /// Who can reach the node's port for links. This may block to look names up.
    pub fn link_reach(&self) -> Reach {
        let members = self.roster().members().iter();
        let peers = members.filter(|member| member.name != self.file().member);
        reach(
            self.link_address(),
            self.file().listen.is_some(),
            peers.map(|peer| &peer.address),
            |address| {
                let mut resolved = address.as_str().to_socket_addrs().ok()?;
                resolved.find(|socket| socket.ip().is_loopback())
            },
        )
    }

    /// Binds the node's port for links. This may block to look names up.
    pub fn bind_links(&self) -> Result<TcpListener, Error> {
        let address = self.link_address();
        let bound = match self.link_reach() {
            Reach::Widened(local) => {
                tracing::info!(%address, "this name means {} here, so links are accepted on all addresses", local.ip());
                bind_everywhere(local.port())
            }
            Reach::LoopbackOnly(_) => {
                tracing::warn!(%address, "links are accepted on loopback only, which no other machine can reach");
                TcpListener::bind(address.as_str())
            }
            Reach::AsGiven => TcpListener::bind(address.as_str()),
        };
        bound.map_err(|error| Error::io(format_args!("cannot accept links on {address}"), &error))
    }
}

/// `loopback` says which loopback address, if any, an address means on this machine.
fn reach<'a>(
    own: &Address,
    chosen_by_operator: bool,
    mut peers: impl Iterator<Item = &'a Address>,
    loopback: impl Fn(&Address) -> Option<SocketAddr>,
) -> Reach {
    match loopback(own) {
        None => Reach::AsGiven,
        Some(_) if peers.all(|peer| loopback(peer).is_some()) => Reach::AsGiven,
        Some(local) if chosen_by_operator || means_the_same_everywhere(own) => {
            Reach::LoopbackOnly(local)
        }
        Some(local) => Reach::Widened(local),
    }
}

fn means_the_same_everywhere(address: &Address) -> bool {
    let (host, _) = address.as_str().rsplit_once(':').unwrap_or_default();
    let last_label = host.trim_end_matches('.').rsplit('.').next();
    host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        || last_label.is_some_and(|label| label.eq_ignore_ascii_case("localhost"))
}

/// Listens on IPv4, and on IPv6 too where the machine has it.
fn bind_everywhere(port: u16) -> io::Result<TcpListener> {
    let Ok(socket) = Socket::new(Domain::IPV6, Type::STREAM, None) else {
        return TcpListener::bind((Ipv4Addr::UNSPECIFIED, port));
    };
    socket.set_only_v6(false)?;
    socket.set_reuse_address(true)?;
    socket.bind(&SocketAddr::from((Ipv6Addr::UNSPECIFIED, port)).into())?;
    socket.listen(1024)?;
    Ok(socket.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_name_that_peers_elsewhere_resolve_differently_is_widened() {
        let local = SocketAddr::from(([127, 0, 1, 1], 7400));
        let loopback = |address: &Address| (!address.as_str().starts_with("far")).then_some(local);
        for (own, chosen, peer, expected) in [
            ("berlin", false, "far", Reach::Widened(local)),
            ("berlin", false, "rome", Reach::AsGiven),
            ("far-berlin", false, "far", Reach::AsGiven),
            ("berlin", true, "far", Reach::LoopbackOnly(local)),
            ("127.0.1.1", false, "far", Reach::LoopbackOnly(local)),
            ("[::1]", false, "far", Reach::LoopbackOnly(local)),
            ("a.LocalHost.", false, "far", Reach::LoopbackOnly(local)),
        ] {
            let [own, near, peer] =
                [own, "oslo", peer].map(|host| format!("{host}:7400").parse::<Address>().unwrap());
            let found = reach(&own, chosen, [&near, &peer].into_iter(), loopback);
            assert_eq!(found, expected, "{own} with {peer}");
        }
    }
}
