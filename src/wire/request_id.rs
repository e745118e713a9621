//! `X-Request-ID`, which identifies one request to the client, to the backend and in Brolly's records.

use std::cell::RefCell;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue};

pub static HEADER: HeaderName = HeaderName::from_static("x-request-id");

const MAX_LENGTH: usize = 128;
/// A new ID is 128 random bits in hexadecimal, like nginx's `$request_id`.
const NEW_LENGTH: usize = 32;
/// New IDs are slices of a shared block, so a request allocates nothing. A long request keeps its whole block alive.
const BLOCK_LENGTH: usize = 32 * NEW_LENGTH;

/// ASCII that needs no escaping in JSON or HTML.
#[derive(Clone)]
pub struct RequestId(HeaderValue);

impl RequestId {
    /// The client's ID, if it sent exactly one and that is well formed. Otherwise a new one.
    pub fn of(headers: &HeaderMap) -> Self {
        let mut sent = headers.get_all(&HEADER).into_iter();
        match (sent.next(), sent.next()) {
            (Some(id), None) if is_well_formed(id.as_bytes()) => Self(id.clone()),
            _ => Self::random(),
        }
    }

    pub fn random() -> Self {
        thread_local!(static UNUSED: RefCell<Bytes> = const { RefCell::new(Bytes::new()) });
        let digits = UNUSED.with_borrow_mut(|unused| {
            if unused.is_empty() {
                *unused = random_block();
            }
            unused.split_to(NEW_LENGTH)
        });
        Self(HeaderValue::from_maybe_shared(digits).expect("hexadecimal digits are a valid header value"))
    }

    /// Sets the header, in place of any other value.
    pub fn move_into(self, headers: &mut HeaderMap) {
        // This fails only for a map with tens of thousands of names.
        let _ = headers.try_insert(&HEADER, self.0);
    }

    pub fn value(&self) -> &HeaderValue {
        &self.0
    }

    pub fn as_str(&self) -> &str {
        self.0.to_str().unwrap_or_default()
    }
}

/// Accepts UUIDs, hexadecimal, base64 and the trace IDs of the common load balancers.
pub fn is_well_formed(id: &[u8]) -> bool {
    let is_allowed = |byte: &u8| {
        byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.' | b':' | b'/' | b'+' | b'=' | b'@' | b'|')
    };
    (1..=MAX_LENGTH).contains(&id.len()) && id.iter().all(is_allowed)
}

fn random_block() -> Bytes {
    let mut block = vec![0; BLOCK_LENGTH];
    fastrand::fill(&mut block);
    // Arithmetic instead of a table, so that the compiler vectorises the loop.
    for byte in &mut block {
        let digit = *byte & 0xf;
        *byte = digit + if digit < 10 { b'0' } else { b'a' - 10 };
    }
    block.into()
}
