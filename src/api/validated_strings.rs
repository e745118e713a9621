//! Validated string types. One declaration gives both the schema and the decoder, so the API server and `brolly check`
//! accept the same values.

use std::{borrow::Cow, collections::BTreeMap, ops::Deref, sync::LazyLock};

use regex::Regex;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, de::Error};

/// Builds a value from a literal without validating it. Used for defaults.
pub(super) trait Known {
    fn known(text: &'static str) -> Self;
}

/// Declares a string type with a length limit and a pattern. The pattern must mean the same in Go and in Rust.
macro_rules! text {
    ($name:ident, $limit:literal, $pattern:expr, $expected:literal) => {
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
        pub struct $name(Cow<'static, str>);

        impl Known for $name {
            fn known(text: &'static str) -> Self {
                Self(text.into())
            }
        }

        impl std::str::FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                static PATTERN: LazyLock<Regex> = LazyLock::new(|| Regex::new($pattern).expect("a valid pattern"));
                if text.chars().count() > $limit {
                    return Err(format!("is longer than {} characters", $limit));
                }
                if !PATTERN.is_match(text) {
                    // Hide the text before an @, which may contain a password.
                    let shown = text.rsplit_once('@').map_or_else(|| text.into(), |(_, rest)| format!("…@{rest}"));
                    return Err(format!("{shown:?} is not {}", $expected));
                }
                Ok(Self(text.to_owned().into()))
            }
        }

        impl Deref for $name {
            type Target = str;

            fn deref(&self) -> &str {
                &self.0
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(D::Error::custom)
            }
        }

        impl JsonSchema for $name {
            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!({"type": "string", "maxLength": $limit, "pattern": $pattern})
            }
        }
    };
}

text!(
    ObjectName,
    253,
    r"^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$",
    "a valid object name; use lower-case letters, digits, - and ."
);
text!(Token, 128, r"^[-!#$%&'*+.^_`|~0-9A-Za-z]+$", "a valid header or cookie name");
text!(Method, 32, r"^[A-Z][-A-Z_]*$", "a method in upper case, such as GET");
text!(Path, 1024, r"^/[^?#\x00-\x1f\x7f]*$", "a path that starts with / and has no query");
text!(PathAndQuery, 1024, r"^/[!$-;=?-_a-~]*$", "a path that starts with /, with special characters percent-encoded");
text!(Pattern, 1024, r"^[^\x00]*$", "text");
text!(Expression, 4096, r"^[^\x00]+$", "an expression");
text!(ServerName, 253, r"^[-_.:0-9A-Za-z]+$", "a DNS name or an IP address");
text!(
    HostPattern,
    253,
    r"^[-_*0-9A-Za-z]+(\.[-_*0-9A-Za-z]+)*\.?$",
    "a host such as shop.example.com or *.example.com, without scheme, port or path"
);
text!(
    Authority,
    260,
    r"^([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?$",
    "a host with an optional port, such as shop.example.com"
);
text!(
    Url,
    1024,
    r"^(unix:/[^\x00-\x1f]+|((https?|h2c)://)?([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?(/[!$-;=@-_a-~]*)?)$",
    "a backend address; use host:port, unix:/path, or an http, https or h2c URL without credentials or a query"
);
text!(Text, 65536, r"^[^\x00]*$", "text");
text!(
    HeaderText,
    8192,
    r"^[^\x00-\x08\x0a-\x1f\x7f]*$",
    "a valid header value: it contains a line break or a control character"
);
text!(
    WebUrl,
    2048,
    r"^https?://([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?([/?][!$-;=?-_a-~]*)?$",
    "an http or https URL without credentials"
);
text!(
    Origin,
    300,
    r"^(\*|[a-z][-+.a-z0-9]*://([-_*.0-9A-Za-z]+|\[[0-9a-f:]+\])(:[0-9]{1,5})?)$",
    "an origin; use * or a URL without a path, such as https://shop.example.com"
);
text!(
    MediaType,
    128,
    r"^(\*|\*/\*(\+[-.0-9A-Za-z]+)?|[-.0-9A-Za-z]+/(\*|[-+._0-9A-Za-z]+))$",
    "a media type such as application/json, text/* or */*+xml"
);
text!(Cidr, 49, r"^[0-9A-Fa-f]*[.:][0-9A-Fa-f.:]+(/[0-9]{1,3})?$", "an address, or a network such as 10.0.0.0/8");
text!(LimitKey, 143, r"^(client\.ip|request\.header\.[-_.0-9A-Za-z]+)$", "client.ip or request.header.NAME");
text!(
    TraceSink,
    300,
    r"^(stdout|syslog://(/[^?\x00-\x1f]+|([-_.0-9A-Za-z]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?)?(\?[=&0-9A-Za-z]*)?)$",
    "stdout, syslog://host:port, syslog:///path or syslog://"
);
text!(
    SocketAddress,
    108,
    r"^(unix:/[^\x00-\x1f]+|(|localhost|[0-9.]+|\[[0-9A-Fa-f:.]+\]):[0-9]{1,5})$",
    ":port, ip:port or unix:/path"
);
text!(
    Instant,
    40,
    r"^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?(Z|[-+][0-9]{2}:[0-9]{2})$",
    "a time such as 2027-01-31T18:00:00Z"
);

/// The maximum number of headers, or of query parameters, in one map.
pub const MAX_ENTRIES: usize = 32;

/// A map from header names to values.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Headers<V = HeaderText>(pub BTreeMap<Token, V>);

impl<V> Headers<V> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl<V> Default for Headers<V> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<'de, V: Deserialize<'de>> Deserialize<'de> for Headers<V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let map = Some(BTreeMap::deserialize(deserializer)?).filter(|map| map.len() <= MAX_ENTRIES);
        map.map(Self).ok_or_else(|| D::Error::custom(format!("has more than {MAX_ENTRIES} entries")))
    }
}

impl<V: JsonSchema> JsonSchema for Headers<V> {
    fn schema_name() -> Cow<'static, str> {
        format!("HeadersOf{}", V::schema_name()).into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "type": "object",
            "additionalProperties": generator.subschema_for::<V>(),
            "maxProperties": MAX_ENTRIES,
            "x-kubernetes-validations": [{
                "rule": r"self.all(name, name.matches('^[-!#-\'*+.^-z|~0-9A-Z]{1,128}$'))",
                "message": "keys must be header names",
            }],
        })
    }
}
