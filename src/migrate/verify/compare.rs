//! Compares two responses, apart from what always differs between two servers or two moments.

use std::{collections::BTreeSet, fmt};

use http::{HeaderMap, StatusCode, header};
use rustls::pki_types::CertificateDer;
use x509_cert::{Certificate, der::Decode};

use super::client::{CLOSED, Outcome};

/// Headers about the connection, the framing, the server program or the time.
const IGNORED: [&str; 8] =
    ["age", "alt-svc", "connection", "content-length", "date", "keep-alive", "server", "transfer-encoding"];
/// Headers of the error and redirect pages that each proxy generates in its own format.
const IGNORED_UNLESS_SUCCESSFUL: [&str; 3] = ["content-type", "retry-after", "x-request-id"];
/// Headers whose value changes with time, so that only their presence is compared.
const TIMESTAMPS: [&str; 1] = ["expires"];

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Difference {
    aspect: Aspect,
    /// `None` for a header that is absent.
    old: Option<String>,
    new: Option<String>,
}

/// In order of importance.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Aspect {
    /// Neither proxy responded, so nothing is known.
    Failure,
    Status,
    Redirect,
    Certificate,
    Header(String),
}

pub fn differences(old: &Outcome, new: &Outcome, ignored_headers: &[String]) -> Vec<Difference> {
    let mut found = Vec::new();
    let mut compare =
        |aspect, [old, new]: [Option<String>; 2]| found.extend((old != new).then_some(Difference { aspect, old, new }));
    let both = [old, new];
    if both.iter().all(|it| !it.certificates.is_empty())
        && !are_placeholders(&old.certificates[0], &new.certificates[0])
    {
        compare(Aspect::Certificate, both.map(|outcome| Some(describe(&outcome.certificates))));
    }
    match both.map(|outcome| outcome.response.as_ref()) {
        [Ok((status, old)), Ok((other, new))] if status == other => {
            let names: BTreeSet<_> = old.keys().chain(new.keys()).map(|name| name.as_str()).collect();
            for name in names.into_iter().filter(|name| is_compared(name, *status, ignored_headers)) {
                let aspect = if name == header::LOCATION { Aspect::Redirect } else { Aspect::Header(name.into()) };
                compare(aspect, [old, new].map(|headers| comparable_value(headers, name)));
            }
        }
        [Err(old), Err(new)] if [*old, *new] != [CLOSED; 2] => {
            found.push(Difference { aspect: Aspect::Failure, old: Some((*old).into()), new: Some((*new).into()) })
        }
        responses => {
            compare(Aspect::Status, responses.map(|it| Some(it.map_or_else(|why| (*why).into(), describe_status))))
        }
    }
    found
}

impl Difference {
    /// Whether this is only the variation that `unstable` found between two responses of the same proxy.
    pub fn is_explained_by(&self, unstable: &Self) -> bool {
        match &self.aspect {
            aspect if *aspect != unstable.aspect => false,
            Aspect::Failure => false,
            Aspect::Status | Aspect::Certificate => self.new == unstable.new,
            // A redirect may carry a random token in its query, but must still lead to the same page.
            Aspect::Redirect => {
                self.old.as_deref().map(without_query) == self.new.as_deref().map(without_query)
                    || self.new == unstable.new
            }
            Aspect::Header(_) => (self.old.is_some() && self.new.is_some()) || self.new == unstable.new,
        }
    }
}

fn without_query(url: &str) -> &str {
    url.split('?').next().unwrap_or(url)
}

fn is_compared(name: &str, status: StatusCode, ignored: &[String]) -> bool {
    !IGNORED.contains(&name)
        && !ignored.iter().any(|ignored| ignored == name)
        && (status.is_success() || !IGNORED_UNLESS_SUCCESSFUL.contains(&name))
}

fn comparable_value(headers: &HeaderMap, name: &str) -> Option<String> {
    let values = headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
    let mut values: Vec<String> = match name {
        "set-cookie" => values.map(|cookie| cookie_without_value(&cookie)).collect(),
        _ if TIMESTAMPS.contains(&name) => values.map(|_| "a time".into()).collect(),
        _ => values.map(Into::into).collect(),
    };
    values.sort();
    (!values.is_empty()).then(|| values.join(", "))
}

/// The name and the attributes. The value is random and may be secret, and `Expires` depends on the time.
fn cookie_without_value(cookie: &str) -> String {
    let mut parts = cookie.split(';').map(str::trim);
    let name = parts.next().and_then(|pair| pair.split('=').next()).unwrap_or_default();
    let attributes = parts.map(str::to_ascii_lowercase).filter(|it| !it.is_empty() && !it.starts_with("expires="));
    attributes.collect::<BTreeSet<_>>().iter().fold(format!("{name}=..."), |text, it| format!("{text}; {it}"))
}

fn describe_status((status, headers): &(StatusCode, HeaderMap)) -> String {
    let location = comparable_value(headers, "location").map(|url| format!(" to {}", without_query(&url)));
    format!("{}{}", status.as_u16(), location.unwrap_or_default())
}

fn describe(chain: &[CertificateDer<'_>]) -> String {
    let fingerprint = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, &chain[0]);
    let fingerprint: String = fingerprint.as_ref()[..8].iter().map(|byte| format!("{byte:02x}")).collect();
    let subject = Certificate::from_der(&chain[0]).map(|it| it.tbs_certificate.subject.to_string()).unwrap_or_default();
    format!("\"{subject}\" (SHA-256 {fingerprint}..., chain of {})", chain.len())
}

/// For a host without a certificate, each proxy generates its own self-signed one.
fn are_placeholders(old: &[u8], new: &[u8]) -> bool {
    let [Ok(old), Ok(new)] = [old, new].map(|der| Certificate::from_der(der).map(|it| it.tbs_certificate)) else {
        return false;
    };
    old.subject.to_string().contains("Kubernetes Ingress Controller Fake Certificate") && new.subject == new.issuer
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.aspect {
            Aspect::Failure => f.write_str("no response from either")?,
            Aspect::Status => f.write_str("status")?,
            Aspect::Redirect => f.write_str("redirect")?,
            Aspect::Certificate => f.write_str("certificate")?,
            Aspect::Header(name) => write!(f, "header {name}")?,
        }
        let [old, new] = [&self.old, &self.new].map(|value| value.as_deref().unwrap_or("(absent)"));
        write!(f, ": old {old}, new {new}")
    }
}
