//! Waiting without the GIL, and surviving a fork.

use std::{
    process,
    sync::{Mutex, PoisonError},
    time::Duration,
};

use ers_node::Error;
use pyo3::prelude::*;
use tokio::{
    runtime::{Builder, Runtime},
    time::timeout,
};

use crate::error::{bad_request, raise};

/// How long Ctrl-C may go unnoticed. Python runs its signal handlers only when asked to.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// Runs `work` while other Python threads go on. If a signal's handler raises, as that of Ctrl-C
/// does, the work is dropped, which withdraws a request.
pub(crate) fn wait<T: Send>(
    py: Python<'_>,
    work: impl Future<Output = Result<T, Error>> + Send,
) -> PyResult<T> {
    let (runtime, mut work) = (runtime().map_err(raise)?, Box::pin(work));
    loop {
        let slice = async { timeout(SIGNAL_INTERVAL, &mut work).await };
        if let Ok(done) = py.detach(|| runtime.block_on(slice)) {
            return done.map_err(raise);
        }
        if let Err(interrupt) = py.check_signals() {
            py.detach(|| runtime.block_on(async { drop(work) }));
            return Err(interrupt);
        }
    }
}

/// This process's runtime. A fork leaves the threads behind, so the child makes its own.
fn runtime() -> Result<&'static Runtime, Error> {
    // Only a thread with the GIL locks it, so a fork never finds it locked.
    static CURRENT: Mutex<Option<(u32, &Runtime)>> = Mutex::new(None);
    let mut current = CURRENT.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((owner, runtime)) = *current
        && owner == process::id()
    {
        return Ok(runtime);
    }
    let mut builder = Builder::new_multi_thread();
    let runtime = builder.worker_threads(2).enable_all().build();
    let runtime = runtime.map_err(|error| Error::io("cannot start threads", &error))?;
    Ok(current.insert((process::id(), Box::leak(runtime.into()))).1)
}

/// A value that depends on this process's threads. A forked child neither uses nor drops it.
pub(crate) struct ProcessLocal<T> {
    owner: u32,
    value: Option<T>,
}

impl<T> ProcessLocal<T> {
    pub(crate) fn new(value: T) -> Self {
        let (owner, value) = (process::id(), Some(value));
        Self { owner, value }
    }

    pub(crate) fn get(&self) -> PyResult<&T> {
        let own = self.value.as_ref().filter(|_| self.owner == process::id());
        own.ok_or_else(|| {
            bad_request(
                "this object was made before the process forked",
                "make a new one in the child process",
            )
        })
    }
}

impl<T> Drop for ProcessLocal<T> {
    fn drop(&mut self) {
        if self.owner != process::id() {
            std::mem::forget(self.value.take());
        }
    }
}
