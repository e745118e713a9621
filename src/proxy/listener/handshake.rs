//! Reads the PROXY protocol header and performs the TLS handshake, if the listener uses them.

use std::{io, rc::Rc};

use tokio::io::BufReader;

use super::proxy_protocol;
use crate::{
    proxy::state::{Client, Peer},
    wire::Stream,
};

/// Returns the stream on which HTTP begins, or `None` if the handshake failed or exceeded `--header-timeout`.
pub async fn complete(stream: Stream, client: &Client) -> Option<Stream> {
    if !client.listener.config.load().has_handshake() {
        return Some(stream);
    }
    client.head.start();
    let stream = client.watch(Box::pin(read(stream, client))).await.ok()?;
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
        if let Some(source) = proxy_protocol::read(&mut buffered).await?.filter(|_| client.peer.borrow().trusted) {
            client.peer.replace(Peer::new(source.to_canonical(), &proxy.settings.trusted_proxies));
        }
        stream = Box::new(buffered);
    }
    let Some(acceptor) = &config.tls else { return Ok(stream) };
    let choose = |name: Option<&str>| {
        let default = config.default_certificate.as_ref();
        proxy.snapshot.load().certificates.choose(name, &client.listener.name, default, &proxy.settings.owners)
    };
    let (stream, session) = acceptor.accept(stream, choose).await?;
    client.peer.borrow_mut().tls = Some(Rc::new(session));
    Ok(stream)
}
