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

/// Where one listener for links belongs.
#[derive(Clone, Debug)]
pub(crate) struct Place {
    address: Address,
    /// What that means here. The first that can be bound counts.
    sockets: Vec<SocketAddr>,
    widened: bool,
    previous: bool,
}

impl PartialEq for Place {
    fn eq(&self, other: &Self) -> bool {
        self.sockets == other.sockets
    }
}

impl Place {
    #[cfg(test)]
    pub(crate) fn exactly(address: &str) -> Self {
        Self {
            address: address.parse().unwrap(),
            sockets: vec![address.parse().unwrap()],
            widened: false,
            previous: false,
        }
    }

    pub(crate) fn bind(&self) -> Result<TcpListener, Error> {
        match self.sockets[..] {
            [all] if self.widened => bind_everywhere(all.port()),
            _ => TcpListener::bind(&self.sockets[..]),
        }
        .map_err(|error| self.failed(&error))
    }

    pub(crate) fn failed(&self, error: &io::Error) -> Error {
        let what = format_args!("cannot accept links on {}", self.address);
        let mut error = Error::io(what, error);
        if self.previous {
            error.hint = "correct this address under `previous` in the configuration, or give it \
                          up with `ers site finish --force`"
                .to_owned();
        }
        error
    }

    /// Whether a listener here also gets what is sent to `other`.
    fn covers(&self, other: &Self) -> bool {
        let covers = |ours: &SocketAddr, theirs: &SocketAddr| {
            let all = ours.ip().is_unspecified() && (ours.is_ipv6() || theirs.is_ipv4());
            ours.port() == theirs.port() && (all || ours.ip() == theirs.ip())
        };
        let mut ours = self.sockets.iter();
        ours.any(|ours| other.sockets.iter().any(|theirs| covers(ours, theirs)))
    }

    /// Whether the two cannot be bound at the same time.
    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        self.covers(other) || other.covers(self)
    }
}

impl Config {
    /// Who can reach the node's port for links. This may block to look names up.
    pub fn link_reach(&self) -> Reach {
        self.reach_of(self.link_address(), self.file().listen.is_some())
    }

    /// Binds the node's port for links. This may block to look names up.
    pub fn bind_links(&self) -> Result<TcpListener, Error> {
        let chosen = self.file().listen.is_some();
        self.place(self.link_address(), chosen, false)?.bind()
    }

    /// The same with the ports of the `previous` addresses.
    pub fn bind_all_links(&self) -> Result<Vec<TcpListener>, Error> {
        self.link_places()?.iter().map(Place::bind).collect()
    }

    /// Each address for links, the present one first, and whether it was given as `listen`.
    pub(crate) fn link_addresses(&self) -> Vec<(&Address, bool)> {
        let previous = self.file().previous.iter().filter_map(|old| {
            let address = old.listen.as_ref().or(old.address.as_ref())?;
            Some((address, old.listen.is_some()))
        });
        let present = (self.link_address(), self.file().listen.is_some());
        [present].into_iter().chain(previous).collect()
    }

    /// The fewest listeners that serve all of those. This may block to look names up.
    pub(crate) fn link_places(&self) -> Result<Vec<Place>, Error> {
        let addresses = self.link_addresses().into_iter().enumerate();
        let places = addresses.map(|(n, (address, chosen))| self.place(address, chosen, n > 0));
        places.collect::<Result<_, _>>().map(fewest)
    }

    fn reach_of(&self, address: &Address, chosen_by_operator: bool) -> Reach {
        let members = self.roster().members().iter();
        let peers = members.filter(|member| member.name != self.file().member);
        reach(
            address,
            chosen_by_operator,
            peers.map(|peer| &peer.address),
            |address| {
                let mut resolved = address.as_str().to_socket_addrs().ok()?;
                resolved.find(|socket| socket.ip().is_loopback())
            },
        )
    }

    fn place(&self, address: &Address, chosen: bool, previous: bool) -> Result<Place, Error> {
        let mut place = Place {
            address: address.clone(),
            sockets: Vec::new(),
            widened: false,
            previous,
        };
        match self.reach_of(address, chosen) {
            Reach::Widened(local) => {
                tracing::info!(%address, "this name means {} here, so links are accepted on all addresses", local.ip());
                place.sockets = vec![(Ipv6Addr::UNSPECIFIED, local.port()).into()];
                place.widened = true;
                return Ok(place);
            }
            Reach::LoopbackOnly(_) => {
                tracing::warn!(%address, "links are accepted on loopback only, which no other machine can reach");
            }
            Reach::AsGiven => {}
        }
        let sockets = address.as_str().to_socket_addrs();
        place.sockets = sockets.map_err(|error| place.failed(&error))?.collect();
        Ok(place)
    }
}

/// Leaves out each place that another covers.
fn fewest(places: Vec<Place>) -> Vec<Place> {
    let mut kept: Vec<Place> = Vec::new();
    for place in places {
        if !kept.iter().any(|other| other.covers(&place)) {
            kept.retain(|other| !place.covers(other));
            kept.push(place);
        }
    }
    kept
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
    fn an_address_that_another_covers_gets_no_listener() {
        let place = |text: &&str| Place::exactly(text);
        let [one, two, port, all, dual] = [
            "192.0.2.1:1",
            "192.0.2.2:1",
            "192.0.2.1:2",
            "0.0.0.0:1",
            "[::]:1",
        ];
        for (given, expected) in [
            (&[one, two, port, one][..], &[one, two, port][..]),
            (&[one, port, all, two], &[port, all]),
            (&[all, "[::1]:1"], &[all, "[::1]:1"]),
            (&[all, dual, one], &[dual]),
        ] {
            let expected: Vec<_> = expected.iter().map(place).collect();
            assert_eq!(fewest(given.iter().map(place).collect()), expected);
        }
    }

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
