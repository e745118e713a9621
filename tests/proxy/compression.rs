//! Compression: the filter, the flag, the annotation, and ingress-nginx's keys and directives.

use std::io::{Read, Write};

use http::{HeaderMap, Response};
use http_body_util::BodyExt;
use serde_json::json;

use crate::{filters::documented, harness::*};

type Headers<'a> = &'a [(&'a str, &'a str)];

const HTML: (&str, &str) = ("content-type", "text/html; charset=utf-8");
const ALL: (&str, &str) = ("accept-encoding", "gzip, deflate, br, zstd");

fn text(lines: usize) -> String {
    (0..lines).map(|line| format!("<li>item {line} costs {}</li>\n", line * 7919 % 1000)).collect()
}

fn decode(encoding: Option<&str>, bytes: &[u8]) -> String {
    let mut reader: Box<dyn Read> = match encoding {
        Some("gzip") => Box::new(flate2::read::GzDecoder::new(bytes)),
        Some("br") => Box::new(brotli::Decompressor::new(bytes, 4096)),
        Some("zstd") => Box::new(zstd::Decoder::new(bytes).unwrap()),
        _ => Box::new(bytes),
    };
    let mut text = String::new();
    reader.read_to_string(&mut text).unwrap();
    text
}

struct Site {
    brolly: Brolly,
    server: Server,
    version: Http,
}

struct Fetched {
    headers: HeaderMap,
    size: usize,
}

impl Fetched {
    fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    fn encoding(&self) -> &str {
        self.header("content-encoding").unwrap_or("none")
    }
}

impl Site {
    async fn start(manifest: impl FnOnce(&Server) -> String, flags: &[&str]) -> Self {
        let server = Server::start("web");
        Self { brolly: Brolly::with_flags(&manifest(&server), flags).await, server, version: Http::One }
    }

    async fn filtered(filters: &str, flags: &[&str]) -> Self {
        let route = route("web", &format!("pool: web, filters: [{filters}]"));
        Self::start(|server| pool("web", "", &[server]) + &route, flags).await
    }

    /// The server sends `body`. Asserts that the client can decode exactly that.
    async fn fetch(&self, sent: Headers<'_>, status: u16, answered: Headers<'_>, body: &str) -> Fetched {
        let mut client = self.brolly.client(self.version).await;
        let response = client.start(request("GET /manual", sent, full(""))).await;
        let head =
            answered.iter().fold(Response::builder().status(status), |head, (name, value)| head.header(*name, *value));
        self.server.next_call().await.respond.send(head.body(full(body.to_owned())).unwrap()).ok().unwrap();
        let (head, received) = response.await.unwrap().into_parts();
        let bytes = patiently(received.collect()).await.unwrap().to_bytes();
        let fetched = Fetched { headers: head.headers, size: bytes.len() };
        assert!(decode(fetched.header("content-encoding"), &bytes) == body, "{sent:?} {answered:?}");
        fetched
    }

    async fn encoding_of_page(&self) -> String {
        self.fetch(&[ALL, ("host", "shop.example.com")], 200, &[HTML], &text(100)).await.encoding().into()
    }
}

