//! The variables that nginx and ingress-nginx define.

use std::time::Duration;

use base64::prelude::*;
use http::{HeaderMap, HeaderName, HeaderValue, Version, header};
use jiff::Timestamp;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

use super::{DecodedPath, FilterContext, Value};
use crate::{routing::normalise_host, wire::headers};

/// Everything but the unreserved characters of a URL.
pub const COMPONENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

#[derive(Clone, Debug, PartialEq)]
pub enum Variable {
    /// A constant of the route, or empty where there is none.
    OfRoute,
    Constant(&'static str),
    Scheme,
    /// `on` for HTTPS.
    Https,
    Host,
    Authority,
    /// The host that a trusted proxy was asked for, or else the `Host` header.
    ForwardedAuthority,
    Port,
    Method,
    Protocol,
    RequestLine,
    RequestLength,
    /// Never chosen by the client. It is the request's ID, unless the client sent that.
    RequestId,
    /// The request's ID: the client's `X-Request-ID`, or else a new one.
    RequestIdOrClients,
    TraceId,
    SpanId,
    Client,
    Peer,
    ForwardedForWithClient,
    ForwardedForWithPeer,
    User,
    Target,
    EscapedTarget,
    EscapedUrl,
    Path,
    Query,
    QuestionMark,
    ConnectionUpgrade,
    Header(HeaderName),
    Cookie(String),
    Parameter(String),
    TlsVersion,
    TlsCipher,
    TlsServerName,
    ClientVerdict,
    /// One of the `ssl-client-*` headers that Brolly has set.
    ClientName(&'static str),
    ClientCertificate,
    ClientSerial,
    ClientFingerprint,
    Status,
    SentHeader(HeaderName),
    UpstreamStatus,
    UpstreamHeader(HeaderName),
    UpstreamCookie(String),
    UpstreamAddress,
    UpstreamTime,
    BytesSent,
    RequestTime,
    /// The present, in a format of `strftime`.
    Time(&'static str),
    Hostname,
}

impl Variable {
    /// `name` is in lower case.
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "namespace"
            | "ingress_name"
            | "service_name"
            | "service_port"
            | "location_path"
            | "server_name"
            | "proxy_upstream_name"
            | "proxy_host"
            | "proxy_port"
            | "proxy_alternative_upstream_name" => Self::OfRoute,
            "literal_dollar" => Self::Constant("$"),
            "upstream_cache_status" | "request_body" | "remote_port" | "server_addr" => Self::Constant(""),
            "scheme" | "pass_access_scheme" => Self::Scheme,
            "https" => Self::Https,
            "host" => Self::Host,
            "http_host" => Self::Authority,
            "best_http_host" => Self::ForwardedAuthority,
            "server_port" | "pass_port" | "pass_server_port" | "proxy_protocol_server_port" => Self::Port,
            "request_method" => Self::Method,
            "server_protocol" => Self::Protocol,
            "request" => Self::RequestLine,
            "request_length" => Self::RequestLength,
            "request_id" => Self::RequestId,
            "req_id" => Self::RequestIdOrClients,
            "opentelemetry_trace_id" => Self::TraceId,
            "opentelemetry_span_id" => Self::SpanId,
            "remote_addr" | "binary_remote_addr" | "the_real_ip" => Self::Client,
            "realip_remote_addr" | "proxy_protocol_addr" => Self::Peer,
            "proxy_add_x_forwarded_for" => Self::ForwardedForWithClient,
            "full_x_forwarded_for" => Self::ForwardedForWithPeer,
            "remote_user" => Self::User,
            "request_uri" => Self::Target,
            "escaped_request_uri" => Self::EscapedTarget,
            "uri" | "document_uri" => Self::Path,
            "args" | "query_string" => Self::Query,
            "is_args" => Self::QuestionMark,
            "connection_upgrade" => Self::ConnectionUpgrade,
            "content_type" => Self::Header(header::CONTENT_TYPE),
            "content_length" => Self::Header(header::CONTENT_LENGTH),
            "ssl_protocol" => Self::TlsVersion,
            "ssl_cipher" => Self::TlsCipher,
            "ssl_server_name" => Self::TlsServerName,
            "ssl_client_verify" => Self::ClientVerdict,
            "ssl_client_s_dn" => Self::ClientName("ssl-client-subject-dn"),
            "ssl_client_i_dn" => Self::ClientName("ssl-client-issuer-dn"),
            "ssl_client_escaped_cert" => Self::ClientCertificate,
            "ssl_client_serial" => Self::ClientSerial,
            "ssl_client_fingerprint" => Self::ClientFingerprint,
            "status" => Self::Status,
            "upstream_status" => Self::UpstreamStatus,
            "upstream_addr" => Self::UpstreamAddress,
            "upstream_response_time" | "upstream_header_time" => Self::UpstreamTime,
            "bytes_sent" | "body_bytes_sent" | "upstream_response_length" => Self::BytesSent,
            "request_time" => Self::RequestTime,
            "time_iso8601" => Self::Time("%Y-%m-%dT%H:%M:%S+00:00"),
            "time_local" => Self::Time("%d/%b/%Y:%H:%M:%S +0000"),
            "date_gmt" => Self::Time("%A, %d-%b-%Y %H:%M:%S GMT"),
            "msec" => Self::Time("%s.%3f"),
            "hostname" => Self::Hostname,
            _ => return Self::with_prefix(name),
        })
    }

