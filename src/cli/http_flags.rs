//! The flags for single versions of HTTP: how HTTP/1 headers are parsed and written, and HTTP/3.

use std::num::NonZero;

use clap::{builder::BoolishValueParser, value_parser};

#[derive(clap::Args)]
pub struct HttpFlags {
    /// Maximum number of headers in an HTTP/1 request or response, up to 10000
    #[arg(long, env = "BROLLY_MAX_HEADERS", value_name = "N", default_value = "1000", help_heading = "Clients")]
    #[arg(value_parser = value_parser!(u16).range(1..=10_000))]
    pub max_headers: u16,
    /// Keep the case of header names over HTTP/1, in requests and responses
    #[arg(long, env = "BROLLY_PRESERVE_HEADER_CASE", value_parser = BoolishValueParser::new(), help_heading = "Clients")]
    pub preserve_header_case: bool,
    /// Also serve HTTP/3 on each HTTPS listener, on the UDP port with the same number
    #[arg(long, env = "BROLLY_HTTP3", value_parser = BoolishValueParser::new(), help_heading = "Clients")]
    pub http3: bool,
    /// The UDP port that Alt-Svc names for HTTP/3 [default: the port in the client's URL]
    #[arg(long, env = "BROLLY_HTTP3_PUBLIC_PORT", value_name = "PORT", help_heading = "Clients")]
    pub http3_public_port: Option<NonZero<u16>>,
}
