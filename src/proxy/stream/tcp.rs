//! Serves a connection of a TCP listener, or a TLS connection that is passed through or decrypted.

use std::{cell::RefCell, collections::HashSet, rc::Rc, time::Duration};

use tokio::{io::AsyncWriteExt, time::Instant};

use super::{relay::relay, session::Session};
use crate::{
    proxy::{
        listener::{
            handshake,
            handshake::{PassthroughConnection, TerminatedConnection},
            proxy_protocol,
        },
        state::{Client, memory::Cost},
    },
    snapshot::StreamRoute,
    wire::{Failure, Stream},
};

thread_local! {
    /// The hashes of the ClientHellos that this worker has forwarded and that are still unanswered. A ClientHello has
    /// 32 random bytes, so if the same one arrives again, the route's pool leads back to Brolly.
    static UNANSWERED: RefCell<HashSet<u64>> = RefCell::default();
}

pub async fn serve(socket: socket2::Socket, client: Rc<Client>) {
    client.register_task().await;
    let Some(_charge) = client.charge_connection().await else { return };
    let address = |address: std::io::Result<socket2::SockAddr>| address.ok()?.as_socket();
    let own_addresses = address(socket.peer_addr()).zip(address(socket.local_addr()));
    let Ok(stream) = client.listener.register(socket) else { return };
    let Some((stream, announced)) = handshake::complete_tcp(stream, &client).await else { return };

    let route = client.worker.proxy.snapshot.load().streams.for_listener(&client.listener.name).cloned();
    let options = route.as_ref().and_then(|route| route.options());
    let mut session = Session::begin(client, "TCP", route.as_deref());
    session.accepted_on = own_addresses.map(|(_, local)| local);
    let addresses = announced.or(own_addresses);
    let header = options.filter(|options| options.send_proxy_protocol).map(|_| proxy_protocol::header(addresses));
    let idle_timeout = options.map_or(Duration::ZERO, |options| options.idle_timeout);
    proxy(stream, session, route.as_deref(), Opening::Plain(header), idle_timeout, || {}).await;
}

pub async fn pass_through(connection: PassthroughConnection, client: Rc<Client>) {
    let PassthroughConnection { stream, passthrough, server_name, hello_hash } = connection;
    let idle_timeout =
        passthrough.route.options().map_or(client.worker.proxy.settings.idle_timeout, |it| it.idle_timeout);
    let mut session = Session::begin(client, "TLS", Some(&passthrough.route));
    session.record.host = Some(server_name.into());
    if passthrough.blocked_by.is_some() {
        return session.fail(Failure::SkipsAccessControl);
    }
    if !UNANSWERED.with_borrow_mut(|hashes| hashes.insert(hello_hash)) {
        return session.fail(Failure::StreamLoop);
    }
    let mut unanswered = Some(scopeguard::guard((), |()| _ = UNANSWERED.with_borrow_mut(|it| it.remove(&hello_hash))));
    proxy(stream, session, Some(&passthrough.route), Opening::Plain(None), idle_timeout, || unanswered = None).await;
}

pub async fn relay_decrypted(connection: TerminatedConnection, client: Rc<Client>) {
    let TerminatedConnection { stream, route, server_name } = connection;
    let idle_timeout = route.options().map_or(Duration::ZERO, |options| options.idle_timeout);
    let mut session = Session::begin(client, "TLS", Some(&route));
    session.record.host = Some(server_name.into());
    proxy(stream, session, Some(&route), Opening::PoolTls, idle_timeout, || {}).await;
}

/// How the connection to an endpoint begins.
#[derive(PartialEq)]
enum Opening {
    /// With this PROXY protocol header, if any.
    Plain(Option<String>),
    /// With a TLS handshake, if the pool has TLS.
    PoolTls,
}

/// Connects to an endpoint, and relays. `on_reply` is called whenever the client is sent data.
async fn proxy(
    mut stream: Stream,
    mut session: Session,
    route: Option<&StreamRoute>,
    opening: Opening,
    idle_timeout: Duration,
    mut on_reply: impl FnMut(),
) {
    // Like a request in progress, the connection is not evicted as idle, and a drain waits for it.
    let client = scopeguard::guard(session.client.clone(), |client| client.end_request(Instant::now()));
    client.begin_request();
    client.is_tunnel.set(true);
    let _upstream_memory = client.worker.memory.charge(Cost::CONNECTION);

    let connecting = async {
        let (pool, failover) = (session.pool(route)?, session.failover());
        let (worker, log) = (&client.worker.upstream, &session.record.attempt_log);
        let (mut upstream, endpoint) = failover.connect_tcp(worker, &pool, opening == Opening::PoolTls, log).await?;
        if let Opening::Plain(Some(header)) = &opening {
            upstream.write_all(header.as_bytes()).await.or(Err(Failure::Reset))?;
        }
        Ok((upstream, endpoint))
    };
    let (mut upstream, _endpoint) = match Box::pin(connecting).await {
        Ok(connected) => connected,
        Err(failure) => return session.fail(failure),
    };
    session.established();

    let on_bytes = |received, sent| {
        session.count_bytes(received, sent);
        if sent > 0 {
            on_reply();
        }
    };
    // A stalled connection is closed if its memory is needed.
    let relayed = client.watch(relay(&mut stream, &mut upstream, idle_timeout, &client.blocked, on_bytes)).await;
    if let Err(failure) = relayed.unwrap_or(Err(Failure::MemoryLimit)) {
        // Pass the reset on, so that the other side does not take truncated data for complete.
        match failure {
            Failure::Reset => stream.reset_on_close(),
            Failure::ClientAborted => upstream.reset_on_close(),
            Failure::MemoryLimit => [&stream, &upstream].iter().for_each(|side| side.reset_on_close()),
            _ => {}
        }
        session.fail(failure);
    }
}
