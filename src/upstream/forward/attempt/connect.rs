//! Gets an attempt a connection when there is none to reuse.

use std::{rc::Rc, time::Duration};

use tokio::time::{Instant, timeout_at};

use super::{Attempt, AttemptError, Stage};
use crate::{
    upstream::{
        config::Protocol,
        connection::{
            UpstreamConnection,
            connection_limit::Permit,
            dial::{KeepaliveOptions, dial, negotiate},
            reuse::{Admission, ConnectionPool},
        },
        health::connect_error::{ConnectError, ConnectErrorKind},
    },
    wire::Failure,
};

impl Attempt<'_> {
    /// Also returns whether the connection has been used before after all.
    pub(super) async fn connect(
        &self,
        stock: &Rc<ConnectionPool>,
        protocol: Protocol,
    ) -> Result<(UpstreamConnection, bool), AttemptError> {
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
        match self.within(timeouts.connect, stock.admit(protocol, self.may_reuse)).await {
            Ok(Some(Admission::Reuse(link))) => Ok((link, true)),
            Ok(Some(Admission::Open(permit))) => Ok((self.open(stock, protocol, permit).await?, false)),
            Ok(None) => Err(unsent(Failure::Saturated)),
            // The wait was Brolly's doing, and no time is left to try elsewhere.
            Err(_) => Err(Failure::Saturated.into()),
        }
    }

    async fn open(
        &self,
        stock: &Rc<ConnectionPool>,
        protocol: Protocol,
        permit: Permit,
    ) -> Result<UpstreamConnection, AttemptError> {
        let (endpoint, policy) = (&self.member.endpoint, &self.pool.policy);
        let (target, timeouts) = (&endpoint.target, &policy.timeouts);
        // HTTP/2 would go on putting requests on a dead connection. This is late enough to leave `write` its say.
        let unacknowledged = (protocol != Protocol::Http1).then(|| timeouts.write + Duration::from_secs(1));
        let keepalive = KeepaliveOptions { keep_alive: policy.reuse.tcp_keep_alive, unacknowledged };
        let dialled = self.step(timeouts.connect, dial(&target.address, keepalive)).await?;
        let stream = dialled.map_err(|fault| self.unreachable(fault))?;

        let negotiating = negotiate(stream, target, protocol, target.transport.secure, policy.tls.as_deref());
        let (stream, http2) = match self.step(timeouts.tls_handshake, negotiating).await? {
            Err(fault) if fault.cause == ConnectErrorKind::Alpn && self.insists() => {
                Err(unsent(Failure::WrongProtocol))
            }
            negotiated => negotiated.map_err(|fault| self.unreachable(fault)),
        }?;
        if protocol == Protocol::Unspecified {
            stock.chose_http2.set(http2);
        }

        let link = match self.step(timeouts.connect, stock.adopt(stream, http2, permit)).await {
            Ok(Err(_)) if self.insists() => Err(unsent(Failure::WrongProtocol)),
            Err(_) if self.insists() => Err(Failure::WrongProtocol.into()),
            adopted => adopted?.map_err(|fault| self.unreachable(fault)),
        }?;
        endpoint.reached();
        Ok(link)
    }

    /// The outer error is the route's deadline, which leaves open whether the step would have worked.
    async fn step<T>(
        &self,
        limit: Duration,
        work: impl Future<Output = Result<T, ConnectError>>,
    ) -> Result<Result<T, ConnectError>, AttemptError> {
        let done = self.within(limit, work).await.inspect_err(|_| self.member.endpoint.doubt())?;
        Ok(done.unwrap_or_else(|| Err(ConnectError::timeout(limit))))
    }

    fn unreachable(&self, fault: ConnectError) -> AttemptError {
        let failure = fault.failure();
        self.member.endpoint.unreachable(fault);
        unsent(failure)
    }

    /// `None` if `limit` runs out, and an error if the route's deadline does so first.
    async fn within<T>(&self, limit: Duration, work: impl Future<Output = T>) -> Result<Option<T>, AttemptError> {
        let own = Instant::now() + limit;
        match self.request.deadline.filter(|deadline| *deadline < own) {
            Some(deadline) => timeout_at(deadline, work).await.map(Some).or(Err(Failure::Deadline.into())),
            None => Ok(timeout_at(own, work).await.ok()),
        }
    }
}

fn unsent(failure: Failure) -> AttemptError {
    AttemptError { failure, stage: Stage::Unsent }
}
