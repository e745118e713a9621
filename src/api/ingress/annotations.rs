//! Selects the annotations of an Ingress that Brolly keeps, and finds those that refer to other objects.
//! `compile/ingress/annotations` interprets them.

use std::collections::BTreeMap;

pub const PREFIX: &str = "nginx.ingress.kubernetes.io/";

/// The annotation that lists other annotations for Brolly to ignore.
pub const WAIVE: &str = "brolly.dev/waive";

/// The annotation that has the settings of a `jwt` filter.
pub const JWT: &str = "brolly.dev/jwt";

/// The annotation that turns compression on or off, or has the settings of a `compress` filter.
pub const COMPRESS: &str = "brolly.dev/compress";

/// The annotation that has the `slowStart` of the pools of an Ingress.
pub const SLOW_START: &str = "brolly.dev/slow-start";

/// The annotation that turns outlier detection off, or on, for the Services of an Ingress.
pub const OUTLIER_DETECTION: &str = "brolly.dev/outlier-detection";

/// The annotation that makes `limit-rps` and `limit-rpm` count the requests to all replicas together.
pub const GLOBAL_RATE_LIMIT: &str = "brolly.dev/global-rate-limit";

/// The annotation of an IngressClass in which the chart lists the controller's flags, for `brolly explain`.
pub const SETTINGS: &str = "brolly.dev/settings";

/// Brolly's own annotations for an Ingress. `brolly check` reports any other that has their prefix.
pub const OWN: &[&str] = &[WAIVE, JWT, COMPRESS, SLOW_START, OUTLIER_DETECTION, GLOBAL_RATE_LIMIT];

/// The annotation prefixes of other ingress controllers. ingress-nginx ignores them silently.
const FOREIGN: [&str; 9] = [
    "ingress.kubernetes.io/",
    "alb.ingress.kubernetes.io/",
    "appgw.ingress.kubernetes.io/",
    "traefik.ingress.kubernetes.io/",
    "haproxy.org/",
    "konghq.com/",
    "nginx.com/",
    "nginx.org/",
    "projectcontour.io/",
];

pub type Annotations = BTreeMap<String, String>;

/// Whether an annotation with this name configures an ingress controller.
pub fn is_controller_annotation(name: &str) -> bool {
    OWN.contains(&name) || name.starts_with(PREFIX) || FOREIGN.iter().any(|prefix| name.starts_with(prefix))
}

pub fn value<'a>(annotations: &'a Annotations, name: &str) -> Option<&'a str> {
    annotations.get(&format!("{PREFIX}{name}")).map(|value| value.trim())
}

/// The names of the Secrets that the annotations refer to.
pub fn secrets<'a>(annotations: &'a Annotations, namespace: &'a str) -> impl Iterator<Item = &'a str> {
    let written =
        ["auth-secret", "auth-tls-secret", "proxy-ssl-secret"].into_iter().filter_map(|name| value(annotations, name));
    written.filter_map(move |text| secret_name(text, namespace).ok())
}

/// Parses `name` or `namespace/name`. The namespace must be `own`.
pub fn secret_name<'a>(text: &'a str, own: &str) -> Result<&'a str, String> {
    match text.split_once('/') {
        Some((namespace, _)) if namespace != own => {
            Err(format!("the Secret must be in the Ingress's namespace, {own}"))
        }
        split => Ok(split.map_or(text, |(_, name)| name)),
    }
}
