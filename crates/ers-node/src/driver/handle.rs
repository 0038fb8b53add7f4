//! How tasks reach the engine's thread.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};

use ers_core::store::StoreError;
use tokio::sync::oneshot;

use super::Driver;
use crate::Error;

pub(super) type Query = Box<dyn FnOnce(&mut Driver) -> Result<(), StoreError> + Send>;

pub(crate) enum Input {
    /// Run before the next commit. It brings so many bytes of documents.
    Act(Query, u64),
    /// Run after it, when all that can be seen is durable.
    Query(Query),
    Stop,
}

/// The queue has no bound of its own: each connection and each request bounds what it adds.
#[derive(Clone)]
pub(crate) struct Handle(Arc<Queue>);

struct Queue {
    sender: mpsc::Sender<Input>,
    /// What waits for others to go with it, and the bytes of documents that each brings.
    gathered: Mutex<Vec<(Query, u64)>>,
}

impl Queue {
    fn gathered(&self) -> MutexGuard<'_, Vec<(Query, u64)>> {
        self.gathered.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Sends what has gathered as one input, and then `next`, so that nothing is overtaken.
    fn send(&self, next: Option<Input>) {
        let mut gathered = self.gathered();
        if !gathered.is_empty() {
            let acts = std::mem::take(&mut *gathered);
            let bytes = acts.iter().map(|(_, bytes)| bytes).sum();
            let all = |driver: &mut Driver| acts.into_iter().try_for_each(|(act, _)| act(driver));
            _ = self.sender.send(Input::Act(Box::new(all), bytes));
        }
        _ = next.map(|input| self.sender.send(input));
    }
}

impl Handle {
    pub(crate) fn new() -> (Self, mpsc::Receiver<Input>) {
        let (sender, receiver) = mpsc::channel();
        let gathered = Mutex::default();
        (Self(Arc::new(Queue { sender, gathered })), receiver)
    }

    /// Passes something in. If the node is stopping, it is dropped.
    pub(crate) fn act(
        &self,
        act: impl FnOnce(&mut Driver) -> Result<(), StoreError> + Send + 'static,
    ) {
        self.bring(0, act);
    }

    /// Passes something in that comes with documents, which count toward the size of a step.
    pub(crate) fn bring(
        &self,
        document_bytes: u64,
        act: impl FnOnce(&mut Driver) -> Result<(), StoreError> + Send + 'static,
    ) {
        self.0.send(Some(Input::Act(Box::new(act), document_bytes)));
    }

    /// The same, once the tasks that are ready now have run. Waking the engine's thread for each of
    /// a thousand calls would cost more than all that it does for them.
    pub(crate) fn gather(
        &self,
        document_bytes: u64,
        act: impl FnOnce(&mut Driver) -> Result<(), StoreError> + Send + 'static,
    ) {
        let mut gathered = self.0.gathered();
        gathered.push((Box::new(act), document_bytes));
        if gathered.len() == 1 {
            let queue = self.0.clone();
            tokio::spawn(async move { queue.send(None) });
        }
    }

    /// Passes something in, and returns its result.
    pub(crate) async fn call<T: Send + 'static>(
        &self,
        act: impl FnOnce(&mut Driver) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, Error> {
        let (sender, answer) = oneshot::channel();
        self.act(move |driver| act(driver).map(|result| _ = sender.send(result)));
        answer.await.map_err(|_| Error::stopping())
    }

    /// Reads durable state. A record that cannot be read fails the query, and not the node.
    pub(crate) async fn query<T: Send + 'static>(
        &self,
        query: impl FnOnce(&mut Driver) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, Error> {
        let (sender, answer) = oneshot::channel();
        self.0.send(Some(Input::Query(Box::new(move |driver| {
            match query(driver) {
                // After a failure of the disk the open transaction may be gone.
                Err(error @ StoreError::Io(_)) => return Err(error),
                result => _ = sender.send(result),
            }
            Ok(())
        }))));
        Ok(answer.await.map_err(|_| Error::stopping())??)
    }

    pub(crate) fn stop(&self) {
        self.0.send(Some(Input::Stop));
    }
}
