//! Searches snippets and annotations for variables, before any of them is translated.

use std::sync::LazyLock;

/// The variables that `set`, `auth_request_set`, `map`, `geo` and named groups define in a snippet or a path.
/// In nginx a variable may be used anywhere once it is defined somewhere, so all texts are searched before any is translated.
pub fn defined_variables(text: &str) -> impl Iterator<Item = String> {
    static DEFINITION: LazyLock<regex::Regex> = LazyLock::new(|| {
        regex::Regex::new(r#"(?-u)set\s+["']?\$(\w+)|\$(\w+)\s*\{|\(\?P?[<'](\w+)[>']"#).expect("a valid pattern")
    });
    let found = text.contains(['$', '?']).then(|| DEFINITION.captures_iter(text)).into_iter().flatten();
    found.map(|found| found.extract::<1>().1[0].to_ascii_lowercase())
}

/// Which kinds of variable some texts mention. A request pays for keeping a kind's values only if it is mentioned.
#[derive(Clone, Copy, Default)]
pub struct VariableUse {
    /// `$1` to `$9`.
    pub groups: bool,
    /// Such as `$service_name` and `$ssl_client_s_dn`.
    pub route: bool,
    /// Such as `$upstream_http_etag` and `$status`.
    pub response: bool,
    /// `$auth_cookie` and `$authHeader0`.
    pub auth: bool,
}

impl VariableUse {
    pub fn of<'a>(texts: impl Iterator<Item = &'a String>) -> Self {
        let mut uses = Self::default();
        for name in texts.flat_map(|text| text.split('$').skip(1)) {
            let name = name.trim_start_matches('{').chars().take(16).collect::<String>().to_ascii_lowercase();
            let is = |starts: &str| starts.split(' ').any(|start| name.starts_with(start));
            uses.groups |= name.starts_with(|c: char| c.is_ascii_digit());
            uses.route |= is("namespace ingress_ service_ location_ server_name proxy_ ssl_client");
            uses.response |= is("upstream_ sent_http status");
            uses.auth |= is("auth_cookie authheader");
        }
        uses
    }

    pub fn or(self, other: Self) -> Self {
        Self {
            groups: self.groups | other.groups,
            route: self.route | other.route,
            response: self.response | other.response,
            auth: self.auth | other.auth,
        }
    }
}
