//! Real processes while members are down, lie and flood, and while disks and processes fail.

#[path = "../common/mod.rs"]
pub mod common;
mod damage;
mod dishonest;
mod disks;
mod drain;
mod kills;
mod memory;
mod outages;
mod puppet;
mod room;
mod sharers;
mod stuck;
mod witnesses;

/// A number from the environment, which makes a test longer or different.
fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect("a whole number"))
}