#[tokio::test]
async fn each_encoding_is_chosen_by_accept_encoding_and_gives_the_same_body_at_any_size() {
    let mut site = Site::start(|server| pool("web", "", &[server]) + &documented("compress"), &[]).await;
    for (version, lines) in [(Http::One, 100), (Http::Two, 100), (Http::One, 12_000), (Http::Two, 12_000)] {
        site.version = version;
        for encoding in ["zstd", "br", "gzip"] {
            let answered = [HTML, ("etag", r#""v1""#), ("accept-ranges", "bytes"), ("vary", "Origin")];
            let fetched = site.fetch(&[("accept-encoding", encoding)], 200, &answered, &text(lines)).await;
            assert_eq!((fetched.encoding(), fetched.header("etag")), (encoding, Some(r#"W/"v1""#)));
            assert_eq!(Vec::from_iter(fetched.headers.get_all("vary")), ["Origin", "Accept-Encoding"]);
            assert!(fetched.size < text(lines).len() / 3 && fetched.header("accept-ranges").is_none());
        }
    }
    let input = 2 * (text(100).len() + text(12_000).len()) as u32;
    site.brolly.await_metric("brolly_compression_input_bytes_total encoding=br", input).await;
    let output = site.brolly.metric("brolly_compression_output_bytes_total encoding=br").await;
    assert!(output > 0.0 && output < f64::from(input / 3));

    for (accepted, expected) in [
        (ALL.1, "zstd"),
        ("GZIP , br;q=0.9", "gzip"),
        ("*", "zstd"),
        ("*, zstd; q=0", "br"),
        ("gzip;q=0", "none"),
        ("gzip;q=high", "none"),
        ("gzip;q=0.5, identity", "none"),
        ("deflate", "none"),
        ("", "none"),
    ] {
        let fetched = site.fetch(&[("accept-encoding", accepted)], 200, &[HTML], &text(100)).await;
        assert_eq!((fetched.encoding(), fetched.header("vary")), (expected, Some("Accept-Encoding")), "{accepted}");
    }
}

#[tokio::test]
async fn streams_ranges_small_bodies_and_compressed_types_are_left_alone() {
    let (site, page) = (Site::filtered("{compress: {types: ['*']}}", &[]).await, text(100));
    let cases: [(Headers<'_>, u16, Headers<'_>, &str); 11] = [
        (&[ALL], 200, &[("content-type", "text/event-stream")], &page),
        (&[ALL], 200, &[("content-type", "application/grpc+proto")], &page),
        (&[ALL], 200, &[("content-type", "application/grpc-web-text")], &page),
        (&[ALL], 200, &[("content-type", "image/PNG")], &page),
        (&[ALL], 200, &[], &page),
        (&[ALL], 200, &[HTML, ("content-encoding", "custom")], &page),
        (&[ALL], 200, &[HTML, ("cache-control", "public, no-transform")], &page),
        (&[ALL], 200, &[HTML], &page[..1023]),
        (&[ALL], 206, &[HTML, ("content-range", "bytes 0-1999/9999")], &page[..2000]),
        (&[ALL, ("range", "bytes=0-")], 200, &[HTML], &page),
        (&[ALL, ("cache-control", "no-transform")], 200, &[HTML], &page),
    ];
    for (sent, status, answered, body) in cases {
        let fetched = site.fetch(sent, status, &[answered, &[("etag", r#""v1""#)]].concat(), body).await;
        assert_eq!((fetched.size, fetched.header("etag")), (body.len(), Some(r#""v1""#)), "{sent:?} {answered:?}");
    }
    assert_eq!(site.fetch(&[ALL], 404, &[("content-type", "model/obj")], &page[..1024]).await.encoding(), "zstd");
    assert!(Socket::connect(site.brolly.http, "test").await.echoes("hello").await);

    for (stored, expected) in [(r#"W/"v1""#, Some("Accept-Encoding")), (r#""v1""#, None)] {
        let fetched = site.fetch(&[ALL, ("if-none-match", stored)], 304, &[("etag", r#""v1""#)], "").await;
        assert_eq!((fetched.header("etag"), fetched.header("vary")), (Some(stored), expected));
    }
}

#[tokio::test]
async fn head_and_http_1_0_get_no_encoding_and_compression_comes_after_the_other_filters() {
    let filters = format!("{{compress: {{}}}}, {{respond: {{body: {}}}}}", "a".repeat(2000));
    let site = Site::filtered(&filters, &[]).await;
    let head = site.brolly.client(Http::One).await.send("HEAD /", &[ALL], "").await;
    assert_eq!([head.header("content-length"), head.header("vary")], [Some("2000"), Some("Accept-Encoding")]);
    let old = exchange(site.brolly.http, "GET / HTTP/1.0\r\nAccept-Encoding: gzip\r\n\r\n").await;
    assert!(old.ends_with(&"a".repeat(2000)));
    assert_eq!(site.brolly.visit("test/", &[ALL]).await.header("content-encoding"), Some("zstd"));

    let site = Site::filtered("{compress: {minSize: 0}}, {template: {}}", &[]).await;
    let mut client = site.brolly.client(Http::One).await;
    let response = client.start(request("GET /manual", &[ALL, ("x-name", "Ada")], full(""))).await;
    let page = Response::builder().header(HTML.0, HTML.1).body(full(r#"Hi {{.Request.Header.Get "X-Name"}}"#));
    site.server.next_call().await.respond.send(page.unwrap()).ok().unwrap();
    let bytes = response.await.unwrap().into_body().collect().await.unwrap().to_bytes();
    assert_eq!(decode(Some("zstd"), &bytes), "Hi Ada");
}

#[tokio::test]
async fn each_part_reaches_the_client_before_the_next_is_sent_and_an_abort_is_not_hidden() {
    let mut site = Site::filtered("{compress: {}}", &[]).await;
    for (version, encoding) in VERSIONS.into_iter().flat_map(|it| [(it, "zstd"), (it, "br"), (it, "gzip")]) {
        site.version = version;
        let mut client = site.brolly.client(version).await;
        let response = client.start(request("GET /manual", &[("accept-encoding", encoding)], full(""))).await;
        let (_, feed) = site.server.next_call().await.stream(&[HTML]);
        let (mut body, decoded) = (response.await.unwrap().into_body(), tempfile::NamedTempFile::new().unwrap());
        let file = decoded.reopen().unwrap();
        let mut decoder: Box<dyn Write> = match encoding {
            "gzip" => Box::new(flate2::write::GzDecoder::new(file)),
            "br" => Box::new(brotli::DecompressorWriter::new(file, 4096)),
            _ => Box::new(zstd::stream::write::Decoder::new(file).unwrap()),
        };
        for part in ["first", "second"] {
            feed.send(part).await;
            while !std::fs::read_to_string(&decoded).unwrap().ends_with(part) {
                decoder.write_all(&patiently(body.frame()).await.unwrap().unwrap().into_data().unwrap()).unwrap();
                decoder.flush().unwrap();
            }
        }
        feed.abort().await;
        assert!(patiently(body.collect()).await.is_err(), "{encoding}");
    }
}

#[tokio::test]
async fn a_worker_serves_other_requests_while_it_compresses_endless_responses() {
    let site = Site::filtered("{compress: {gzipLevel: 9}}", &[]).await;
    let (mut tasks, part) = (tokio::task::JoinSet::new(), bytes::Bytes::from(text(20_000)));
    for is_read in [false, true, true, true] {
        let mut client = site.brolly.client(Http::One).await;
        let response = client.start(request("GET /manual", &[("accept-encoding", "gzip")], full(""))).await;
        let ((_, feed), part) = (site.server.next_call().await.stream(&[HTML]), part.clone());
        let mut body = response.await.unwrap().into_body();
        tasks.spawn(async move { while feed.send(part.clone()).await {} });
        tasks.spawn(async move {
            while is_read && body.frame().await.is_some() {}
            std::future::pending::<()>().await;
            drop(client);
        });
    }
    assert_eq!(site.brolly.client(Http::Two).await.spread(10).await, "web=10");
    assert_eq!(site.encoding_of_page().await, "zstd");
}

#[tokio::test]
async fn responses_go_out_uncompressed_when_their_encoders_would_not_fit_in_memory() {
    let site = Site::filtered("{compress: {brotliLevel: 6}}", &["--memory-limit=256Mi"]).await;
    let (mut client, mut open) = (site.brolly.client(Http::Two).await, Vec::new());
    let skipped = loop {
        let response = client.start(request("GET /manual", &[("accept-encoding", "br")], full(""))).await;
        let (_, feed) = site.server.next_call().await.stream(&[HTML]);
        let response = response.await.unwrap();
        if !response.headers().contains_key("content-encoding") {
            break response;
        }
        open.push((feed, response));
        assert!(open.len() < 90);
    };
    assert_eq!((skipped.status().as_u16(), open.is_empty()), (200, false));
    site.brolly.await_metric("brolly_compression_skipped_total", 1).await;
    drop(open);
    until("compression resumes", async || site.encoding_of_page().await == "zstd").await;
}

#[tokio::test]
async fn the_flag_is_the_default_and_a_route_or_an_ingress_overrides_it() {
    for (flag, expected) in [("--compress", "zstd"), ("--compress=gzip,br", "gzip"), ("--compress=off", "none")] {
        assert_eq!(Site::filtered("", &[flag]).await.encoding_of_page().await, expected);
    }
    for (filter, expected) in [("{compress: {encodings: []}}", "none"), ("{body: {maxSize: 1}}", "br")] {
        assert_eq!(Site::filtered(filter, &["--compress=br"]).await.encoding_of_page().await, expected);
    }
    let example = Page::read("docs/compression.md").valid_manifests().remove(0).objects().remove(0);
    let site = Site::start(|server| services(&[server]) + &to_manifest([example]), &["--compress=br"]).await;
    assert_eq!(site.encoding_of_page().await, "gzip");
    for (annotation, expected) in [("true", "zstd"), ("false", "none"), ("{encodings: [lzma]}", "br")] {
        let ingress = Ingress::new("web", &["- Prefix / web"]).with(&format!("brolly.dev/compress={annotation}"));
        site.brolly.apply(&format!("{}{ingress}", services(&[&site.server]))).await;
        assert_eq!(site.encoding_of_page().await, expected, "{annotation}");
    }
    site.brolly
        .logged(json!({"reason": "AnnotationIgnored", "field": "metadata.annotations.brolly.dev/compress"}))
        .await;
}

#[tokio::test]
async fn ingress_nginxs_keys_and_directives_drive_it() {
    let site = Site::start(|_| String::new(), &["--nginx-configmap=default/nginx"]).await;
    let (page, css) = (text(100), ("content-type", "text/css"));
    for (data, annotation, expected) in [
        (json!({}), "", ["none", "none", "none"]),
        (json!({"use-gzip": "true"}), "", ["gzip", "gzip", "none"]),
        (json!({"use-gzip": "true", "gzip-types": "text/xml", "gzip-min-length": "99"}), "", ["gzip", "none", "gzip"]),
        (json!({"use-gzip": "true", "enable-brotli": "true", "brotli-level": "11"}), "", ["br", "br", "br"]),
        (json!({"use-gzip": "true", "enable-brotli": "true", "brotli-types": "text/xml"}), "", ["br", "gzip", "br"]),
        (json!({"use-gzip": "true"}), "configuration-snippet=gzip off;", ["none", "none", "none"]),
        (json!({}), "server-snippet=gzip on; gzip_min_length 10; gzip_vary on;", ["gzip", "gzip", "gzip"]),
        (json!({"use-gzip": "true"}), "brolly.dev/compress=false", ["none", "none", "none"]),
    ] {
        let config_map = json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "nginx"}, "data": data});
        let ingress = Ingress::new("web", &["- Prefix / web"]).with(annotation);
        site.brolly.apply(&format!("{}{ingress}{}", services(&[&site.server]), to_manifest([config_map]))).await;
        let mut encodings = Vec::new();
        for (media_type, body) in [(HTML, &page[..]), (css, &page[..]), (HTML, &page[..100])] {
            encodings.push(site.fetch(&[ALL], 200, &[media_type], body).await.encoding().to_owned());
        }
        assert_eq!(encodings, expected, "{data} {annotation}");
    }
}
