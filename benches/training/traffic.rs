//! The requests of the training run. Each path says what the backend answers.

use bytes::Bytes;
use http::{Method, Request};

/// A Route without filters, an Ingress, an HTTPRoute, a Route with filters, and a Route to an HTTP/2 backend.
pub const HOSTS: [&str; 5] = ["www.shop.test", "blog.test", "docs.test", "api.shop.test", "rpc.shop.test"];

const BROWSER: &[(&str, &str)] = &[
    ("user-agent", "Mozilla/5.0 (Macintosh; Intel Mac OS X 14.6; rv:141.0) Gecko/20100101 Firefox/141.0"),
    ("accept", "image/avif,image/webp,image/png,image/*;q=0.8,*/*;q=0.5"),
    ("accept-language", "de,en-US;q=0.7,en;q=0.3"),
    ("accept-encoding", "gzip, deflate, br, zstd"),
    ("referer", "https://www.shop.test/search?q=umbrella"),
    ("sec-fetch-dest", "image"),
    ("sec-fetch-mode", "no-cors"),
    ("priority", "u=5, i"),
    ("cookie", "basket=5f1d0c9e7a; consent=functional"),
];
const LIBRARY: &[(&str, &str)] = &[
    ("user-agent", "python-requests/2.32.3"),
    ("accept", "application/json"),
    ("accept-encoding", "gzip"),
    ("authorization", "Bearer 7c1b0e52d9a44f0c8e6b3a1f5d2c9e70"),
];
const THROUGH_A_CDN: &[(&str, &str)] = &[
    ("user-agent", "okhttp/4.12.0"),
    ("accept-encoding", "br"),
    ("x-forwarded-for", "198.51.100.23, 203.0.113.7"),
    ("x-forwarded-proto", "https"),
    ("x-request-id", "0b9f6c1e-3a55-4d2b-9c1e-6f0a8d7b2e41"),
];
const COMMAND_LINE: &[(&str, &str)] = &[("user-agent", "curl/8.11.1"), ("accept", "*/*")];

pub struct Exchange {
    pub request: Request<Bytes>,
    pub status: u16,
}

/// Picks an item with a probability in proportion to its weight.
fn weighted<T: Copy>(random: &mut fastrand::Rng, items: &[(u32, T)]) -> T {
    let mut left = random.u32(..items.iter().map(|(weight, _)| weight).sum::<u32>());
    items.iter().find(|(weight, _)| left.checked_sub(*weight).map(|rest| left = rest).is_none()).unwrap_or(&items[0]).1
}

pub fn host(random: &mut fastrand::Rng) -> &'static str {
    HOSTS[weighted(random, &[(40, 0), (30, 1), (10, 2), (12, 3), (8, 4)])]
}

/// The request has an absolute URL, as HTTP/2 and HTTP/3 need.
pub fn next(random: &mut fastrand::Rng, host: &str) -> http::Result<Exchange> {
    let status = weighted(random, &[(930, 200), (30, 304), (15, 204), (10, 302), (15, 404)]);
    let (smallest, largest) =
        weighted(random, &[(600, (20, 1_500)), (300, (1_500, 8_000)), (90, (8_000, 60_000)), (10, (70_000, 700_000))]);
    let kind = weighted(random, &[(45, "json"), (15, "html"), (32, "image"), (8, "stream")]);
    let (method, upload) =
        weighted(random, &[(880, ("GET", 0)), (100, ("POST", 900)), (5, ("PUT", 200_000)), (15, ("HEAD", 0))]);
    let query = weighted(random, &[(3, ""), (1, "?page=2&sort=price")]);
    let url = format!("https://{host}/v2/{kind}/{status}/{}{query}", random.usize(smallest..largest));

    let headers = weighted(random, &[(4, BROWSER), (2, LIBRARY), (1, THROUGH_A_CDN), (3, COMMAND_LINE)]);
    let head = Request::builder().method(Method::from_bytes(method.as_bytes())?).uri(url);
    let mut head = headers.iter().fold(head, |head, (name, value)| head.header(*name, *value));
    let body = Bytes::from(vec![b'7'; random.usize(upload / 4..=upload)]);
    if !body.is_empty() {
        head = head.header("content-type", "application/json").header("content-length", body.len());
    }
    Ok(Exchange { request: head.body(body)?, status })
}
