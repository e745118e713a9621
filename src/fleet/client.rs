//! Calls peers.

use std::{error::Error, io};

use bytes::Bytes;
use futures_util::future::join_all;
use http::{Request, Response, StatusCode};
use http_body_util::Full;
use tokio_util::task::AbortOnDropHandle;

use super::{Answers, Call, Coverage, Fleet, MAX_MESSAGE_BYTES, Peer, REPLICA_HEADER};
use crate::{mutex::lock, wire::read_whole};

impl Fleet {
    /// An error is the cause in words, for the user.
    pub async fn ask<C: Call>(&self, peer: &Peer, call: &C) -> Result<C::Answer, String> {
        self.ask_encoded::<C>(peer, encode(call)).await
    }

    /// Asks all peers at the same time, so it takes at most [`Call::TIMEOUT`].
    pub async fn ask_all<C: Call>(&self, call: &C) -> Answers<C::Answer> {
        let (peers, body) = (self.0.peers.borrow().clone(), encode(call));
        let results = join_all(peers.iter().map(|peer| self.ask_encoded::<C>(peer, body.clone()))).await;
        let (mut answers, mut coverage) = (Vec::new(), self.own_coverage());
        for (peer, result) in peers.iter().zip(results) {
            match result {
                Ok(answer) => {
                    coverage.add_answer();
                    answers.push((peer.name.clone(), answer));
                }
                Err(cause) if self.is_expected(peer) => coverage.add_missing(&peer.name, cause),
                Err(_) => {}
            }
        }
        Answers { answers, coverage }
    }

    /// The coverage of a result to which no peer has been added yet.
    pub fn own_coverage(&self) -> Coverage {
        Coverage { problem: lock(&self.0.discovery_problem).clone(), ..Coverage::default() }
    }

    /// Whether a result is incomplete without this peer. A terminating pod stays listed for a moment after it exits.
    pub fn is_expected(&self, peer: &Peer) -> bool {
        self.0.peers.borrow().iter().any(|listed| listed.name == peer.name && !listed.terminating)
    }

    async fn ask_encoded<C: Call>(&self, peer: &Peer, body: Bytes) -> Result<C::Answer, String> {
        let (fleet, peer) = (self.clone(), peer.clone());
        // A connection belongs to the runtime that opened it, so all calls run on the same one.
        let task = self.0.runtime.spawn(async move {
            let sent = body.len();
            let response = tokio::time::timeout(C::TIMEOUT, fleet.exchange(&peer, C::NAME, body)).await;
            let response = response.unwrap_or_else(|_| Err(format!("no answer within {:?}", C::TIMEOUT)));
            fleet.0.metrics.record(&peer, sent, response.as_ref().map(|response| response.body().len()));
            decode(&response.map_err(|cause| if peer.ready { cause } else { format!("not ready: {cause}") })?)
        });
        AbortOnDropHandle::new(task).await.map_err(|error| error.to_string())?
    }

    async fn exchange(&self, peer: &Peer, name: &str, body: Bytes) -> Result<Response<Bytes>, String> {
        let client = self.0.transport.load().as_ref().as_ref().map_err(String::clone)?.client.clone();
        let request = Request::post(format!("https://{}/v1/{name}", peer.address)).body(Full::new(body));
        let response = client.request(request.map_err(|error| error.to_string())?).await;
        let (head, body) = response.map_err(|error| cause(&error))?.into_parts();
        if head.headers.get(REPLICA_HEADER).is_some_and(|name| name == self.name()) {
            self.forget_own_address(peer.address);
            return Err("this address is the asking replica's own".into());
        }
        Ok(Response::from_parts(head, read_whole(body, MAX_MESSAGE_BYTES).await.map_err(|error| cause(&*error))?))
    }
}

fn encode(call: &impl Call) -> Bytes {
    serde_json::to_vec(call).expect("a call is a struct with text keys").into()
}

fn decode<A: serde::de::DeserializeOwned>(response: &Response<Bytes>) -> Result<A, String> {
    match response.status() {
        StatusCode::OK => serde_json::from_slice(response.body())
            .map_err(|error| format!("it runs another release, whose answer is not understood: {error}")),
        _ => Err(String::from_utf8_lossy(response.body()).into()),
    }
}

fn cause(error: &(dyn Error + 'static)) -> String {
    let innermost = std::iter::successors(Some(error), |error| (*error).source()).last().unwrap_or(error);
    let mut inner = innermost;
    // `source` skips the error that an I/O error wraps.
    while let Some(wrapped) = inner.downcast_ref::<io::Error>().and_then(io::Error::get_ref) {
        inner = wrapped;
    }
    match (inner.downcast_ref::<io::Error>().map(io::Error::kind), inner.downcast_ref::<rustls::Error>()) {
        (Some(io::ErrorKind::ConnectionRefused), _) => {
            "connection refused; it has stopped, or runs a release without a peer port".into()
        }
        (_, Some(rustls::Error::InvalidCertificate(_))) => "it has a different fleet key".into(),
        _ => innermost.to_string(),
    }
}
