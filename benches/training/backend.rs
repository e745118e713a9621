//! The backends of the training run. They answer `/v2/KIND/STATUS/LENGTH`, and anything else with an empty 200.

use std::{convert::Infallible, io, net::SocketAddr, sync::LazyLock};

use bytes::Bytes;
use futures_util::stream;
use http::{Method, Request, Response, response::Builder};
use http_body::Frame;
use http_body_util::{BodyExt, Either, Full, StreamBody};
use hyper::{body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};

/// Words in a random order, which compress about as well as a page does.
static TEXT: LazyLock<Bytes> = LazyLock::new(|| {
    let words = Vec::from_iter(include_str!("sites.yaml").split_inclusive(' '));
    let mut random = fastrand::Rng::with_seed(1);
    std::iter::repeat_with(|| words[random.usize(..words.len())].bytes()).flatten().take(1 << 20).collect()
});

pub struct Backends {
    pub http1: SocketAddr,
    pub http2: SocketAddr,
}

pub async fn start() -> io::Result<Backends> {
    Ok(Backends { http1: listen(serve_http1).await?, http2: listen(serve_http2).await? })
}

/// Listens on two addresses with one port, as two pods of a Service do. Returns the first.
async fn listen<F: Future<Output: Send> + Send + 'static>(serve: fn(TcpStream) -> F) -> io::Result<SocketAddr> {
    let first = TcpListener::bind("127.0.0.1:0").await?;
    let address = first.local_addr()?;
    for listener in [first, TcpListener::bind(("127.0.0.2", address.port())).await?] {
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let _ = stream.set_nodelay(true);
                tokio::spawn(serve(stream));
            }
        });
    }
    Ok(address)
}

/// The response's head, its body, and whether the body is streamed without a length.
fn answer<B>(request: &Request<B>) -> (Builder, Bytes, bool) {
    let ["", "v2", kind, status, length] = request.uri().path().split('/').collect::<Vec<_>>()[..] else {
        return (Response::builder(), Bytes::new(), false);
    };
    let head = Response::builder().status(status).header("server", "training").header("cache-control", "no-cache");
    let head = match kind {
        "html" => {
            head.header("content-type", "text/html; charset=utf-8").header("set-cookie", "visit=1; Path=/; Secure")
        }
        "image" => {
            head.header("content-type", "image/webp").header("etag", "\"5e1f\"").header("connection", "keep-alive")
        }
        _ => head.header("content-type", "application/json").header("x-trace", "4bf92f3577b34da6"),
    };
    let has_body = !matches!(status, "204" | "304") && request.method() != Method::HEAD;
    (head, TEXT.slice(..length.parse().ok().filter(|_| has_body).unwrap_or(0)), kind == "stream" && has_body)
}

async fn serve_http1(stream: TcpStream) -> hyper::Result<()> {
    let respond = async |request: Request<Incoming>| {
        let (head, body, is_streamed) = answer(&request);
        let _ = request.collect().await;
        let pieces = (0..body.len()).step_by(3000).map(|at| body.slice(at..body.len().min(at + 3000)));
        head.body(match is_streamed {
            true => Either::Left(StreamBody::new(stream::iter(Vec::from_iter(
                pieces.map(Frame::data).map(Ok::<_, Infallible>),
            )))),
            false => Either::Right(Full::new(body)),
        })
    };
    http1::Builder::new().serve_connection(TokioIo::new(stream), service_fn(respond)).await
}

async fn serve_http2(stream: TcpStream) -> Result<(), h2::Error> {
    let mut connection = h2::server::handshake(stream).await?;
    while let Some((request, mut respond)) = connection.accept().await.transpose()? {
        tokio::spawn(async move {
            let (mut head, body, _) = answer(&request);
            head.headers_mut().map(|headers| headers.remove("connection"));
            crate::clients::discard_http2(request.into_body()).await?;
            anyhow::Ok(respond.send_response(head.body(())?, false)?.send_data(body, true)?)
        });
    }
    Ok(())
}
