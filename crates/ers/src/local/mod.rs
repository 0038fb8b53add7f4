//! A whole network on this machine, with a simulated key manager.

mod layout;
mod network;
mod relay;
mod throw_away;

pub(crate) use self::{
    layout::{Layout, Shape, SiteLimits},
    network::{Clients, Network},
    throw_away::{Conditions, ThrowAway},
};
