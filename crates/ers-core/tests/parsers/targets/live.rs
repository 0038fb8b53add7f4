//! Small networks in the middle of a signature, for input to be thrown at.

use std::sync::{Arc, LazyLock};

use ers_core::{
    HashFamily, MemberId, Policy, RequestId, Roster, Settings, Terms,
    testnet::{Network, roster},
};

pub(super) const SIGNER: MemberId = MemberId(0);
pub(super) const PRESENTER: MemberId = MemberId(1);
pub(super) const DOCUMENT: &[u8] = b"a document";

/// The last has four receivers, and the others as few as their policy allows.
pub(super) static ROSTERS: LazyLock<[Arc<Roster>; 4]> = LazyLock::new(|| {
    [
        (Policy::Sealed, HashFamily::Asu, 2),
        (Policy::Sealed, HashFamily::Poly1305, 2),
        (Policy::Paper, HashFamily::Asu, 3),
        (Policy::Threshold, HashFamily::Asu, 4),
    ]
    .map(|(policy, hash, receivers)| {
        let mut terms = Terms::default();
        (terms.policy, terms.hash, terms.allow_forgeable) = (policy, hash, true);
        roster(terms, receivers).unwrap()
    })
});

/// The same `choice` gives the same keys and slot names, so samples stay meaningful.
pub(super) fn network(choice: u8) -> Network {
    let roster = &ROSTERS[usize::from(choice) % ROSTERS.len()];
    Network::new(roster.clone(), Settings::default(), 1)
}

pub(super) fn start_signature(network: &mut Network) -> RequestId {
    let mut request = Network::request(PRESENTER, DOCUMENT);
    request.send = true;
    network.submit(SIGNER, request)
}

/// Two calls that share a slot. The ID is the second's.
pub(super) fn start_calls(network: &mut Network) -> RequestId {
    let mut request = Network::request(PRESENTER, DOCUMENT);
    (request.send, request.share) = (true, true);
    network.submit(SIGNER, request.clone());
    request.comment = "second".to_owned();
    network.submit(SIGNER, request)
}
