//! A load balancer's health checks can start with a PROXY protocol header.

use tokio::{io::AsyncWriteExt, net::TcpStream};

use crate::harness::*;

#[tokio::test]
async fn the_metrics_port_serves_probes_with_and_without_a_proxy_header() {
    let brolly = Brolly::start("").await;
    for (header, status) in [
        (&b""[..], 200),
        (b"PROXY TCP4 192.0.2.7 192.0.2.1 5000 9090\r\n", 200),
        (b"PROXY UNKNOWN\r\n", 200),
        (b"\r\n\r\n\0\r\nQUIT\n\x20\0\0\0", 200),
        (b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x10\xc0\0\x02\x07\xc0\0\x02\x01\x13\x88\x01\xbb\x04\0\x01x", 200),
        (b"PROXY TCP4 malformed\r\n", 400),
    ] {
        let mut stream = TcpStream::connect(brolly.metrics).await.unwrap();
        stream.write_all(&[header, b"GET /readyz HTTP/1.1\r\nHost: test\r\n\r\n"].concat()).await.unwrap();
        let head = read_head(&mut stream).await;
        assert!(head.starts_with(&format!("HTTP/1.1 {status} ")), "{}: {head}", header.escape_ascii());
    }
}
