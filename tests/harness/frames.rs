//! HTTP/2 at the level of frames, for what a well-behaved library would not send.

use tokio::{io::AsyncReadExt, net::TcpStream};

use super::patiently;

pub fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

/// The preface, with windows that are wide open.
pub fn http2_opening() -> Vec<u8> {
    let (settings, window) = (frame(4, 0, 0, b"\0\x04\x7f\0\0\0"), frame(8, 0, 0, b"\x7f\0\0\0"));
    [b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n".to_vec(), settings, window].concat()
}

/// The head of a POST, with more fields in HPACK's plain form.
pub fn http2_head(stream: u32, path: &str, more: &[(&str, &str)], ends: bool) -> Vec<u8> {
    let fields = [(":method", "POST"), (":scheme", "http"), (":authority", "test"), (":path", path)];
    let field = |(name, value): &(&str, &str)| {
        [&[0, name.len() as u8], name.as_bytes(), &[value.len() as u8], value.as_bytes()].concat()
    };
    frame(1, 4 | u8::from(ends), stream, &Vec::from_iter(fields.iter().chain(more).flat_map(field)))
}

/// Reads until a frame of one of these kinds, and returns its kind and its payload.
pub async fn await_frame(stream: &mut TcpStream, kinds: &[u8]) -> (u8, Vec<u8>) {
    loop {
        let mut header = [0; 9];
        patiently(stream.read_exact(&mut header)).await.unwrap();
        let mut payload = vec![0; u32::from_be_bytes([0, header[0], header[1], header[2]]) as usize];
        patiently(stream.read_exact(&mut payload)).await.unwrap();
        if kinds.contains(&header[3]) {
            return (header[3], payload);
        }
    }
}
