//! Reads a PROXY protocol header, version 1 or 2, without consuming any byte after it.

use std::{fmt::Display, io, net::SocketAddr};

use ppp::{v1, v2};
use tokio::io::{AsyncBufReadExt, AsyncReadExt};

/// The longest line of version 1.
pub const MAX_LINE: usize = 107;
/// The length of a version 2 header up to and including its length field.
const FIXED_PART: usize = 16;
const MAX_VARIABLE_PART: usize = 4096;

/// The source and the destination of a connection.
pub type Addresses = (SocketAddr, SocketAddr);

/// A version 1 header for a connection to an endpoint.
pub fn header(addresses: Option<Addresses>) -> String {
    let canonical = |address: SocketAddr| SocketAddr::new(address.ip().to_canonical(), address.port());
    let addresses = addresses.map(|(source, destination)| (canonical(source), canonical(destination)).into());
    addresses.unwrap_or(v1::Addresses::Unknown).to_string()
}

/// Returns `None` if the header has no addresses, as in a load balancer's health check.
pub async fn read(stream: &mut (impl AsyncBufReadExt + Unpin)) -> io::Result<Option<Addresses>> {
    let mut header = vec![stream.read_u8().await?];
    if header == b"P" {
        stream.take(MAX_LINE as u64 - 1).read_until(b'\n', &mut header).await?;
        return Ok(match v1::Header::try_from(&header[..]).map_err(|error| invalid(&header, error))?.addresses {
            v1::Addresses::Tcp4(it) => {
                Some(((it.source_address, it.source_port).into(), (it.destination_address, it.destination_port).into()))
            }
            v1::Addresses::Tcp6(it) => {
                Some(((it.source_address, it.source_port).into(), (it.destination_address, it.destination_port).into()))
            }
            v1::Addresses::Unknown => None,
        });
    }
    stream.take(FIXED_PART as u64 - 1).read_to_end(&mut header).await?;
    let length = match header.strip_prefix(v2::PROTOCOL_PREFIX) {
        Some(&[_, _, high, low]) => usize::from(u16::from_be_bytes([high, low])),
        _ => return Err(invalid(&header, "it is too short")),
    };
    stream.take(length.min(MAX_VARIABLE_PART) as u64).read_to_end(&mut header).await?;
    let header = v2::Header::try_from(&header[..]).map_err(|error| invalid(&header, error))?;
    Ok(match (header.command, header.addresses) {
        (v2::Command::Proxy, v2::Addresses::IPv4(it)) => {
            Some(((it.source_address, it.source_port).into(), (it.destination_address, it.destination_port).into()))
        }
        (v2::Command::Proxy, v2::Addresses::IPv6(it)) => {
            Some(((it.source_address, it.source_port).into(), (it.destination_address, it.destination_port).into()))
        }
        _ => None,
    })
}

/// The error for input that is not a PROXY header. It quotes little, because the input may be an HTTP request.
fn invalid(input: &[u8], why: impl Display) -> io::Error {
    let detail = match input {
        _ if input.starts_with(b"PROXY ") || input.starts_with(v2::PROTOCOL_PREFIX) => {
            format!("the PROXY header is malformed: {why}")
        }
        [0x16, 3, ..] => "the connection starts with a TLS handshake instead of a PROXY header".into(),
        _ => format!(
            "the connection starts with \"{}\" instead of a PROXY header",
            input[..input.len().min(5)].escape_ascii()
        ),
    };
    io::Error::new(io::ErrorKind::InvalidData, detail)
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use proptest::{prelude::*, sample::Index, test_runner::RngSeed};

    use super::*;

    const HEADERS: [(&[u8], Option<&str>); 5] = [
        (b"PROXY TCP4 192.0.2.7 192.0.2.1 5000 443\r\n", Some("192.0.2.7")),
        (b"PROXY TCP6 2001:db8::7 ::1 5000 443\r\n", Some("2001:db8::7")),
        (b"PROXY UNKNOWN\r\n", None),
        (
            b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x10\xc0\0\x02\x07\xc0\0\x02\x01\x13\x88\x01\xbb\x04\0\x01x",
            Some("192.0.2.7"),
        ),
        (b"\r\n\r\n\0\r\nQUIT\n\x20\0\0\0", None),
    ];

    fn read(mut input: &[u8]) -> Option<(Option<String>, &[u8])> {
        let source = super::read(&mut input).now_or_never().unwrap().ok()?;
        Some((source.map(|(source, _)| source.ip().to_string()), input))
    }

    #[test]
    fn a_header_is_read_to_its_end_and_no_further_and_a_part_of_one_is_refused() {
        for (header, source) in HEADERS {
            assert_eq!(read(&[header, b"GET /"].concat()), Some((source.map(Into::into), &b"GET /"[..])));
            assert_eq!((0..header.len()).find(|end| read(&header[..*end]).is_some()), None);
        }
        assert_eq!([read(b"GET / HTTP/1.1\r\n\r\n"), read(b"POST / HTTP/1.1\r\n\r\n")], [None, None]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_damaged_header_never_takes_more_than_its_limit(which: Index, at: Index, byte: u8) {
            let header = which.get(&HEADERS).0;
            let mut input = [header, &[b'x'; 2 * MAX_VARIABLE_PART]].concat();
            input[at.index(header.len())] = byte;
            prop_assert!(read(&input).is_none_or(|(_, rest)| input.len() - rest.len() <= FIXED_PART + MAX_VARIABLE_PART));
        }
    }
}
