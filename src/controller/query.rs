//! Lets other threads look at the controller's state, between two changes.

use tokio::sync::{mpsc, oneshot};

use super::Controller;

pub type ControllerQuery = Box<dyn FnOnce(&Controller) + Send>;

#[derive(Clone)]
pub struct QuerySender(mpsc::Sender<ControllerQuery>);

impl QuerySender {
    pub fn channel() -> (Self, mpsc::Receiver<ControllerQuery>) {
        let (sender, inquiries) = mpsc::channel(16);
        (Self(sender), inquiries)
    }

    /// `look` holds up reconciling, so it should copy what it needs and no more. `None` once the controller has stopped.
    pub async fn ask<T: Send + 'static>(&self, look: impl FnOnce(&Controller) -> T + Send + 'static) -> Option<T> {
        let (reply, answer) = oneshot::channel();
        self.0.send(Box::new(|controller| drop(reply.send(look(controller))))).await.ok()?;
        answer.await.ok()
    }
}
