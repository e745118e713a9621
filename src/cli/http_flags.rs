//! The flags for how HTTP/1 headers are parsed and written.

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
}
