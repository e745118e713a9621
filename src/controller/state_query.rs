//! Lets other threads read the controller's state between two reconciliations.

use tokio::sync::{mpsc, oneshot};

use super::Controller;

pub type ControllerQuery = Box<dyn FnOnce(&Controller) + Send>;

#[derive(Clone)]
pub struct QuerySender(mpsc::Sender<ControllerQuery>);

impl QuerySender {
    pub fn channel() -> (Self, mpsc::Receiver<ControllerQuery>) {
        let (sender, queries) = mpsc::channel(16);
        (Self(sender), queries)
    }

    /// `read` blocks reconciling, so it should only copy what it needs. Returns `None` if the controller has stopped.
    pub async fn ask<T: Send + 'static>(&self, read: impl FnOnce(&Controller) -> T + Send + 'static) -> Option<T> {
        let (reply, answer) = oneshot::channel();
        self.0.send(Box::new(|controller| drop(reply.send(read(controller))))).await.ok()?;
        answer.await.ok()
    }
}
