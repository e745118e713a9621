//! Reads the PROXY protocol header, and then performs the TLS handshake or selects TLS passthrough.

use std::{io, rc::Rc, sync::Arc};

use tokio::io::BufReader;
use xxhash_rust::xxh3::xxh3_64;

use super::{proxy_protocol, proxy_protocol::Addresses};
use crate::{
    proxy::state::{Client, Peer, client::Expiry},
    snapshot::{Passthrough, StreamRoute, TlsDestination},
    telemetry::Refusal,
    tls::{Choice, ClientHello},
    wire::{Rewind, Stream},
};

static BAD_PROXY_HEADER: Refusal = Refusal::client(
    "proxy_header",
    "Enable the PROXY protocol on the load balancer, or disable it on this listener. Clients cannot connect directly.",
);
static UNTRUSTED_PROXY: Refusal = Refusal::client(
    "proxy_header_untrusted",
    "If the peer is your load balancer, add its address to --trusted-proxies.",
);
static TIMEOUT: Refusal = Refusal::client(
    "handshake_timeout",
    "Check the network path to the client, and that it sends what the listener expects, or raise --header-timeout.",
);
static UNKNOWN_SERVER_NAME: Refusal = Refusal::client(
    "server_name_unknown",
    "Give the Gateway a listener for this name. A TLS listener also needs a TLSRoute, and to terminate TLS, a certificate.",
);

pub enum Established {
    /// The stream on which HTTP begins.
    Http(Stream),
    Passthrough(Box<PassthroughConnection>),
    Terminated(Box<TerminatedConnection>),
}

pub struct TerminatedConnection {
    /// The decrypted bytes.
    pub stream: Stream,
    pub route: Arc<StreamRoute>,
    pub server_name: String,
}

pub struct PassthroughConnection {
    /// Begins with the ClientHello.
    pub stream: Stream,
    pub passthrough: Passthrough,
    pub server_name: String,
    pub hello_hash: u64,
}

/// Returns `None` if the handshake failed or exceeded `--header-timeout`.
pub async fn complete(stream: Stream, client: &Client) -> Option<Established> {
    if !client.listener.config.load().has_handshake() {
        return Some(Established::Http(stream));
    }
    within_timeout(Box::pin(read(stream, client)), client).await
}

/// The same for a TCP listener. Also returns the addresses in a trusted PROXY header.
pub async fn complete_tcp(stream: Stream, client: &Client) -> Option<(Stream, Option<Addresses>)> {
    within_timeout(Box::pin(read_proxy_header(stream, client)), client).await
}

pub(super) async fn within_timeout<T>(handshake: impl Future<Output = io::Result<T>>, client: &Client) -> Option<T> {
    client.head.start();
    let outcome = client
        .watch(handshake)
        .await
        .inspect_err(|expiry| {
            if *expiry == Expiry::HeaderTimeout {
                TIMEOUT.report(
                    client.peer.borrow().address,
                    "the PROXY header or the TLS handshake was not completed in time",
                );
            }
        })
        .ok()?;
    client.head.stop();
    outcome
        .inspect_err(|error| {
            client.worker.handle().handshake_errors.add(1);
            tracing::debug!(listener = &*client.listener.name, %error, "a handshake failed");
        })
        .ok()
}

async fn read_proxy_header(stream: Stream, client: &Client) -> io::Result<(Stream, Option<Addresses>)> {
    if !client.listener.config.load().proxy_protocol {
        return Ok((stream, None));
    }
    let mut buffered = BufReader::with_capacity(proxy_protocol::MAX_LINE, stream);
    let header = proxy_protocol::read(&mut buffered).await;
    let is_trusted = client.is_trusted_proxy();
    let mut peer = client.peer.borrow_mut();
    let addresses = header.inspect_err(|error| {
        if error.kind() == io::ErrorKind::InvalidData {
            BAD_PROXY_HEADER.report(peer.address, error);
        }
    })?;
    let trusted = addresses.filter(|_| is_trusted);
    match addresses.map(|(source, _)| source.ip()) {
        Some(source) if is_trusted => {
            *peer = Peer::new(source.to_canonical(), &client.worker.proxy.settings.trusted_proxies)
        }
        Some(source) => UNTRUSTED_PROXY
            .report(peer.address, format_args!("the client address {source} in the PROXY header is ignored")),
        None => {}
    }
    Ok((Box::new(buffered), trusted))
}

async fn read(stream: Stream, client: &Client) -> io::Result<Established> {
    let (config, proxy) = (client.listener.config.load_full(), &client.worker.proxy);
    let (mut stream, _) = read_proxy_header(stream, client).await?;
    let Some(acceptor) = &config.tls else { return Ok(Established::Http(stream)) };
    let (listener, owners, address) =
        ((&*client.listener.name, &*config), &proxy.settings.owners, client.peer.borrow().address);
    let tickets = (listener.0, &proxy.settings.ticket_keys);
    if proxy.snapshot.load().routes_by_server_name(listener.0) {
        let ClientHello { bytes, server_name } = ClientHello::read(&mut stream).await?;
        let (hello_hash, server_name) = (xxh3_64(&bytes), server_name.unwrap_or_default());
        stream = Box::new(Rewind { prefix: bytes.into(), stream });
        let destination = proxy.snapshot.load().tls_destination(&server_name, listener, owners);
        match destination {
            TlsDestination::Https => {}
            TlsDestination::Passthrough(passthrough) => {
                let connection = PassthroughConnection { stream, passthrough, server_name, hello_hash };
                return Ok(Established::Passthrough(connection.into()));
            }
            TlsDestination::Terminated(route, acceptor, pair) => {
                let choice =
                    Choice { certificate: Some(pair.certified), requests_client_certificate: false, is_http: false };
                let (stream, _) = acceptor.accept(stream, address, tickets, |_| choice).await?;
                return Ok(Established::Terminated(TerminatedConnection { stream, route, server_name }.into()));
            }
            TlsDestination::Nowhere => {
                let socket = listener.0;
                UNKNOWN_SERVER_NAME.report(address, format_args!("{socket} serves no server name {server_name:?}"));
                return Err(io::ErrorKind::NotFound.into());
            }
        }
    }
    let choose = |name: Option<&str>| proxy.snapshot.load().choose_certificate(name, listener, owners);
    let (stream, session) = acceptor.accept(stream, address, tickets, choose).await?;
    client.peer.borrow_mut().tls = Some(Rc::new(session));
    Ok(Established::Http(stream))
}
