//! The addresses and certificates that are in force, which a reload replaces.
//!
//! A site that has a new certificate keeps the old one until all rosters pin the new. Each peer
//! trusts only the one pin in its own roster, so that site must show each peer the right one.

use std::sync::Arc;

use ers_core::{Address, Member, MemberId, Roster, RosterVersion};
use ers_keys::tls::{Identity, Pin, PinnedClients, PinnedServer};
use rustls::{ServerConfig, pki_types::ServerName};
use tokio_rustls::TlsConnector;

use crate::{Config, Error};

/// What one connection rests on.
#[derive(Clone, Debug)]
pub(crate) struct Footing {
    /// The certificate that this node showed.
    pub(super) own: Pin,
    /// The one that the peer showed.
    pub(super) peer: Pin,
    pub(super) way: Way,
}

#[derive(Clone, Debug)]
pub(super) enum Way {
    Dialled(Address),
    /// With the server name that the caller asked for.
    Answered(Option<String>),
}

pub(crate) struct Endpoints {
    roster: Arc<Roster>,
    me: MemberId,
    /// The present certificate, and then the previous ones.
    own: Vec<(Identity, Arc<ServerConfig>)>,
    previous_addresses: Vec<Address>,
    has_previous: bool,
}

impl Endpoints {
    /// Reads the certificates that a configuration names.
    pub(crate) fn load(config: &Config, spoken: RosterVersion) -> Result<Self, Error> {
        let roster = Roster::clone(config.roster()).with_version(spoken);
        let previous = &config.file().previous;
        let addresses = previous.iter().filter_map(|old| old.address.clone());
        Ok(Self {
            previous_addresses: addresses.collect(),
            has_previous: !previous.is_empty(),
            ..Self::new(roster.into(), config.me(), config.identities()?)
        })
    }

    pub(super) fn new(roster: Arc<Roster>, me: MemberId, identities: Vec<Identity>) -> Self {
        let callers = roster.members()[..me.index()].iter();
        let callers = Arc::new(PinnedClients::new(callers.map(pin_of)));
        let with_server = |identity: Identity| {
            let mut server = identity.server_config(callers.clone());
            server.send_tls13_tickets = 0;
            (identity, Arc::new(server))
        };
        Self {
            own: identities.into_iter().map(with_server).collect(),
            previous_addresses: Vec::new(),
            has_previous: false,
            roster,
            me,
        }
    }

    pub(super) fn member(&self, id: MemberId) -> &Member {
        &self.roster.members()[id.index()]
    }

    /// The pins of this node's certificates, the present one first.
    pub(crate) fn own_pins(&self) -> impl ExactSizeIterator<Item = Pin> {
        self.own.iter().map(|(identity, _)| identity.pin())
    }

    /// How to dial `peer`. Each `attempt` shows this node's next certificate.
    pub(super) fn client(&self, peer: MemberId, attempt: usize) -> (TlsConnector, Footing) {
        let (member, (identity, _)) = (self.member(peer), &self.own[attempt % self.own.len()]);
        let mut client = identity.client_config(Arc::new(PinnedServer::new(pin_of(member))));
        client.resumption = rustls::client::Resumption::disabled();
        let footing = Footing {
            own: identity.pin(),
            peer: pin_of(member),
            way: Way::Dialled(member.address.clone()),
        };
        (Arc::new(client).into(), footing)
    }

    /// The server name by which a caller says which entry it has for `peer`, from version 2 on.
    pub(super) fn server_name(&self, peer: MemberId) -> Option<ServerName<'static>> {
        let member = self.member(peer);
        let (pin, address) = (label(pin_of(member)), address_label(&member.address));
        let name = format!("{pin}.{address}.ers.invalid").try_into().ok();
        name.filter(|_| self.roster.version() >= RosterVersion::V2)
    }

    /// How to answer a caller that asks for `name`, and the certificate that this shows. A name
    /// is only a wish: it chooses among this node's certificates, and admits nobody.
    pub(super) fn server(&self, name: Option<&str>) -> (Arc<ServerConfig>, Pin) {
        let wanted = name.and_then(|name| name.split('.').next());
        let mut own = self.own.iter();
        let asked_for = own.find(|(identity, _)| wanted == Some(&label(identity.pin())));
        let (identity, server) = asked_for.unwrap_or(&self.own[0]);
        (server.clone(), identity.pin())
    }

    /// The member that dials this node with a certificate.
    pub(super) fn caller(&self, shown: Pin) -> Option<MemberId> {
        let ids = self.roster.ids();
        ids.iter()
            .find(|&id| id < self.me && pin_of(self.member(id)) == shown)
    }

    /// Whether a connection with `peer` may go on.
    pub(super) fn admits(&self, peer: MemberId, footing: &Footing) -> bool {
        let member = self.member(peer);
        footing.peer == pin_of(member)
            && self.own_pins().any(|pin| pin == footing.own)
            && !matches!(&footing.way, Way::Dialled(address) if *address != member.address)
    }

    /// Whether this node keeps a previous certificate or address.
    pub(crate) fn has_previous(&self) -> bool {
        self.has_previous
    }

    /// Whether a connection was made with one of those.
    pub(crate) fn is_previous(&self, footing: &Footing) -> bool {
        let dialled = match &footing.way {
            Way::Answered(Some(name)) => name.split('.').nth(1),
            _ => None,
        };
        let present = &self.member(self.me).address;
        let mut addresses = self.previous_addresses.iter();
        footing.own != self.own[0].0.pin()
            || addresses.any(|old| old != present && dialled == Some(&address_label(old)))
    }
}

