//! Finds the server name (SNI) in a ClientHello without starting a handshake, for TLS passthrough.
//!
//! rustls's parser is not used, because it rejects old clients that a passthrough backend may still accept.

use std::io;

use tokio::io::{AsyncRead, AsyncReadExt};

const HANDSHAKE_RECORD: u8 = 22;
const CLIENT_HELLO: usize = 1;
const SERVER_NAME_EXTENSION: usize = 0;
const HOST_NAME: usize = 0;
/// Real ones are about 2 KiB with post-quantum key shares, and more with a large session ticket.
const MAX_SIZE: usize = 32 * 1024;

pub struct ClientHello {
    /// Everything that was read from the stream.
    pub bytes: Vec<u8>,
    /// `None` if there is no name, or if the bytes are not a ClientHello.
    pub server_name: Option<String>,
}

impl ClientHello {
    /// Reads until the ClientHello is complete. It may be split over several TLS records and TCP segments.
    pub async fn read(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<Self> {
        // `message` is the content of the whole records in `bytes[..parsed]`.
        let (mut bytes, mut parsed, mut message) = (Vec::new(), 0, Vec::new());
        loop {
            bytes.reserve(2048);
            if stream.read_buf(&mut bytes).await? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            while let Some(content) = handshake_record(&bytes[parsed..]) {
                message.extend_from_slice(content);
                parsed += 5 + content.len();
            }
            let mut input = Input(&message);
            if let Some((kind, body)) = input.number(1).zip(input.vector(3)) {
                return Ok(Self { server_name: server_name(body).filter(|_| kind == CLIENT_HELLO), bytes });
            }
            if bytes.len() > MAX_SIZE || bytes.get(parsed).is_some_and(|kind| *kind != HANDSHAKE_RECORD) {
                return Ok(Self { bytes, server_name: None });
            }
        }
    }
}

/// The content of the handshake record at the start of `bytes`, if it is complete.
fn handshake_record(bytes: &[u8]) -> Option<&[u8]> {
    let mut input = Input(bytes.strip_prefix(&[HANDSHAKE_RECORD])?);
    let _version = input.take(2)?;
    input.vector(2).map(|content| content.0)
}

fn server_name(mut hello: Input<'_>) -> Option<String> {
    let _version_and_random = hello.take(2 + 32)?;
    let (_session_id, _cipher_suites, _compression) = (hello.vector(1)?, hello.vector(2)?, hello.vector(1)?);
    let mut extensions = hello.vector(2)?;
    loop {
        let (kind, mut extension) = (extensions.number(2)?, extensions.vector(2)?);
        if kind == SERVER_NAME_EXTENSION {
            let mut names = extension.vector(2)?;
            let (kind, name) = (names.number(1)?, names.vector(2)?.0);
            let is_valid = kind == HOST_NAME
                && name.len() <= 255
                && name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(byte));
            return is_valid.then(|| String::from_utf8_lossy(name).trim_end_matches('.').to_ascii_lowercase());
        }
    }
}

struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    /// A big-endian number of `width` bytes.
    fn number(&mut self, width: usize) -> Option<usize> {
        Some(self.take(width)?.iter().fold(0, |number, byte| number << 8 | usize::from(*byte)))
    }

    /// Bytes that are preceded by their length, which is `width` bytes wide.
    fn vector(&mut self, width: usize) -> Option<Self> {
        self.number(width).and_then(|length| self.take(length)).map(Self)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use proptest::{prelude::*, sample::Index, test_runner::RngSeed};

    use super::*;

    /// The ClientHello of a real client, without its record header.
    fn message(name: &'static str) -> Vec<u8> {
        let config = rustls::ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
        let config = config.with_safe_default_protocol_versions().unwrap();
        let config = config.with_root_certificates(rustls::RootCertStore::empty()).with_no_client_auth();
        let (mut client, mut bytes) =
            (rustls::ClientConnection::new(config.into(), name.try_into().unwrap()).unwrap(), Vec::new());
        client.write_tls(&mut bytes).unwrap();
        bytes.split_off(5)
    }

    fn in_records(message: &[u8], size: usize) -> Vec<u8> {
        let record = |part: &[u8]| [&[22, 3, 1], &(part.len() as u16).to_be_bytes()[..], part].concat();
        message.chunks(size).flat_map(record).collect()
    }

    fn read(mut input: impl AsyncRead + Unpin) -> io::Result<ClientHello> {
        ClientHello::read(&mut input).now_or_never().unwrap()
    }

    #[test]
    fn the_name_is_found_however_the_hello_is_split() {
        for record_size in [1, 3, 100, 16384] {
            let bytes = in_records(&message("Shop.Example.com"), record_size);
            for cut in [1, 4, 6, 50, bytes.len() - 1] {
                let hello = read(bytes[..cut].chain(&bytes[cut..])).unwrap();
                assert_eq!((hello.server_name.as_deref(), &hello.bytes), (Some("shop.example.com"), &bytes));
                assert!(read(&bytes[..cut]).is_err());
            }
        }
    }

    #[test]
    fn other_input_has_no_name_and_is_read_only_up_to_the_limit() {
        let endless = in_records(&[&[1, 255, 255, 255][..], &[0; 1 << 20]].concat(), 1000);
        for bytes in [&in_records(&message("192.0.2.1"), 16384)[..], b"GET / HTTP/1.1\r\n", &endless] {
            let hello = read(bytes).unwrap();
            assert!(hello.server_name.is_none() && hello.bytes.len() <= 2 * MAX_SIZE + 4096);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_damaged_hello_loses_no_bytes(at: Index, byte: u8) {
            let mut bytes = in_records(&message("shop.example.com"), 200);
            bytes[at.index(300)] = byte;
            match read(&bytes[..]) {
                Ok(hello) => prop_assert!(bytes.starts_with(&hello.bytes)),
                Err(error) => prop_assert_eq!(error.kind(), io::ErrorKind::UnexpectedEof),
            }
        }
    }
}
