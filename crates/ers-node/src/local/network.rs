//! A network inside the program.

use std::fmt;

use ers_core::{Name, RosterVersion, Terms};
use rustix::process::{Resource, getrlimit};

use super::{
    Blueprint,
    stage::{Clients, Stage},
};
use crate::{Client, Error, ErrorCode, service::list};

/// A whole network inside this process, for trials, tests and teaching.
///
/// **Its key is simulated, and it gives no security**: one process makes and holds every member's
/// key. Its signatures mean nothing to any other network, nor once it has stopped.
///
/// The members are real nodes, called `p0`, `p1` and so on. They use free ports on the loopback
/// interface and a temporary directory. Dropping the network stops them and removes the directory,
/// and blocks for the moment that this takes. The [crate's first example](crate) uses one.
pub struct LocalNetwork {
    clients: Clients,
    stage: Stage,
}

impl LocalNetwork {
    /// Starts 3 to 256 members under the default terms, and waits until each can sign.
    pub async fn start(members: usize) -> Result<Self, Error> {
        Self::start_with(members, Terms::default()).await
    }

    /// The same under another policy, hash family, error bound or largest document.
    pub async fn start_with(members: usize, terms: Terms) -> Result<Self, Error> {
        let receivers = u8::try_from(members.saturating_sub(1)).ok();
        let receivers = receivers.filter(|&count| count >= 2).ok_or_else(|| {
            let message = format_args!("a network cannot have {members} members");
            Error::bad_request(message, "ask for 3 to 256")
        })?;
        check_open_files(members as u64, getrlimit(Resource::Nofile).current)?;
        let blueprint = Blueprint {
            receivers,
            terms,
            version: RosterVersion::default(),
            key_rate: None,
            lifted: true,
        };
        let (stage, clients) = Stage::start(blueprint).await?;
        Ok(Self { clients, stage })
    }

    /// The members' names, in order.
    pub fn members(&self) -> impl ExactSizeIterator<Item = &Name> {
        self.clients.iter().map(|(name, _)| name)
    }

    /// The client of a member, which has every right. A clone works as long as the network runs.
    pub fn client(&self, member: &str) -> Result<&Client, Error> {
        let mut clients = self.clients.iter();
        let found = clients.find(|(name, _)| name.as_str() == member);
        found.map(|(_, client)| client).ok_or_else(|| {
            let members = list(&Vec::from_iter(self.members().cloned()));
            Error::new(
                ErrorCode::UnknownMember,
                format_args!("the network has no member {member}"),
                format_args!("the members are {members}"),
            )
        })
    }

    /// Does what dropping it does, without blocking. It fails if a node has, or if files are left.
    pub async fn stop(self) -> Result<(), Error> {
        self.stage.stop().await
    }
}

impl fmt::Debug for LocalNetwork {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "LocalNetwork({} members)", self.clients.len())
    }
}

/// A network without enough files would wait for its links in vain. The limit belongs to the
/// program, so a library does not raise it.
fn check_open_files(members: u64, limit: Option<u64>) -> Result<(), Error> {
    // Both ends of each link, and each node's store, ports and connections to the key manager.
    let needed = members * (members - 1) + 32 * members;
    match limit {
        Some(limit) if limit < needed => Err(Error::new(
            ErrorCode::Io,
            format_args!(
                "{members} members need about {needed} open files, and this process may have {limit}"
            ),
            "raise `ulimit -n`, or start fewer members",
        )),
        _ => Ok(()),
    }
}