    fn with_prefix(name: &str) -> Option<Self> {
        let header = |prefix| name.strip_prefix(prefix)?.replace('_', "-").parse().ok();
        let text = |prefix| name.strip_prefix(prefix).map(String::from);
        (header("http_").map(Self::Header))
            .or_else(|| header("sent_http_").map(Self::SentHeader))
            .or_else(|| header("upstream_http_").map(Self::UpstreamHeader))
            .or_else(|| text("upstream_cookie_").map(Self::UpstreamCookie))
            .or_else(|| text("cookie_").map(Self::Cookie))
            .or_else(|| text("arg_").map(Self::Parameter))
    }

    /// Whether a client can put any characters in it, including those that are syntax in a URL.
    pub(super) fn is_free_text(&self) -> bool {
        matches!(
            self,
            Self::Header(_) | Self::Cookie(_) | Self::Method | Self::Scheme | Self::User | Self::RequestIdOrClients
        )
    }

    pub(super) fn value(&self, context: &FilterContext) -> Value {
        match self {
            Self::Path => DecodedPath::new(context.request.target.path()).whole(),
            _ => self.text(context).map(Value::from).unwrap_or_default(),
        }
    }

    /// The value, if the request has it as one header line. That can be forwarded without a copy.
    pub(super) fn header_line<'a>(&self, context: &'a FilterContext) -> Option<&'a HeaderValue> {
        static EMPTY: HeaderValue = HeaderValue::from_static("");
        let FilterContext { original, .. } = context;
        match self {
            Self::Scheme => original.headers.get(&headers::X_FORWARDED_PROTO),
            Self::Client => original.headers.get(&headers::X_REAL_IP),
            Self::Header(name) => {
                let mut lines = original.client_lines(name).into_iter();
                Some(lines.next().unwrap_or(&EMPTY)).filter(|_| lines.next().is_none())
            }
            _ => None,
        }
    }

    fn text(&self, context: &FilterContext) -> Option<Vec<u8>> {
        let FilterContext { request, original, variables, .. } = context;
        let first = |name: &str| original.headers.get(name).map(|value| value.as_bytes());
        let (query, completion) = (request.target.query().unwrap_or_default(), variables.completion.as_deref());
        let checks_certificate = || variables.route.as_ref().is_some_and(|route| route.checks_client_certificate);
        let client_tls = || original.tls.as_deref().filter(|_| checks_certificate());
        let forwarded_for = |last: std::net::IpAddr| {
            let earlier = original.client_header(&HeaderName::from_static("x-forwarded-for"));
            Vec::from_iter(earlier.into_iter().chain([last.to_string().into()])).join(&b", "[..])
        };
        let seconds = |time: Duration| format!("{:.3}", time.as_secs_f64()).into();
        Some(match self {
            Self::OfRoute | Self::Path => return None,
            Self::Constant(text) => (*text).into(),
            Self::Scheme => first("x-forwarded-proto")?.into(),
            Self::Https => (first("x-forwarded-proto")? == b"https").then_some("on")?.into(),
            Self::Host => normalise_host(first("host")?)?.as_bytes().into(),
            Self::Authority => first("host")?.into(),
            Self::ForwardedAuthority => first("x-forwarded-host")?.into(),
            Self::Port => match first("x-forwarded-port") {
                Some(port) => port.into(),
                None => if original.tls.is_some() { "443" } else { "80" }.into(),
            },
            // An error page at a path is fetched with GET.
            Self::Method if context.replaced_error.is_some() => request.method.as_str().into(),
            Self::Method => original.method.as_str().into(),
            Self::Protocol => protocol(original.version).into(),
            Self::RequestLine => {
                format!("{} {} {}", original.method, original.target, protocol(original.version)).into()
            }
            Self::RequestLength => request_length(context).to_string().into(),
            Self::RequestId if first("x-request-id") == Some(original.id.value().as_bytes()) => {
                variables.request_id().into()
            }
            Self::RequestId | Self::RequestIdOrClients => original.id.as_str().into(),
            Self::TraceId => request.downstream.trace.as_ref()?.trace.trace_id().into(),
            Self::SpanId => request.downstream.trace.as_ref()?.trace.span_id().into(),
            Self::Client => request.client.to_string().into(),
            Self::Peer => original.peer.to_string().into(),
            Self::ForwardedForWithClient => forwarded_for(request.client),
            Self::ForwardedForWithPeer => forwarded_for(original.peer),
            Self::User => {
                let credentials = BASE64_STANDARD.decode(first("authorization")?.strip_prefix(b"Basic ")?).ok()?;
                credentials.split(|byte| *byte == b':').next()?.into()
            }
            Self::Target => original.target.as_str().into(),
            Self::EscapedTarget => percent_encode(original.target.as_str().as_bytes(), COMPONENT).to_string().into(),
            Self::EscapedUrl => percent_encode(original.url().as_bytes(), COMPONENT).to_string().into(),
            Self::Query => query.into(),
            Self::QuestionMark => (!query.is_empty()).then_some("?")?.into(),
            Self::ConnectionUpgrade => first("upgrade").map(|_| "upgrade")?.into(),
            Self::Header(name) => original.client_header(name)?,
            Self::Cookie(name) => {
                let lines = original.headers.get_all(header::COOKIE).into_iter();
                named(lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b';')), name)?
            }
            Self::Parameter(name) => named(query.split('&').map(str::as_bytes), name)?,
            Self::TlsVersion => format!("TLSv{}", original.tls.as_ref()?.version()).into(),
            Self::TlsCipher => original.tls.as_ref()?.cipher_suite()?.into(),
            Self::TlsServerName => original.tls.as_ref()?.server_name()?.into(),
            Self::ClientVerdict => {
                original.tls.as_ref().map(|_| client_tls().and(first("ssl-client-verify")).unwrap_or(b"NONE"))?.into()
            }
            Self::ClientName(header) => client_tls().and(first(header))?.into(),
            Self::ClientCertificate => client_tls()?.escaped_certificate()?.into(),
            Self::ClientSerial => client_tls()?.client_serial_number()?.into(),
            Self::ClientFingerprint => client_tls()?.client_fingerprint()?.into(),
            Self::Status => variables.status?.as_str().into(),
            Self::SentHeader(name) => joined(&context.response_headers, name)?,
            Self::UpstreamStatus => variables.upstream.as_ref()?.0.as_str().into(),
            Self::UpstreamHeader(name) => joined(&variables.upstream.as_ref()?.1, name)?,
            Self::UpstreamCookie(name) => {
                let lines = variables.upstream.as_ref()?.1.get_all(header::SET_COOKIE).into_iter();
                named(lines.filter_map(|line| line.as_bytes().split(|byte| *byte == b';').next()), name)?
            }
            Self::UpstreamAddress => match completion {
                Some(completion) => completion.endpoint.as_deref()?.into(),
                None => request.attempt_log.as_ref()?.latest()?.1.as_bytes().into(),
            },
            Self::UpstreamTime => seconds(completion.filter(|it| it.endpoint.is_some())?.upstream_duration),
            Self::BytesSent => completion?.bytes_sent.to_string().into(),
            Self::RequestTime => seconds(completion.map_or_else(|| request.started.elapsed(), |it| it.duration)),
            Self::Time(format) => Timestamp::now().strftime(format).to_string().into(),
            Self::Hostname => rustix::system::uname().nodename().to_bytes().into(),
        })
    }
}

