//! The HTTP API of real nodes, called over plain sockets and through the client.

#[path = "../common/mod.rs"]
pub mod common;
mod export;
mod guards;
mod habits;
mod health;
mod http;
mod ledger;
mod library;
mod limits;
mod operation;
mod pruning;
mod sharing;
mod signing;
mod spool;
mod tokens;
