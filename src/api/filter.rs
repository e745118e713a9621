//! The filters of a Route.

use kube::KubeSchema;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    Cidr, Count, Expression, HeaderText, Headers, Instant, Known, LimitKey, List, Method, ObjectName, Origin, Pattern,
    Text, Token, TraceSink, WebUrl, duration::Duration, quantity::Quantity,
};

/// Declares [`Filter`] from one list, so that its fields, its rule and the check of that rule cannot drift apart.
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
            /// From this time on, the entry is skipped. Write it as in 2027-01-31T18:00:00Z.
            #[serde(skip_serializing_if = "Option::is_none")]
            pub expires_at: Option<Instant>,
        }

        pub enum Chosen<'a> {
            $($variant(&'a $spec),)*
        }

        impl Filter {
            /// The one filter that is set, with its key.
            pub fn chosen(&self) -> Option<(&'static str, Chosen<'_>)> {
                let mut set = [$(self.$field.as_deref().map(|spec| ($name, Chosen::$variant(spec))),)*].into_iter().flatten();
                set.next().filter(|_| set.next().is_none())
            }
        }
    };
}

filters! {
    /// Answers 429 to a client that sends too many requests.
    rate_limit "rateLimit": RateLimit(RateLimit),
    /// Answers 429 to a client that has too many requests in flight.
    concurrency_limit "concurrencyLimit": ConcurrencyLimit(ConcurrencyLimit),
    /// Changes the path and query that are forwarded.
    rewrite "rewrite": Rewrite(Rewrite),
    /// Sends the client elsewhere.
    redirect "redirect": Redirect(Redirect),
    /// Gives a fixed answer.
    respond "respond": Respond(Respond),
    /// Changes the headers that are forwarded, Brolly's own and Host included.
    request_headers "requestHeaders": RequestHeaders(HeaderEdits),
    /// Changes the headers of every response, Brolly's own answers included.
    response_headers "responseHeaders": ResponseHeaders(HeaderEdits),
    /// Limits the request's body, and can read it whole before it is forwarded.
    body "body": Body(Body),
    /// Fills {{.Request.Header.Get "name"}} in HTML, XML, JSON, JavaScript and plain text responses.
    template "template": Template(Template),
    /// Writes one JSON record for each request.
    trace "trace": Trace(Trace),
    /// Stops sending the Route's requests to its Pool while a condition holds.
    breaker "breaker": Breaker(RouteBreaker),
    /// Answers 403 by the client's address.
    ip_filter "ipFilter": IpFilter(IpFilter),
    /// Answers preflights, and lets pages of other origins read responses.
    cors "cors": Cors(Cors),
    /// Asks for a user and a password.
    basic_auth "basicAuth": BasicAuth(BasicAuth),
    /// Asks another service whether each request may pass.
    forward_auth "forwardAuth": ForwardAuth(ForwardAuth),
    /// Sends copies of requests to another Pool, and ignores its answers.
    mirror "mirror": Mirror(Mirror),
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RateLimit {
    /// How many requests each client may send in a period, to each replica.
    pub requests: Count<1, 1_000_000_000>,
    /// The period.
    #[serde(default = "defaults::second")]
    pub period: Duration,
    /// How many may come at once, after a pause. Left out, it is requests.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub burst: Option<Count<1, 1_000_000_000>>,
    /// What tells clients apart: client.ip, or request.header.NAME. A request without that header goes by its address.
    #[serde(default = "defaults::key")]
    pub key: LimitKey,
    /// A header, set by an earlier filter, that holds this client's own rates, such as
    /// [{"PeriodSeconds":1,"Requests":2,"Burst":3}]. Without it the fixed rate applies. A client cannot set it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rates_from: Option<Token>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ConcurrencyLimit {
    /// How many requests each client may have in flight at each replica.
    pub max: Count<1, 1_000_000>,
    /// What tells clients apart: client.ip, or request.header.NAME. A request without that header goes by its address.
    #[serde(default = "defaults::key")]
    pub key: LimitKey,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Rewrite {
    /// What to look for in the path and query. Without a match they stay as they are.
    pub regex: Pattern,
    /// What replaces the first match. $1 or ${name} is a group, and $$ is a dollar sign.
    pub replacement: Pattern,
}

#[derive(KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[x_kube(validation = Rule::new("self.status in [301, 302, 303, 307, 308]")
    .message("status must be 301, 302, 303, 307 or 308"))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Redirect {
    /// The Location. With regex, $1 or ${name} is a group, and $$ is a dollar sign.
    pub to: HeaderText,
    /// What to look for in the whole URL. Without a match the request goes on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub regex: Option<Pattern>,
    /// 301, 302, 303, 307 or 308.
    #[serde(default = "defaults::found")]
    pub status: Count<300, 308>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Respond {
    /// The status.
    #[serde(default)]
    pub status: Count<200, 599>,
    /// The Content-Type.
    #[serde(default = "defaults::plain_text")]
    pub content_type: HeaderText,
    /// The body.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub body: Option<Text>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct HeaderEdits {
    /// Headers to remove. This is done first.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub remove: List<Token, 64>,
    /// Headers to set, in place of any of the same name.
    #[serde(default, skip_serializing_if = "Headers::is_empty")]
    pub set: Headers,
    /// Headers to add, beside any of the same name.
    #[serde(default, skip_serializing_if = "Headers::is_empty")]
    pub add: Headers,
}

#[derive(KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[x_kube(validation = Rule::new("has(self.maxSize) || has(self.buffer)")
    .message("set maxSize, buffer or both"))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Body {
    /// A larger body gets 413. Left out, there is no limit or, with buffer, one of 100Mi.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_size: Option<Quantity>,
    /// Reads the body whole first, so that a slow client ties up no endpoint and any size can be retried.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub buffer: Option<Buffer>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Buffer {
    /// A larger body goes to a temporary file.
    #[serde(default = "defaults::mebibyte")]
    pub memory: Quantity,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Template {
    /// A larger response passes unchanged.
    #[serde(default = "defaults::mebibyte")]
    pub max_size: Quantity,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Trace {
    /// stdout, syslog://host:port?f=MAIL&sev=INFO over UDP, syslog:///path, or syslog:// for /dev/log.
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
    /// When to trip: a condition on NetworkErrorRatio(), LatencyAtQuantileMS(q) and
    /// ResponseCodeRatio(from, to, ofFrom, ofTo), over the last 10s.
    pub condition: Expression,
    /// How often the condition is checked.
    #[serde(default = "defaults::tenth")]
    pub check_period: Duration,
    /// How long all requests get the fallback.
    #[serde(default = "defaults::ten_seconds::<false>")]
    pub tripped_for: Duration,
    /// How long traffic then takes to ramp up, with fresh statistics. The condition can trip it again meanwhile.
    #[serde(default = "defaults::ten_seconds::<true>")]
    pub recover_over: Duration<true>,
    /// What requests get in place of the Pool. Left out, it is 503.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fallback: Option<Fallback>,
    /// Called by each replica when it trips.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub on_tripped: Option<Webhook>,
    /// Called by each replica when it has recovered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub on_standby: Option<Webhook>,
}

#[derive(KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[x_kube(validation = Rule::new("[has(self.respond), has(self.redirect), has(self.pool)].exists_one(set, set)")
    .message("set exactly one of respond, redirect and pool"))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Fallback {
    /// A fixed answer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub respond: Option<Respond>,
    /// A redirect.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub redirect: Option<Redirect>,
    /// Another Pool in the same namespace.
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
    /// The method.
    #[serde(default = "defaults::post")]
    pub method: Method,
    /// The headers to send.
    #[serde(default, skip_serializing_if = "Headers::is_empty")]
    pub headers: Headers,
    /// The body to send.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub body: Option<Text>,
    /// A Secret whose keys url, method and body replace these fields, and whose key headers adds to them, with a line
    /// such as "Authorization: Bearer abc" for each.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret_name: Option<ObjectName>,
}

#[derive(KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[x_kube(validation = Rule::new("has(self.allow) || has(self.deny)")
    .message("set allow, deny or both"))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct IpFilter {
    /// Only these addresses and networks may pass. An empty list lets nobody pass.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allow: Option<List<Cidr, 1024>>,
    /// These may not, even if allow has them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deny: Option<List<Cidr, 1024>>,
}

#[derive(KubeSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[x_kube(validation = Rule::new("!(self.credentials && '*' in self.origins)")
    .message("credentials cannot go with the origin *"))]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Cors {
    /// The origins that are allowed, such as https://shop.example.com or https://*.example.com, or * for all.
    pub origins: List<Origin, 64, 1>,
    /// The methods that are allowed, or * for all.
    #[serde(default = "defaults::simple_methods")]
    pub methods: List<Token, 32>,
    /// The request headers that are allowed, or * for all.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub headers: List<Token, 64>,
    /// The response headers that pages may read.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub expose_headers: List<Token, 64>,
    /// Lets pages send cookies and Authorization. It cannot go with the origin *.
    #[serde(default)]
    pub credentials: bool,
    /// How long a browser may remember a preflight.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_age: Option<Duration<true>>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct BasicAuth {
    /// A Secret that holds an htpasswd file, in its key auth or in its only key.
    pub secret_name: ObjectName,
    /// What the browser says that it is asking for.
    #[serde(default = "defaults::realm")]
    pub realm: HeaderText,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct ForwardAuth {
    /// Gets a GET with each request's headers. A 2xx lets the request pass, a 3xx or 4xx goes to the client, and
    /// anything else refuses it.
    pub url: WebUrl,
    /// Headers to copy from a 2xx to the request. The client's own are always removed.
    #[serde(default, skip_serializing_if = "<[_]>::is_empty")]
    pub response_headers: List<Token, 64>,
    /// Where a 401 sends the client, with the URL that it wanted in the parameter rd.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sign_in: Option<HeaderText>,
}

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Mirror {
    /// The Pool that gets the copies, in the same namespace.
    pub pool: ObjectName,
    /// The share of requests to copy.
    #[serde(default = "defaults::all")]
    pub percent: Count<0, 100>,
}

mod defaults {
    use super::*;

    pub fn key() -> LimitKey {
        Known::known("client.ip")
    }

    pub fn tenth() -> Duration {
        Duration::known("100ms")
    }

    pub fn second() -> Duration {
        Duration::known("1s")
    }

    pub fn ten_seconds<const MAY_BE_ZERO: bool>() -> Duration<MAY_BE_ZERO> {
        Duration::known("10s")
    }

    pub fn found() -> Count<300, 308> {
        Count(302)
    }

    pub fn all() -> Count<0, 100> {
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
