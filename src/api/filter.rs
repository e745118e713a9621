//! The filters of a Route.

use kube::KubeSchema;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Cidr, Compress, Count, Expression, HeaderText, Headers, Instant, Jwt, Known, LimitKey, List, Method, ObjectName,
    Origin, PathAndQuery, Pattern, Text, Token, TraceSink, WebUrl, duration::Duration, quantity::Quantity,
};

/// Declares [`Filter`] from one list, so that its fields, its validation rule and [`Filter::chosen`] always agree.
macro_rules! filters {
    ($($(#[$doc:meta])* $field:ident $name:literal: $variant:ident($spec:ty),)*) => {
        #[derive(KubeSchema, Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
        #[x_kube(validation = Rule::new(format!("[{}].exists_one(set, set)", [$(concat!("has(self.", $name, ")")),*].join(", ")))
            .message("set exactly one filter in each entry"))]
        #[serde(rename_all = "camelCase", deny_unknown_fields)]
        pub struct Filter {
            $(
                $(#[$doc])*
                #[serde(skip_serializing_if = "Option::is_none")]
                pub $field: Option<Box<$spec>>,
            )*
            /// The time from which Brolly skips this filter, such as 2027-01-31T18:00:00Z.
            #[serde(skip_serializing_if = "Option::is_none")]
            pub expires_at: Option<Instant>,
        }

        pub enum Chosen<'a> {
            $($variant(&'a $spec),)*
        }

        impl Filter {
            /// The filter in this entry and its field name, or `None` unless exactly one filter is set.
            pub fn chosen(&self) -> Option<(&'static str, Chosen<'_>)> {
                let mut set = [$(self.$field.as_deref().map(|spec| ($name, Chosen::$variant(spec))),)*].into_iter().flatten();
                set.next().filter(|_| set.next().is_none())
            }
        }
    };
}

filters! {
    /// Limits the request rate of each client. Requests over the limit get 429.
    rate_limit "rateLimit": RateLimit(RateLimit),
    /// Limits the number of requests that each client has in progress. Requests over the limit get 429.
    concurrency_limit "concurrencyLimit": ConcurrencyLimit(ConcurrencyLimit),
    /// Changes the path and query that the backend receives.
    rewrite "rewrite": Rewrite(Rewrite),
    /// Responds with a redirect.
    redirect "redirect": Redirect(Redirect),
    /// Returns a fixed response.
    respond "respond": Respond(Respond),
    /// Changes the headers that the backend receives, including Host and the headers that Brolly sets.
    request_headers "requestHeaders": RequestHeaders(HeaderEdits),
    /// Changes the headers that the client receives, including on responses that Brolly generates.
    response_headers "responseHeaders": ResponseHeaders(HeaderEdits),
    /// Limits the size of the request body, and can buffer the body before forwarding it.
    body "body": Body(Body),
    /// Replaces {{.Request.Header.Get "name"}} with the value of that request header, in HTML, XML, JSON, JavaScript
    /// and plain text responses.
    template "template": Template(Template),
    /// Writes one JSON record for each request.
    trace "trace": Trace(Trace),
    /// A circuit breaker for the whole Route. It stops sending requests to the Pool when a condition becomes true.
    breaker "breaker": Breaker(RouteBreaker),
    /// Allows or denies clients by IP address. Denied clients get 403.
    ip_filter "ipFilter": IpFilter(IpFilter),
    /// Handles cross-origin resource sharing (CORS): responds to preflight requests, and adds CORS headers to
    /// responses.
    cors "cors": Cors(Cors),
    /// Requires a user name and password (HTTP Basic authentication).
    basic_auth "basicAuth": BasicAuth(BasicAuth),
    /// Asks an external authentication service whether to allow each request.
    forward_auth "forwardAuth": ForwardAuth(ForwardAuth),
    /// Requires a signed JSON Web Token in the Authorization header. Other requests get 401.
    jwt "jwt": Jwt(Jwt),
    /// Sends a copy of each request to another Pool, and ignores that Pool's response.
    mirror "mirror": Mirror(Mirror),
    /// Replaces the body of an error response with a page from another Pool.
    error_pages "errorPages": ErrorPages(ErrorPages),
    /// Changes the addresses in the backend's redirects and cookies.
    rewrite_response "rewriteResponse": RewriteResponse(RewriteResponse),
    /// Compresses responses with zstd, Brotli or gzip, after all other filters.
    compress "compress": Compress(Compress),
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RateLimit {
    /// The number of requests that each client can send per period.
    pub requests: Count<1, 1_000_000_000>,
    /// The period in which a client can send the number of requests in the field requests.
    #[serde(default = "defaults::second")]
    pub period: Duration,
    /// The number of requests that a client can send at once after being idle. Defaults to the value of requests.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub burst: Option<Count<1, 1_000_000_000>>,
    /// What identifies a client: client.ip or request.header.NAME. If a request does not have that header, the client's
    /// IP address is used.
    #[serde(default = "defaults::key")]
    pub key: LimitKey,
    /// The name of a request header that contains this client's rates as JSON, such as
    /// [{"PeriodSeconds":1,"Requests":2,"Burst":3}]. Only an earlier filter can set the header; a client cannot. If the
    /// header is missing, the rate in this filter applies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rates_from: Option<Token>,
    /// Counts the requests to all replicas together, in the store that --rate-limit-store names. Without a working
    /// store, the limit is divided among the ready replicas. By default, each replica counts separately.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub global: bool,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ConcurrencyLimit {
    /// The number of requests that each client can have in progress. Each replica counts separately.
    pub max: Count<1, 1_000_000>,
    /// What identifies a client: client.ip or request.header.NAME. If a request does not have that header, the client's
    /// IP address is used.
    #[serde(default = "defaults::key")]
    pub key: LimitKey,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Rewrite {
    /// The regular expression to search for in the path and query. If it does not match, the request is not changed.
    pub regex: Pattern,
    /// The text that replaces the first match. $1 or ${name} inserts a capture group, and $$ inserts a dollar sign.
    pub replacement: Pattern,
}

#[derive(KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[x_kube(validation = Rule::new("!has(self.status) || self.status in [301, 302, 303, 307, 308]")
    .message("status must be 301, 302, 303, 307 or 308"))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Redirect {
    /// The URL to redirect to. If regex is set, $1 or ${name} inserts a capture group, and $$ inserts a dollar sign.
    pub to: HeaderText,
    /// The regular expression to search for in the whole URL. If it does not match, the request continues to the next
    /// filter. If not set, every request is redirected.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub regex: Option<Pattern>,
    /// The status code of the redirect: 301, 302, 303, 307 or 308.
    #[serde(default = "defaults::redirect_status")]
    pub status: Count<300, 308>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Respond {
    /// The status code of the response.
    #[serde(default)]
    pub status: Count<200, 599>,
    /// The Content-Type header of the response.
    #[serde(default = "defaults::plain_text")]
    pub content_type: HeaderText,
    /// The body of the response.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub body: Option<Text>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct HeaderEdits {
    /// The headers to remove. Brolly applies remove first, then set, then add.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub remove: List<Token, 64>,
    /// The headers to set. They replace existing headers with the same name.
    #[serde(default, skip_serializing_if = "Headers::is_empty")]
    pub set: Headers,
    /// The headers to add. Existing headers with the same name are kept.
    #[serde(default, skip_serializing_if = "Headers::is_empty")]
    pub add: Headers,
}

#[derive(KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[x_kube(validation = Rule::new("has(self.maxSize) || has(self.buffer)")
    .message("set maxSize, buffer or both"))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Body {
    /// The maximum size of the request body. Larger requests get 413. If not set, the limit is 100Mi with buffer, and
    /// there is no limit without buffer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_size: Option<Quantity>,
    /// Reads the whole body before selecting an endpoint. A slow client then does not occupy an endpoint, and a request
    /// of any size can be retried.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub buffer: Option<Buffer>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Buffer {
    /// The largest body to keep in memory. Larger bodies are written to a temporary file.
    #[serde(default = "defaults::mebibyte")]
    pub memory: Quantity,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Template {
    /// The largest response to process. Larger responses are not changed.
    #[serde(default = "defaults::mebibyte")]
    pub max_size: Quantity,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Trace {
    /// Where to write the records: stdout, syslog://host:port?f=MAIL&sev=INFO (UDP), syslog:///path (a local socket) or
    /// syslog:// (/dev/log).
    #[serde(default = "defaults::stdout")]
    pub to: TraceSink,
    /// The request headers to record.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub request_headers: List<Token, 64>,
    /// The response headers to record.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub response_headers: List<Token, 64>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RouteBreaker {
    /// The condition that trips the breaker, such as NetworkErrorRatio() > 0.5. It can use NetworkErrorRatio(),
    /// LatencyAtQuantileMS(q) and ResponseCodeRatio(from, to, ofFrom, ofTo), which cover the last 10s.
    pub condition: Expression,
    /// How often Brolly evaluates the condition.
    #[serde(default = "defaults::check_period")]
    pub check_period: Duration,
    /// How long the breaker stays tripped. During this time, every request gets the fallback.
    #[serde(default = "defaults::ten_seconds::<false>")]
    pub tripped_for: Duration,
    /// How long Brolly takes to increase traffic to the Pool again after trippedFor. The statistics are reset first,
    /// and the breaker can trip again during this time.
    #[serde(default = "defaults::ten_seconds::<true>")]
    pub recover_over: Duration<true>,
    /// The response to requests while the breaker is tripped. If not set, clients get 503.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fallback: Option<Fallback>,
    /// A webhook that each replica calls when its breaker trips.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub on_tripped: Option<Webhook>,
    /// A webhook that each replica calls when its breaker has recovered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub on_standby: Option<Webhook>,
}

#[derive(KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[x_kube(validation = Rule::new("[has(self.respond), has(self.redirect), has(self.pool)].exists_one(set, set)")
    .message("set exactly one of respond, redirect and pool"))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Fallback {
    /// Returns a fixed response.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub respond: Option<Respond>,
    /// Responds with a redirect.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub redirect: Option<Redirect>,
    /// The name of another Pool to send the requests to, in the same namespace.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pool: Option<ObjectName>,
}

#[derive(KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[x_kube(validation = Rule::new("has(self.url) || has(self.secretName)")
    .message("set url or secretName"))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Webhook {
    /// The URL to call.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub url: Option<WebUrl>,
    /// The HTTP method of the call.
    #[serde(default = "defaults::post")]
    pub method: Method,
    /// The headers to send.
    #[serde(default, skip_serializing_if = "Headers::is_empty")]
    pub headers: Headers,
    /// The body to send.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub body: Option<Text>,
    /// The name of a Secret with the webhook's settings. Its keys url, method and body replace the fields with the same
    /// names. Its key headers adds headers, one per line, such as "Authorization: Bearer abc".
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret_name: Option<ObjectName>,
}

#[derive(KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[x_kube(validation = Rule::new("has(self.allow) || has(self.deny)")
    .message("set allow, deny or both"))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct IpFilter {
    /// The only IP addresses and networks that are allowed. An empty list denies every client.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allow: Option<List<Cidr, 1024>>,
    /// The IP addresses and networks that are denied, even if they are also in allow.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deny: Option<List<Cidr, 1024>>,
}

#[derive(KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[x_kube(validation = Rule::new("!has(self.credentials) || !(self.credentials && '*' in self.origins)")
    .message("credentials cannot be used with the origin *"))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Cors {
    /// The allowed origins, such as https://shop.example.com or https://*.example.com. * allows every origin.
    pub origins: List<Origin, 64, 1>,
    /// The allowed methods. * allows every method.
    #[serde(default = "defaults::simple_methods")]
    pub methods: List<Token, 32>,
    /// The allowed request headers. * allows every header.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub headers: List<Token, 64>,
    /// The response headers that scripts from other origins can read.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub expose_headers: List<Token, 64>,
    /// Allows requests with cookies or an Authorization header. Cannot be used with the origin *.
    #[serde(default)]
    pub credentials: bool,
    /// How long a browser can cache the response to a preflight request.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_age: Option<Duration<true>>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct BasicAuth {
    /// The name of a Secret that contains an htpasswd file, in the key auth or in its only key.
    pub secret_name: ObjectName,
    /// The realm in the WWW-Authenticate header. Some browsers show it in the login dialog.
    #[serde(default = "defaults::realm")]
    pub realm: HeaderText,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ForwardAuth {
    /// The URL of the authentication service. It receives a GET request with the client's headers. A 2xx response
    /// allows the request. A 3xx or 4xx response is sent to the client. After any other result, the client gets 502.
    pub url: WebUrl,
    /// The headers to copy from the authentication service's 2xx response to the request. Brolly always removes the
    /// client's own values of these headers.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub response_headers: List<Token, 64>,
    /// The login URL to redirect the client to when the authentication service returns 401. Brolly adds the original
    /// URL as the query parameter rd.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sign_in: Option<HeaderText>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Mirror {
    /// The name of the Pool that receives the copies, in the same namespace.
    pub pool: ObjectName,
    /// The percentage of requests to copy.
    #[serde(default = "defaults::mirror_percent")]
    pub percent: Count<0, 100>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ErrorPages {
    /// The statuses to replace, whether the backend or Brolly returned them. The client still gets the same status.
    pub codes: List<Count<400, 599>, 64, 1>,
    /// The name of the Pool that serves the pages, in the same namespace.
    pub pool: ObjectName,
    /// The path to request from that Pool. The header X-Code has the status. Defaults to /.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<PathAndQuery>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RewriteResponse {
    /// Replaces the start of the URL in the Location and Refresh headers. The first entry that matches applies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub locations: Option<List<Replacement, 16>>,
    /// Replaces the whole Domain attribute of cookies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cookie_domains: Option<List<Replacement, 16>>,
    /// Replaces the start of the Path attribute of cookies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cookie_paths: Option<List<Replacement, 16>>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Replacement {
    /// The text to find.
    pub from: HeaderText,
    /// The text to put in its place.
    pub to: HeaderText,
}

mod defaults {
    use super::*;

    pub fn key() -> LimitKey {
        Known::known("client.ip")
    }

    pub fn check_period() -> Duration {
        Duration::known("100ms")
    }

    pub fn second() -> Duration {
        Duration::known("1s")
    }

    pub fn ten_seconds<const MAY_BE_ZERO: bool>() -> Duration<MAY_BE_ZERO> {
        Duration::known("10s")
    }

    pub fn redirect_status() -> Count<300, 308> {
        Count(302)
    }

    pub fn mirror_percent() -> Count<0, 100> {
        Count(100)
    }

    pub fn plain_text() -> HeaderText {
        Known::known("text/plain; charset=utf-8")
    }

    pub fn realm() -> HeaderText {
        Known::known("Restricted")
    }

    pub fn mebibyte() -> Quantity {
        Quantity::known("1Mi")
    }

    pub fn stdout() -> TraceSink {
        Known::known("stdout")
    }

    pub fn post() -> Method {
        Known::known("POST")
    }

    pub fn simple_methods() -> List<Token, 32> {
        List(["GET", "HEAD", "POST"].map(Token::known).into())
    }
}
