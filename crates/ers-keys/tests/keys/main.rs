//! The key sources against the simulator, a scripted key manager and real files.

mod certificates;
mod config;
mod keyfile;
mod managers;
mod psk;
mod quirks;
mod scripted;
mod simulator;
mod support;
mod tls;
