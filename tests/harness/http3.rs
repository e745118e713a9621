//! An HTTP/3 client.

use std::{net::SocketAddr, sync::Arc};

use bytes::{Buf, Bytes};
use h3::{client::SendRequest, error::StreamError};
use http::Request;
use quinn::{ConnectionError, Endpoint, crypto::rustls::QuicClientConfig};

use super::{Answer, Dialler, full, patiently, request};

pub type Http3Stream = h3::client::RequestStream<h3_quinn::BidiStream<Bytes>, Bytes>;

pub struct Http3Client {
    pub endpoint: Endpoint,
    pub quic: quinn::Connection,
    sender: SendRequest<h3_quinn::OpenStreams, Bytes>,
    name: String,
}

impl Dialler {
    /// It sends 0-RTT data whenever a server allows that.
    pub fn quic_config(&self) -> quinn::ClientConfig {
        let mut tls = self.config().clone();
        (tls.alpn_protocols, tls.enable_early_data) = (vec![b"h3".into()], true);
        quinn::ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls).unwrap()))
    }

    pub fn quic_endpoint(&self) -> Endpoint {
        let mut endpoint = Endpoint::client(([127, 0, 0, 1], 0).into()).unwrap();
        endpoint.set_default_client_config(self.quic_config());
        endpoint
    }

    pub async fn http3(&self, address: SocketAddr, name: &str) -> Result<Http3Client, ConnectionError> {
        let endpoint = self.quic_endpoint();
        let quic = patiently(endpoint.connect(address, name).unwrap()).await?;
        let (mut driver, sender) =
            h3::client::new(h3_quinn::Connection::new(quic.clone())).await.map_err(|_| quic.close_reason().unwrap())?;
        tokio::spawn(async move { driver.wait_idle().await });
        Ok(Http3Client { endpoint, quic, sender, name: name.into() })
    }
}

impl Http3Client {
    /// Sends the headers, and leaves the stream open. The host is the server name unless `headers` give one.
    pub async fn start(&mut self, line: &str, headers: &[(&str, &str)]) -> Result<Http3Stream, StreamError> {
        let (mut head, _) = request(line, headers, full("")).into_parts();
        let host = headers.iter().find(|(name, _)| *name == "host").map_or(&*self.name, |(_, host)| host);
        head.uri = format!("https://{host}{}", head.uri).parse().unwrap();
        head.headers.remove("host");
        self.sender.send_request(Request::from_parts(head, ())).await
    }

    pub async fn try_send(&mut self, line: &str, headers: &[(&str, &str)], body: &str) -> Result<Answer, StreamError> {
        let mut stream = self.start(line, headers).await?;
        // This fails if the server has answered without reading the body.
        let _ = async {
            stream.send_data(body.to_owned().into()).await?;
            stream.finish().await
        }
        .await;
        read_answer(&mut stream).await
    }

    pub async fn get(&mut self, target: &str) -> Answer {
        self.try_send(&format!("GET {target}"), &[], "").await.unwrap()
    }
}

pub async fn read_answer(stream: &mut Http3Stream) -> Result<Answer, StreamError> {
    let (head, ()) = patiently(stream.recv_response()).await?.into_parts();
    let mut text = String::new();
    while let Some(piece) = next_http3_piece(stream).await? {
        text += &piece;
    }
    let trailers = stream.recv_trailers().await?.unwrap_or_default();
    Ok(Answer { status: head.status.as_u16(), headers: head.headers, text, trailers })
}

pub async fn next_http3_piece(stream: &mut Http3Stream) -> Result<Option<String>, StreamError> {
    Ok(patiently(stream.recv_data()).await?.map(|data| String::from_utf8_lossy(data.chunk()).into()))
}
