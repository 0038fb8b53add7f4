//! Free ports on the loopback interface.

use std::{
    net::{Ipv4Addr, TcpListener, UdpSocket},
    ops::Range,
};

use crate::{Error, ErrorCode};

/// Below the ports that the system gives to outgoing connections, which could take ours.
const USUAL: Range<u16> = 20_000..32_000;

/// [`claim`], for a network that is thrown away.
pub fn claim_usual(count: u16) -> Result<(u16, Vec<UdpSocket>), Error> {
    claim(USUAL, count).ok_or_else(|| {
        Error::new(
            ErrorCode::Io,
            "there are no free ports on the loopback interface",
            "check that it is up, or ask for fewer receivers",
        )
    })
}

/// The first of `count` free TCP ports in a row, with the UDP ports of the same numbers. While
/// those are held, no other caller chooses these ports, whether or not anything listens on them.
pub fn claim(within: Range<u16>, count: u16) -> Option<(u16, Vec<UdpSocket>)> {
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
