//! The module `ers._native`, on which the Python package in `python/ers` is built.
//!
//! Answers cross as the API's JSON, and the package turns them into records.

#![cfg(feature = "extension")]

mod client;
mod error;
mod network;
mod planner;
mod runtime;
mod streams;

#[pyo3::pymodule(name = "_native")]
mod native {
    #[pymodule_export]
    use crate::{
        client::Client,
        network::LocalNetwork,
        planner::{plan, protocols},
        streams::{Download, Verdicts},
    };
}
