//! Free ports on the loopback interface. The tests of the command line include this file too.

use std::{
    net::{Ipv4Addr, TcpListener, UdpSocket},
    ops::Range,
};

/// The first of `count` free TCP ports in a row, with the UDP ports of the same numbers. While
/// those are held, no other caller chooses these ports, whether or not anything listens on them.
pub(super) fn claim(within: Range<u16>, count: u16) -> Option<(u16, Vec<UdpSocket>)> {
    let claim_one = |port| {
        let claim = UdpSocket::bind((Ipv4Addr::LOCALHOST, port)).ok()?;
        TcpListener::bind((Ipv4Addr::LOCALHOST, port))
            .is_ok()
            .then_some(claim)
    };
    let mut bases = (within.start..within.end - count).step_by(count.into());
    bases.find_map(|base| {
        let claims: Option<_> = (base..base + count).map(claim_one).collect();
        Some((base, claims?))
    })
}
