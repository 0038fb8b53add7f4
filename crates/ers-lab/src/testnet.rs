//! Networks of the node's real engines, in which `p0` signs and `p1` presents.

use std::sync::Arc;
use std::time::Duration;

use ers_core::testnet::{Network, roster};
use ers_core::{MemberId, Roster, Settings, SlotName};

use crate::plan::{Request, node};
use crate::{Error, Protocol, Verdict};

pub(crate) const SIGNER: MemberId = MemberId(0);
pub(crate) const PRESENTER: MemberId = MemberId(1);

/// Simulated time in which every timer of a signature runs out, those that fetch a body included.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// The roster of a network that runs one of the three ERS protocols for this request.
pub(crate) fn roster_for(protocol: Protocol, request: &Request) -> Result<Arc<Roster>, Error> {
    roster(node::terms(protocol, request), request.receivers).map_err(failure)
}

/// A network whose links are up. It deals no spare slots, and no message waits for company.
pub(crate) fn start(roster: &Arc<Roster>, seed: u64) -> Network {
    let mut settings = Settings::default();
    settings.max_spare_slots = 0;
    (settings.fill_delay, settings.busy_delay) = (Duration::ZERO, Duration::ZERO);
    Network::new(roster.clone(), settings, seed)
}

/// The receivers' verdicts in the order of their ranks, once nothing more can happen.
pub(crate) fn final_verdicts(network: &mut Network, slot: &SlotName) -> Vec<Option<Verdict>> {
    network.run_for(PATIENCE);
    network.verdicts(slot).into_iter().skip(1).collect()
}

pub(crate) fn failure(cause: impl ToString) -> Error {
    Error::Network(cause.to_string())
}
