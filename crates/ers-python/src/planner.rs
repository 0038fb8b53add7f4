//! The paper's planner.

use ers_lab::{
    Protocol,
    plan::{Lengths, Request},
};
use ers_node::{Error, ErrorCode};
use pyo3::prelude::*;

use crate::{
    error::{bad_request, json},
    runtime::wait,
};

#[pyfunction]
pub(crate) fn protocols() -> Vec<&'static str> {
    Protocol::ALL.iter().map(|each| each.name()).collect()
}

#[pyfunction]
pub(crate) fn plan(
    py: Python<'_>,
    protocol: &str,
    doc_bits: u64,
    receivers: Option<usize>,
    epsilon: f64,
    real: bool,
) -> PyResult<String> {
    let protocol: Protocol = protocol.parse().map_err(refusal)?;
    let mut request = Request::new(doc_bits, receivers.unwrap_or(protocol.default_receivers()));
    request.epsilon = epsilon;
    request.lengths = if real { Lengths::Real } else { Lengths::Whole };
    let plan = wait(py, async {
        let search = tokio::task::spawn_blocking(move || ers_lab::plan::plan(protocol, &request));
        (search.await).map_err(|error| Error::new(ErrorCode::Other, error, "report this"))
    })?;
    json(&plan.map_err(refusal)?)
}

fn refusal(error: ers_lab::Error) -> PyErr {
    bad_request(&error, error.hint().replace("--receivers ", "receivers="))
}
