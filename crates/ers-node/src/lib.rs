//! An ERS node, and a client for its HTTP API.
//!
//! This starts four members inside the program, signs at one and verifies at another:
//!
//! ```
//! use ers_node::api::{SignOptions, VerifyOptions};
//! use ers_node::{LocalNetwork, Upload};
//!
//! #[tokio::main]
//! async fn main() -> Result<(), Box<dyn std::error::Error>> {
//!     let network = LocalNetwork::start(4).await?;
//!     let (p0, p1) = (network.client("p0")?, network.client("p1")?);
//!     let order = || vec![Upload::bytes("order.txt", "pay 100")];
//!
//!     // p0 signs, and names p1 as the member that will show it to all others.
//!     let signed = p0.sign(&SignOptions::new("p1".parse()?), order()).await?;
//!
//!     let by_p0 = VerifyOptions::new("p0".parse()?);
//!     let outcome = p1.verify(&by_p0, &signed.envelope()?, order()).await?;
//!     assert!(outcome.is_valid());
//!     Ok(())
//! }
//! ```
//!
//! A [`LocalNetwork`]'s key is simulated and gives no security. A real site's [`Client`] has the
//! same methods, and comes from one of these:
//!
//! | the node runs | its client |
//! |---|---|
//! | on this machine | [`Client::new`], [`Client::for_application`] |
//! | on another host | [`Client::for_url`] |
//! | inside this program | [`Node::client`] |
//!
//! [`offline`] works on the store of a stopped node.

mod accept;
mod amounts;
pub mod api;
#[doc(hidden)]
pub mod baseline;
mod client;
mod config;
mod driver;
mod entropy;
mod error;
#[doc(hidden)]
pub mod file_name;
mod files;
mod http;
mod listen;
#[doc(hidden)]
pub mod local;
mod node;
pub mod offline;
mod problem;
mod provisions;
mod rates;
mod reload;
mod service;
#[doc(hidden)]
pub mod size;
mod space;
mod spool;
mod store;
mod tokens;
mod transport;
mod turns;
mod vitals;

pub use ers_core::{Envelope, HashFamily, Name, Policy, SlotName, Terms};
pub use ers_keys::tls::Pin;

pub use self::{
    amounts::{ByteSize, Period},
    client::{Client, Download, Trust, Upload, Verdicts},
    config::{ApiConfig, Config, ConfigFile, Limits, LogLevel, Previous, read_roster},
    error::{Error, ErrorCode},
    listen::Reach,
    local::network::LocalNetwork,
    node::{Node, Probe},
    provisions::Provisions,
    rates::KeyRate,
    reload::Reloader,
};

/// Runs the manual's examples.
#[cfg(doctest)]
#[doc = include_str!("../libraries.md")]
struct Manual;
