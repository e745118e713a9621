//! What ingress-nginx's annotations and settings mean, and how far Brolly follows them.

pub mod annotations;
mod guards;
mod options;
mod reader;
pub mod settings;
mod upstream;

use std::{borrow::Cow, collections::BTreeMap, fmt};

pub use guards::{BasicAuth, ClientAuth, ExternalAuth};
pub use options::{Options, Url};
pub use upstream::{Balancing, Transport};

pub const PREFIX: &str = "nginx.ingress.kubernetes.io/";
/// Lists the annotations that an Ingress may be served without.
pub const WAIVE: &str = "brolly.dev/waive";

/// The note on what a canary cannot choose for itself.
pub const INHERITED: &str = "a canary goes by its main Ingress";

/// Those of other controllers, which ingress-nginx passed over without a word.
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

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Support {
    Supported,
    Differs,
    NotNeeded,
    Unsupported,
}

/// What Brolly makes of one annotation or setting.
#[derive(Clone, Debug, PartialEq)]
pub struct Remark {
    /// In full.
    pub name: String,
    pub support: Support,
    pub note: Cow<'static, str>,
    /// It is unsupported, and serving without it could expose something.
    pub exposes: bool,
    pub waived: bool,
}

/// Whether an annotation of this name speaks to an ingress controller.
pub fn concerns(name: &str) -> bool {
    name == WAIVE || name.starts_with(PREFIX) || FOREIGN.iter().any(|prefix| name.starts_with(prefix))
}

/// The field path of one of ingress-nginx's annotations.
pub fn field(name: &str) -> String {
    format!("metadata.annotations.{PREFIX}{name}")
}

pub fn value<'a>(annotations: &'a Annotations, name: &str) -> Option<&'a str> {
    annotations.get(&format!("{PREFIX}{name}")).map(|value| value.trim())
}

/// The names of the Secrets that the annotations refer to.
pub fn secrets<'a>(annotations: &'a Annotations, namespace: &'a str) -> impl Iterator<Item = &'a str> {
    let written =
        ["auth-secret", "auth-tls-secret", "proxy-ssl-secret"].into_iter().filter_map(|name| value(annotations, name));
    written.filter_map(move |text| reader::secret_name(text, namespace).ok())
}

impl Remark {
    pub fn refuses_traffic(&self) -> bool {
        self.exposes && !self.waived
    }
}

impl fmt::Display for Support {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["supported", "differs", "not needed", "unsupported"][*self as usize])
    }
}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.support)?;
        if !self.note.is_empty() {
            write!(f, ": {}", self.note)?;
        }
        if self.waived { f.write_str(" (waived)") } else { Ok(()) }
    }
}
