//! An HTTP/1 message as it was sent. No library reads it, because that would hide the case of names and the framing.

use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt};

#[derive(Clone)]
pub struct Message {
    /// The request line or the status line.
    pub start: String,
    pub headers: Vec<(String, String)>,
    pub body: String,
}

impl Message {
    /// `None` if the connection ends first.
    pub async fn read_head(stream: &mut (impl AsyncBufRead + Unpin)) -> Option<Self> {
        let (start, mut headers) = (line(stream).await?, Vec::new());
        while let Some((name, value)) = line(stream).await?.split_once(':') {
            headers.push((name.into(), value.trim().into()));
        }
        Some(Self { start, headers, body: String::new() })
    }

    /// Reads as much of the body as arrives.
    pub async fn read_body(&mut self, stream: &mut (impl AsyncBufRead + Unpin)) {
        let mut body = Vec::new();
        if self.header("transfer-encoding").is_some() {
            while let Some(size @ 1..) = line(stream).await.and_then(|size| u64::from_str_radix(&size, 16).ok()) {
                let _ = stream.take(size).read_to_end(&mut body).await;
                line(stream).await;
            }
            line(stream).await;
        } else if let Some(length) = self.header("content-length") {
            let _ = stream.take(length.parse().unwrap()).read_to_end(&mut body).await;
        }
        self.body = String::from_utf8_lossy(&body).into();
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, value)| &**value)
    }
}

async fn line(stream: &mut (impl AsyncBufRead + Unpin)) -> Option<String> {
    let mut bytes = Vec::new();
    stream.read_until(b'\n', &mut bytes).await.ok()?;
    Some(String::from_utf8_lossy(bytes.strip_suffix(b"\r\n")?).into())
}