/// The value of the first `name=value` pair with this name, in any case.
fn named<'a>(pairs: impl Iterator<Item = &'a [u8]>, name: &str) -> Option<Vec<u8>> {
    let mut split = pairs.filter_map(|pair| pair.trim_ascii().split_at_checked(name.len()));
    split
        .find_map(|(own, rest)| rest.strip_prefix(b"=").filter(|_| own.eq_ignore_ascii_case(name.as_bytes())))
        .map(Vec::from)
}

/// Cookies cannot be joined with commas, so `Set-Cookie` gives its first line.
fn joined(all: &HeaderMap, name: &HeaderName) -> Option<Vec<u8>> {
    match *name == header::SET_COOKIE {
        true => all.get(name).map(|line| line.as_bytes().into()),
        false => headers::joined(all.get_all(name), name),
    }
}

/// As the request would be written in HTTP/1.1, with the body's declared length.
fn request_length(FilterContext { original, .. }: &FilterContext) -> usize {
    let lines: usize =
        original.headers.iter().map(|(name, value)| name.as_str().len() + value.len() + ": \r\n".len()).sum();
    let body = original.headers.get(header::CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
    let first_line = original.method.as_str().len() + original.target.as_str().len() + "  HTTP/1.1\r\n\r\n".len();
    (first_line + lines).saturating_add(body.unwrap_or(0))
}

fn protocol(version: Version) -> &'static str {
    match version {
        Version::HTTP_3 => "HTTP/3.0",
        Version::HTTP_2 => "HTTP/2.0",
        Version::HTTP_10 => "HTTP/1.0",
        _ => "HTTP/1.1",
    }
}
