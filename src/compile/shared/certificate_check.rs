//! Checks the certificates that an object serves: their dates, and whether they name its hosts.

use std::net::IpAddr;

use jiff::{SignedDuration, Timestamp};

use super::grants;
use crate::{
    api::gateway,
    object_key::Key,
    routing::HostPattern,
    source::{Content, Id, Kind, Object, Objects},
    tls::KeyPair,
};

/// A certificate is about to expire in its last 14 days, or in the last sixth of its life if that is shorter. Issuers
/// usually renew with a third left, so a working issuer never causes the warning.
const LONGEST_WARNING: SignedDuration = SignedDuration::from_hours(14 * 24);
const WARNING_DIVISOR: i32 = 6;

#[derive(Clone, Debug, PartialEq)]
pub struct ServedCertificate {
    secret: Key,
    warn_from: Timestamp,
    expires: Timestamp,
    /// Set if it is served for a host that it does not name.
    mismatch: Option<String>,
}

/// Why clients reject a certificate, or soon will.
#[derive(Clone, Debug, PartialEq)]
pub struct CertificateFault {
    pub reason: &'static str,
    pub message: String,
}

impl ServedCertificate {
    fn new(secret: Key, pair: &KeyPair, hosts: &[&str]) -> Self {
        let warning = (pair.expires.duration_since(pair.valid_from) / WARNING_DIVISOR).min(LONGEST_WARNING);
        let missing = Vec::from_iter(hosts.iter().copied().filter(|host| !covers(pair, host)));
        let names = if pair.hosts.is_empty() { "no DNS name".into() } else { pair.hosts.join(", ") };
        let mismatch =
            (!missing.is_empty()).then(|| format!("is not valid for {}; it is for {names}", missing.join(", ")));
        Self {
            secret,
            warn_from: pair.expires.checked_sub(warning).unwrap_or(pair.expires),
            expires: pair.expires,
            mismatch,
        }
    }

    /// The most urgent comes first.
    pub fn faults(&self, now: Timestamp) -> impl Iterator<Item = CertificateFault> {
        let (has_expired, date) = (now >= self.expires, self.expires);
        let faults = [
            ("CertificateExpired", has_expired.then(|| format!("expired at {date}"))),
            ("CertificateHostMismatch", self.mismatch.clone()),
            ("CertificateExpiring", (!has_expired && now >= self.warn_from).then(|| format!("expires at {date}"))),
        ];
        faults.into_iter().filter_map(|(reason, what)| {
            Some(CertificateFault { reason, message: format!("the certificate in Secret {} {}", self.secret, what?) })
        })
    }

    /// When [`Self::faults`] will next give a different result.
    pub fn next_change(&self, now: Timestamp) -> Option<Timestamp> {
        [self.warn_from, self.expires].into_iter().find(|time| *time > now)
    }
}

/// A Secret that is missing or unusable is left out, because that is one of the object's problems.
pub fn served_by(object: &Object, objects: &Objects) -> Vec<ServedCertificate> {
    let pair_in = |key: Key| {
        let Content::Secret(secret) = &objects.get(&Id::new(Kind::Secret, &key))?.content else { return None };
        Some((key, secret.pair.good.as_ref()?))
    };
    let pair = |name: &str| pair_in(object.id.key.sibling(name));
    let of_listeners = |listeners: &[gateway::Listener]| {
        let mut all = Vec::new();
        for listener in listeners {
            let tls = listener.tls.as_ref().filter(|tls| tls.mode == gateway::TlsMode::Terminate);
            let references = tls.map_or(&[][..], |tls| &tls.certificate_refs);
            // One of several certificates need not name the listener's host.
            let hosts = Vec::from_iter(listener.hostname.as_deref().filter(|_| references.len() == 1));
            let secrets = references.iter().filter_map(|it| Id::of_certificate(it, &object.id.key));
            let allowed = secrets.filter(|id| id.kind == Kind::Secret && grants::allow(&object.id, id, objects));
            all.extend(
                allowed.filter_map(|id| pair_in(id.key)).map(|(key, pair)| ServedCertificate::new(key, pair, &hosts)),
            );
        }
        all
    };
    match &object.content {
        Content::Gateway(spec) => of_listeners(&spec.listeners),
        Content::ListenerSet(spec) => of_listeners(&spec.listeners),
        Content::Route(spec) => {
            let hosts = Vec::from_iter(spec.matches.hosts.iter().map(|host| &**host));
            let own = spec.tls.as_ref().and_then(|tls| pair(tls.secret_name.as_ref()?));
            Vec::from_iter(own.map(|(key, pair)| ServedCertificate::new(key, pair, &hosts)))
        }
        Content::Ingress(spec) => Vec::from_iter(spec.tls.iter().filter_map(|entry| {
            let (key, pair) = pair(&entry.secret_name)?;
            let mut hosts = Vec::from_iter(entry.hosts.iter().map(|host| &**host));
            // An entry without hosts applies to the rules that its certificate names, which should be at least one.
            let of_rules = spec.rules.iter().map(|rule| &*rule.host);
            if hosts.is_empty() && !of_rules.clone().any(|host| host.is_empty() || covers(pair, host)) {
                hosts = Vec::from_iter(std::collections::BTreeSet::from_iter(of_rules));
            }
            Some(ServedCertificate::new(key, pair, &hosts))
        })),
        _ => Vec::new(),
    }
}

/// A wildcard host is covered if the certificate names any host that it matches. IP addresses are not checked.
fn covers(pair: &KeyPair, host: &str) -> bool {
    let (pattern, parent) = (HostPattern::new(host), host.split_once('.').map(|(_, parent)| parent));
    let has_wildcard = |name: &str| name.strip_prefix("*.").zip(parent).is_some_and(|(a, b)| a.eq_ignore_ascii_case(b));
    host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        || pair.hosts.iter().any(|name| has_wildcard(name) || pattern.matches(&name.to_ascii_lowercase()))
}
