//! Opens a connection for an attempt when there is none to reuse.

use std::{rc::Rc, time::Duration};

use tokio::time::{Instant, timeout_at};

use super::{Attempt, AttemptError, Stage};
use crate::{
    upstream::{
        config::Protocol,
        connection::{
            ConnectionOptions, UpstreamConnection,
            connection_limit::Permit,
            connection_pool::{Admission, ConnectionPool},
            dial::{KeepaliveOptions, dial, negotiate},
        },
        health::connect_error::{ConnectError, ConnectErrorKind},
    },
    wire::Failure,
};

/// An endpoint that accepts a connection within this time is in the same region.
const NEAR: Duration = Duration::from_millis(3);

impl Attempt<'_> {
    /// Returns the connection, and whether it is a reused one that became free during the wait.
    pub(super) async fn connect(
        &self,
        connections: &Rc<ConnectionPool>,
        protocol: Protocol,
    ) -> Result<(UpstreamConnection, bool), AttemptError> {
        let timeouts = &self.pool.policy.timeouts;
        let shares =
            protocol == Protocol::Http2 || (protocol == Protocol::Unspecified && connections.chose_http2.get());
        let _turn = match (shares && connections.reuses()).then(|| connections.dialling.try_lock()) {
            Some(Err(_)) => {
                let turn = self.within(timeouts.connect, connections.dialling.lock()).await?;
                if let Some(connection) = connections.reuse(Protocol::Http2, Instant::now()) {
                    return Ok((connection, false));
                }
                Some(turn.ok_or(unsent(Failure::ConnectTimeout))?)
            }
            turn => turn.and_then(Result::ok),
        };
        match self.within(timeouts.connect, connections.admit(protocol, self.may_reuse)).await {
            Ok(Some(Admission::Reuse(connection))) => Ok((connection, true)),
            Ok(Some(Admission::Open(permit))) => Ok((self.open(connections, protocol, permit).await?, false)),
            Ok(None) => Err(unsent(Failure::Saturated)),
            // The time was spent at Brolly's own connection limit, and none is left for another endpoint.
            Err(_) => Err(Failure::Saturated.into()),
        }
    }

    async fn open(
        &self,
        connections: &Rc<ConnectionPool>,
        protocol: Protocol,
        permit: Permit,
    ) -> Result<UpstreamConnection, AttemptError> {
        let (endpoint, policy) = (&self.member.endpoint, &self.pool.policy);
        let (target, timeouts) = (&endpoint.target, &policy.timeouts);
        // Without this, HTTP/2 would keep using a dead connection. The extra second lets the write timeout fire first.
        let user_timeout = (protocol != Protocol::Http1).then(|| timeouts.write + Duration::from_secs(1));
        let keepalive = KeepaliveOptions { keep_alive: policy.reuse.tcp_keep_alive, user_timeout };
        let dial_started = Instant::now();
        let dialled = self.step(timeouts.connect, dial(&target.address, target.fallback, keepalive)).await?;
        let stream = dialled.map_err(|error| self.unreachable(error))?;
        let is_near = connections.is_near.get() || dial_started.elapsed() < NEAR || target.address.is_local();
        connections.is_near.set(is_near);

        let negotiating = negotiate(stream, target, protocol, target.transport.secure, policy.tls.as_deref());
        let (stream, http2) = match self.step(timeouts.tls_handshake, negotiating).await? {
            Err(error) if error.cause == ConnectErrorKind::Alpn && self.forces_protocol() => {
                Err(unsent(Failure::WrongProtocol))
            }
            negotiated => negotiated.map_err(|error| self.unreachable(error)),
        }?;
        if protocol == Protocol::Unspecified {
            connections.chose_http2.set(http2);
        }

        let options =
            ConnectionOptions { endpoint: endpoint.label.clone(), permit, is_near, http1: self.worker_state.http1 };
        let connection = match self.step(timeouts.connect, connections.adopt(stream, http2, options)).await {
            Ok(Err(_)) if http2 && connections.requires_http1.get() => Err(self.require_http1(connections)),
            Ok(Err(_)) if self.forces_protocol() => Err(unsent(Failure::WrongProtocol)),
            Err(_) if self.forces_protocol() => Err(Failure::WrongProtocol.into()),
            adopted => adopted?.map_err(|error| self.unreachable(error)),
        }?;
        endpoint.reached();
        Ok(connection)
    }

    /// Runs one step of connecting. The outer error is the route's deadline, which does not prove that the endpoint is
    /// down.
    async fn step<T>(
        &self,
        limit: Duration,
        work: impl Future<Output = Result<T, ConnectError>>,
    ) -> Result<Result<T, ConnectError>, AttemptError> {
        let done = self.within(limit, work).await.inspect_err(|_| self.member.endpoint.probe_once())?;
        Ok(done.unwrap_or_else(|| Err(ConnectError::timeout(limit))))
    }

    fn unreachable(&self, error: ConnectError) -> AttemptError {
        let failure = error.failure();
        self.member.endpoint.unreachable(error);
        unsent(failure)
    }

    /// Returns `None` if `limit` expires, and an error if the route's deadline expires first.
    async fn within<T>(&self, limit: Duration, work: impl Future<Output = T>) -> Result<Option<T>, AttemptError> {
        let own = Instant::now() + limit;
        match self.deadline().filter(|deadline| *deadline < own) {
            Some(deadline) => timeout_at(deadline, work).await.map(Some).or(Err(Failure::Deadline.into())),
            None => Ok(timeout_at(own, work).await.ok()),
        }
    }
}

fn unsent(failure: Failure) -> AttemptError {
    AttemptError { failure, stage: Stage::Unsent }
}
