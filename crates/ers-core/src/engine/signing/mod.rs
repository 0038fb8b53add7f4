//! This node as a signer: its stock of slots, its users' requests, handing signatures over to
//! their presenters, and the receivers' reports.

mod dealer;
mod hand_over;
mod reports;
mod requests;

pub(super) use self::{
    dealer::Dealer,
    hand_over::HandOver,
    reports::Reports,
    requests::{Replay, Requests, Signing},
};
