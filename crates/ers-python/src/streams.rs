//! Answers that come piece by piece.

use std::time::Duration;

use pyo3::{prelude::*, types::PyBytes};
use tokio::sync::{Mutex, watch};

use crate::{
    error::{bad_request, json},
    runtime::{ProcessLocal, wait},
};

#[pyclass(frozen, module = "ers._native")]
pub(crate) struct Download(ProcessLocal<Mutex<ers_node::Download>>);

impl From<ers_node::Download> for Download {
    fn from(download: ers_node::Download) -> Self {
        Self(ProcessLocal::new(download.into()))
    }
}

#[pymethods]
impl Download {
    /// The next piece, or none after the last.
    fn read<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyBytes>>> {
        let download = self.0.get()?;
        let piece = wait(py, async { download.lock().await.next().await })?;
        Ok(piece.map(|piece| PyBytes::new(py, &piece)))
    }
}

#[pyclass(frozen, module = "ers._native")]
pub(crate) struct Verdicts {
    stream: ProcessLocal<Mutex<Option<ers_node::Verdicts>>>,
    closed: watch::Sender<bool>,
}

impl From<ers_node::Verdicts> for Verdicts {
    fn from(stream: ers_node::Verdicts) -> Self {
        Self {
            stream: ProcessLocal::new(Some(stream).into()),
            closed: watch::Sender::new(false),
        }
    }
}

#[pymethods]
impl Verdicts {
    /// The next entry, or none once the time is up or the stream is closed.
    fn read(&self, py: Python<'_>, timeout: Option<f64>) -> PyResult<Option<String>> {
        let patience = timeout.map_or(Ok(Duration::MAX), Duration::try_from_secs_f64);
        let patience = patience.map_err(|_| {
            bad_request(
                "the timeout is out of range",
                "give 0 or more seconds, or None",
            )
        })?;
        let (stream, mut closed) = (self.stream.get()?, self.closed.subscribe());
        let next = async {
            match &mut *stream.lock().await {
                Some(stream) => stream.next().await.map(Some),
                None => Ok(None),
            }
        };
        let entry = wait(py, async {
            tokio::select! {
                biased;
                _ = closed.wait_for(|&closed| closed) => Ok(None),
                entry = next => entry,
                () = tokio::time::sleep(patience) => Ok(None),
            }
        })?;
        entry.as_ref().map(json).transpose()
    }

    /// It also ends a read in another thread.
    fn close(&self, py: Python<'_>) -> PyResult<()> {
        let stream = self.stream.get()?;
        self.closed.send_replace(true);
        wait(py, async {
            *stream.lock().await = None;
            Ok(())
        })
    }
}
