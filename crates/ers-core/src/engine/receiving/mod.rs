//! This node as a receiver: all that surrounds [`crate::protocol::receiver`].

mod admission;
mod awaited;
mod bodies;
mod decided;
mod fetch;
mod instance;
mod instances;
mod names;
mod parking;
mod presenter;
mod retransmission;
mod saved_votes;
mod stored_slots;
mod stuck;
mod taken;

pub(super) use self::{
    awaited::waits_for,
    bodies::{Arrival, Digesting},
    decided::Decided,
    instance::Instance,
    instances::Instances,
    parking::Parking,
    presenter::{Presentation, Presenter},
    saved_votes::SavedVotes,
    stored_slots::StoredSlots,
    taken::{DECIDED as TAKEN_PREFIX, Taken},
};
