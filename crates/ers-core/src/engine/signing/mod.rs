//! This node as a signer: its stock of slots, its users' requests, handing signatures over to
//! their presenters, and the receivers' reports.

mod dealer;
mod flights;
mod hand_over;
mod line;
mod pending;
mod queue;
mod reports;
mod requests;

pub(super) use self::{
    dealer::Dealer,
    flights::Flights,
    hand_over::HandOver,
    pending::Signing,
    queue::Kind,
    reports::Reports,
    requests::{Replay, Requests},
};
