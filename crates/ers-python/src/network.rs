//! The local network.

use std::sync::{Mutex, MutexGuard, PoisonError};

use ers_node::Terms;
use pyo3::prelude::*;

use crate::{
    client::Client,
    error::{bad_request, parse, raise},
    runtime::{ProcessLocal, wait},
};

type Running = Option<ers_node::LocalNetwork>;

#[pyclass(frozen, module = "ers._native")]
pub(crate) struct LocalNetwork {
    running: ProcessLocal<Mutex<Running>>,
    #[pyo3(get)]
    members: Vec<String>,
}

#[pymethods]
impl LocalNetwork {
    #[staticmethod]
    fn start(
        py: Python<'_>,
        members: usize,
        policy: &str,
        allow_forgeable: bool,
    ) -> PyResult<Self> {
        let mut terms = Terms::default();
        (terms.policy, terms.allow_forgeable) = (parse("policy", policy)?, allow_forgeable);
        let network = wait(py, ers_node::LocalNetwork::start_with(members, terms))?;
        Ok(Self {
            members: network.members().map(ToString::to_string).collect(),
            running: ProcessLocal::new(Some(network).into()),
        })
    }

    fn client(&self, member: &str) -> PyResult<Client> {
        let running = self.running()?;
        let stopped = || bad_request("the local network has stopped", "start a new one");
        let client = running.as_ref().ok_or_else(stopped)?.client(member);
        Ok(client.map_err(raise)?.clone().into())
    }

    /// Does nothing the second time, or in a forked child, whose parent still has the network.
    fn stop(&self, py: Python<'_>) -> PyResult<()> {
        let network = self.running().ok().and_then(|mut running| running.take());
        network.map_or(Ok(()), |network| wait(py, network.stop()))
    }
}

impl LocalNetwork {
    fn running(&self) -> PyResult<MutexGuard<'_, Running>> {
        Ok((self.running.get()?.lock()).unwrap_or_else(PoisonError::into_inner))
    }
}
