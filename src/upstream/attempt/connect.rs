//! Gets an attempt a connection when there is none to reuse.

use std::{rc::Rc, time::Duration};

use tokio::time::{Instant, timeout_at};

use super::{Attempt, Miss, Stage};
use crate::{
    upstream::{
        config::Protocol,
        connections::{Admission, Stock},
        dial::{dial, negotiate},
        fault::Fault,
        gate::Permit,
        link::Link,
    },
    wire::Failure,
};

impl Attempt<'_> {
    /// Also returns whether the connection has been used before after all.
    pub(super) async fn connect(&self, stock: &Rc<Stock>, protocol: Protocol) -> Result<(Link, bool), Miss> {
        let timeouts = &self.pool.policy.timeouts;
        let shares = protocol == Protocol::Http2 || (protocol == Protocol::Unspecified && stock.chose_http2.get());
        let _turn = match (shares && stock.reuses()).then(|| stock.dialling.try_lock()) {
            Some(Err(_)) => {
                let turn = self.within(timeouts.connect, stock.dialling.lock()).await?;
                if let Some(link) = stock.reuse(Protocol::Http2, Instant::now()) {
                    return Ok((link, false));
                }
                Some(turn.ok_or(unsent(Failure::ConnectTimeout))?)
            }
            turn => turn.and_then(Result::ok),
        };
        match self.within(timeouts.connect, stock.admit(protocol, self.may_reuse)).await? {
            Some(Admission::Reuse(link)) => Ok((link, true)),
            Some(Admission::Open(permit)) => Ok((self.open(stock, protocol, permit).await?, false)),
            None => Err(unsent(Failure::Saturated)),
        }
    }

    async fn open(&self, stock: &Rc<Stock>, protocol: Protocol, permit: Permit) -> Result<Link, Miss> {
        let (endpoint, policy) = (&self.member.endpoint, &self.pool.policy);
        let (target, timeouts) = (&endpoint.target, &policy.timeouts);
        let stream = self.step(timeouts.connect, dial(&target.address, policy.reuse.tcp_keep_alive)).await?;
        let negotiating = negotiate(stream, target, protocol, target.transport.secure, policy.tls.as_deref());
        let (stream, http2) = self.step(timeouts.tls_handshake, negotiating).await?;
        if protocol == Protocol::Unspecified {
            stock.chose_http2.set(http2);
        }
        let link = self.step(timeouts.connect, stock.adopt(stream, http2, permit)).await?;
        endpoint.reached();
        Ok(link)
    }

    /// A step whose failure means that the endpoint cannot be reached.
    async fn step<T>(&self, limit: Duration, work: impl Future<Output = Result<T, Fault>>) -> Result<T, Miss> {
        self.within(limit, work).await?.unwrap_or_else(|| Err(Fault::timeout(limit))).map_err(|fault| {
            let failure = fault.failure();
            self.member.endpoint.unreachable(fault);
            unsent(failure)
        })
    }

    /// `None` if `limit` runs out, and an error if the route's deadline does so first.
    async fn within<T>(&self, limit: Duration, work: impl Future<Output = T>) -> Result<Option<T>, Miss> {
        let own = Instant::now() + limit;
        match self.request.deadline.filter(|deadline| *deadline < own) {
            Some(deadline) => timeout_at(deadline, work).await.map(Some).or(Err(Failure::Deadline.into())),
            None => Ok(timeout_at(own, work).await.ok()),
        }
    }
}

fn unsent(failure: Failure) -> Miss {
    Miss { failure, stage: Stage::Unsent }
}
