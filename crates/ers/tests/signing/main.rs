//! Signing and verifying through real processes.

#[path = "../common/mod.rs"]
pub mod common;
mod documents;
mod exactness;
mod folders;
mod forgery;
mod networks;