fn pin_of(member: &Member) -> Pin {
    member.certificate.into()
}

/// As much of a digest as fits in a name with ease.
fn label(digest: Pin) -> String {
    hex::encode(&digest.0[..16])
}

fn address_label(address: &Address) -> String {
    label(Pin::of(address.as_str().to_ascii_lowercase().as_bytes()))
}

#[cfg(test)]
mod tests {
    use ers_core::Terms;
    use ers_keys::tls::self_signed;

    use super::*;

    const IDS: [MemberId; 3] = [MemberId(0), MemberId(1), MemberId(2)];

    fn identities<const N: usize>() -> [Identity; N] {
        std::array::from_fn(|_| self_signed("site").unwrap().identity().unwrap())
    }

    /// The endpoints of member `me`, whose roster has these certificates and this port for p1.
    fn endpoints(me: usize, pinned: [&Identity; 3], port: u16, own: &[&Identity]) -> Endpoints {
        let members = pinned.iter().zip([1, port, 2]).enumerate();
        let members = members.map(|(index, (identity, port))| {
            let (name, address) = (format!("p{index}"), format!("host:{port}"));
            let pin = identity.pin().into();
            Member::new(name.parse().unwrap(), address.parse().unwrap(), pin)
        });
        let roster = Roster::new("n".parse().unwrap(), Terms::default(), members.collect());
        let own = own.iter().copied().cloned().collect();
        Endpoints::new(Arc::new(roster.unwrap()), IDS[me], own)
    }

    #[test]
    fn each_caller_is_shown_the_certificate_that_it_pins() {
        let [a, old, new, c] = identities();
        let mut site = endpoints(1, [&a, &new, &c], 20, &[&new, &old]);
        site.previous_addresses = vec!["host:10".parse().unwrap()];
        for (pinned, port, behind) in [(&old, 20, true), (&new, 10, true), (&new, 20, false)] {
            let name = endpoints(0, [&a, pinned, &c], port, &[&a]).server_name(IDS[1]);
            let name = name.unwrap().to_str().into_owned();
            let (own, peer) = (site.server(Some(&name)).1, a.pin());
            assert_eq!(own, pinned.pin());
            let way = Way::Answered(Some(name));
            assert_eq!(site.is_previous(&Footing { own, peer, way }), behind);
        }
        for name in [None, Some(""), Some("example.net")] {
            assert_eq!(site.server(name).1, new.pin());
        }
        assert_eq!(site.caller(a.pin()), Some(IDS[0]));
        assert_eq!([&c, &old].map(|other| site.caller(other.pin())), [None; 2]);
    }

    #[test]
    fn a_connection_ends_only_with_what_it_rests_on() {
        let [a, b, c, fresh] = identities();
        let (_, footing) = endpoints(0, [&a, &b, &c], 10, &[&a]).client(IDS[1], 0);
        for (pinned, port, own, admitted) in [
            ([&a, &b, &fresh], 10, &[&a][..], true),
            ([&fresh, &b, &c], 10, &[&fresh, &a], true),
            ([&fresh, &b, &c], 10, &[&fresh], false),
            ([&a, &fresh, &c], 10, &[&a], false),
            ([&a, &c, &b], 10, &[&a], false),
            ([&a, &b, &c], 20, &[&a], false),
        ] {
            let reloaded = endpoints(0, pinned, port, own);
            assert_eq!(reloaded.admits(IDS[1], &footing), admitted);
        }
    }
}
