//! Reads the PROXY protocol header and performs the TLS handshake, if the listener uses them.

use std::{io, rc::Rc};

use tokio::io::BufReader;

use super::proxy_protocol;
use crate::{
    proxy::state::{Client, Peer, client::Expiry},
    telemetry::Refusal,
    wire::Stream,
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

/// Returns the stream on which HTTP begins, or `None` if the handshake failed or exceeded `--header-timeout`.
pub async fn complete(stream: Stream, client: &Client) -> Option<Stream> {
    if !client.listener.config.load().has_handshake() {
        return Some(stream);
    }
    client.head.start();
    let stream = client
        .watch(Box::pin(read(stream, client)))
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
    stream
        .inspect_err(|error| {
            client.worker.handle().handshake_errors.add(1);
            tracing::debug!(listener = &*client.listener.name, %error, "a handshake failed");
        })
        .ok()
}

async fn read(mut stream: Stream, client: &Client) -> io::Result<Stream> {
    let (config, proxy) = (client.listener.config.load_full(), &client.worker.proxy);
    if config.proxy_protocol {
        let mut buffered = BufReader::with_capacity(proxy_protocol::MAX_LINE, stream);
        let header = proxy_protocol::read(&mut buffered).await;
        let mut peer = client.peer.borrow_mut();
        match header {
            Ok(Some(source)) if peer.trusted => {
                *peer = Peer::new(source.to_canonical(), &proxy.settings.trusted_proxies)
            }
            Ok(Some(source)) => UNTRUSTED_PROXY
                .report(peer.address, format_args!("the client address {source} in the PROXY header is ignored")),
            Ok(None) => {}
            Err(error) => {
                if error.kind() == io::ErrorKind::InvalidData {
                    BAD_PROXY_HEADER.report(peer.address, &error);
                }
                return Err(error);
            }
        }
        stream = Box::new(buffered);
    }
    let Some(acceptor) = &config.tls else { return Ok(stream) };
    let choose = |name: Option<&str>| {
        let default = config.default_certificate.as_ref();
        proxy.snapshot.load().certificates.choose(name, &client.listener.name, default, &proxy.settings.owners)
    };
    let address = client.peer.borrow().address;
    let (stream, session) = acceptor.accept(stream, address, choose).await?;
    client.peer.borrow_mut().tls = Some(Rc::new(session));
    Ok(stream)
}
