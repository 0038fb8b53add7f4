//! How tasks reach the engine's thread.

use std::sync::mpsc;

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
pub(crate) struct Handle(mpsc::Sender<Input>);

impl Handle {
    pub(crate) fn new() -> (Self, mpsc::Receiver<Input>) {
        let (sender, receiver) = mpsc::channel();
        (Self(sender), receiver)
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
        _ = self.0.send(Input::Act(Box::new(act), document_bytes));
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
        _ = self.0.send(Input::Query(Box::new(move |driver| {
            match query(driver) {
                // After a failure of the disk the open transaction may be gone.
                Err(error @ StoreError::Io(_)) => return Err(error),
                result => _ = sender.send(result),
            }
            Ok(())
        })));
        Ok(answer.await.map_err(|_| Error::stopping())??)
    }

    pub(crate) fn stop(&self) {
        _ = self.0.send(Input::Stop);
    }
}
