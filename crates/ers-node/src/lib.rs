//! An ERS node, and a client for its HTTP API.
//!
//! An application talks to its site's node through a [`Client`]:
//!
//! ```no_run
//! use ers_node::{Client, Config, Upload, api::SignOptions};
//!
//! # async fn sign() -> Result<(), Box<dyn std::error::Error>> {
//! let client = Client::new(&Config::load("p0/node.toml".as_ref())?)?;
//! let mut options = SignOptions::new("p1".parse()?);
//! options.send = true;
//! let signed = client.sign(&options, vec![Upload::bytes("order.txt", "pay 100")]).await?;
//! println!("{}", signed.signature);
//! # Ok(())
//! # }
//! ```
//!
//! [`Node`] runs a node inside a program, and [`offline`] works on the store of a stopped one.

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

pub use self::{
    amounts::{ByteSize, Period},
    client::{Client, Download, Upload, Verdicts},
    config::{ApiConfig, Config, ConfigFile, Limits, LogLevel, Previous, read_roster},
    error::{Error, ErrorCode},
    listen::Reach,
    node::{Node, Probe},
    provisions::Provisions,
    rates::KeyRate,
    reload::Reloader,
};
