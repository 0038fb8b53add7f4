//! Links that are up without a handshake, for unit tests.

use super::{Links, State, auth::Authenticator, epoch::Epoch, wire::Hello};
use crate::{
    Context, Entropy, MemberId,
    protocol::{pool::Pool, secret::OneTime},
    testnet::SeededEntropy,
};

impl Links {
    /// Both ends of a link get the same key, with `slot_bytes` for the slots of each direction.
    pub(crate) fn connected(cx: &Context, slot_bytes: u32) -> Self {
        let key = |a: MemberId, b: MemberId, purpose: u8, bytes: u32| -> OneTime {
            let mut entropy = SeededEntropy::new(u32::from_be_bytes([0, a.0, b.0, purpose]).into());
            (&mut entropy as &mut dyn Entropy)
                .secret(8 * bytes)
                .unwrap()
        };
        let hello = |from| Hello {
            from,
            nonce: 0,
            incarnation: 0,
        };
        let (me, parameters, mut links) = (cx.me, cx.parameters(), Self::new(&cx.roster));
        for peer in cx.peers().iter() {
            let epoch_key = key(
                me.min(peer),
                me.max(peer),
                0,
                Authenticator::key_bytes(parameters),
            );
            let mut auth = Authenticator::new(
                parameters,
                cx.roster.network(),
                hello(me),
                hello(peer),
                epoch_key,
            );
            auth.outgoing.slots = Pool::of(key(me, peer, 1, slot_bytes));
            auth.incoming.slots = Pool::of(key(peer, me, 1, slot_bytes));
            links[peer].state = State::Up(Box::new(Epoch::new(links[peer].connection, auth)));
        }
        links
    }
}
