//! What comes before HTTP on a connection: a PROXY header, then a TLS handshake.

use std::{io, rc::Rc};

use tokio::io::BufReader;

use super::{client::Client, forwarded::Peer, proxy_header};
use crate::wire::Stream;

pub async fn greet(mut stream: Stream, client: &Client) -> io::Result<Stream> {
    let (config, proxy) = (client.listener.config.load_full(), &client.worker.proxy);
    if config.proxy_protocol {
        let mut buffered = BufReader::with_capacity(proxy_header::MAX_LINE, stream);
        if let Some(source) = proxy_header::read(&mut buffered).await?.filter(|_| client.peer.borrow().trusted) {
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
