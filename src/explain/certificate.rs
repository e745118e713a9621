//! Checks the certificate that a client would be shown.

use std::{collections::BTreeSet, net::IpAddr};

use jiff::Timestamp;

use super::{
    cause::{Cause, Severity},
    configuration::Configuration,
    problems::Finding,
    text::outln,
    unserved_objects::names_host,
};
use crate::{
    object_key::Key,
    snapshot::ListenerConfig,
    source::{Content, Id, Kind},
    tls::KeyPair,
};

const RENEW: &str = "Renew the certificate in that Secret. If cert-manager issues it, see why it has not: kubectl \
                     describe certificates -A";

impl Configuration<'_> {
    /// Why a client would reject the certificate for `host`. `owner` is the object of the route that wins.
    pub(super) fn check_certificate(
        &self,
        host: &str,
        listener: (&str, &ListenerConfig),
        owner: &Id,
        out: &mut String,
    ) -> Vec<Cause> {
        let served = self.snapshot.choose_certificate(Some(host), listener, &self.compiler.settings.owners).certificate;
        let found = served.and_then(|served| {
            let matching = self.key_pairs().filter(|(_, pair)| pair.certified.cert.first() == served.cert.first());
            matching.min_by_key(|(key, _)| (key.namespace() != owner.key.namespace(), *key))
        });
        let Some((secret, pair)) = found.filter(|(_, pair)| covers(pair, host)) else {
            return self.why_no_certificate(host, owner, found, out);
        };
        let (subject, now) = (self.describe_certificate(secret, owner), Timestamp::now());
        if now >= pair.expires {
            let message = format_args!("{subject} expired at {}", pair.expires);
            return vec![Cause::fails("CertificateExpired", message, RENEW)];
        } else if now < pair.valid_from {
            let message = format_args!("{subject} is not valid before {}", pair.valid_from);
            return vec![Cause::fails("CertificateNotYetValid", message, "Check the clock of its issuer.")];
        }
        outln!(out, "  {subject} is valid until {}", pair.expires);
        let faults = self.certificate_faults(owner).into_iter();
        faults.filter(|cause| !cause.breaks_requests() && cause.message.contains(&subject)).collect()
    }

    /// The faults of all of an object's certificates, whichever host they are for.
    pub(super) fn certificate_faults(&self, id: &Id) -> Vec<Cause> {
        let verdict = (self.visible)(id).then(|| self.compiler.verdict(id, self.objects)).flatten().unwrap_or_default();
        let own = verdict.certificate_faults(Timestamp::now()).map(|fault| (fault.reason.to_owned(), fault.message));
        let reported = self.gaps.reported(id).iter().filter(|it| it.reason.starts_with("Certificate"));
        let reported = reported.filter(|_| self.has_hidden_secret(id));
        let all = own.chain(reported.map(|it| (it.reason.clone(), it.message.clone())));
        let faults = all.map(|(reason, message)| match &*reason {
            "CertificateExpiring" => Cause::warning(reason, message, RENEW),
            "CertificateExpired" => Cause::fails(reason, message, RENEW),
            _ => Cause::fails(reason, message, format_args!("Issue a certificate that names the hosts of {id}.")),
        });
        let missing = self.findings(id).into_iter().filter(Finding::is_about_certificate).map(|finding| {
            let cause = self.cause_of(id, &finding);
            match finding.text.ends_with("stays in use") {
                true => cause.at_most(Severity::Warning),
                false => Cause { message: format!("the certificate is missing: {}", cause.message), ..cause },
            }
        });
        missing.chain(faults).collect()
    }

    /// The expired certificates of a Gateway or a Listener.
    pub(super) fn expired_certificates(&self, id: &Id) -> Vec<Cause> {
        let pairs = self.secrets_of(id).filter_map(|secret| match &self.objects.get(secret)?.content {
            Content::Secret(content) => Some((&secret.key, content.pair.good.as_ref()?)),
            _ => None,
        });
        let expired = pairs.filter(|(_, pair)| pair.expires <= Timestamp::now()).map(|(secret, pair)| {
            let message = format!("{} expired at {}", self.describe_certificate(secret, id), pair.expires);
            Cause::new(Severity::Partial, "CertificateExpired", message, RENEW)
        });
        expired.collect()
    }

    fn why_no_certificate(
        &self,
        host: &str,
        owner: &Id,
        served: Option<(&Key, &KeyPair)>,
        out: &mut String,
    ) -> Vec<Cause> {
        // Another object of the same host may have the certificate.
        let unread = self.gaps.unread.iter().filter(|id| id.kind == Kind::Secret);
        let others = unread.flat_map(|secret| self.objects.referrers(secret)).filter(|it| names_host(it, host));
        let holders =
            BTreeSet::from_iter([owner].into_iter().chain(self.parents_of(owner)).chain(others.map(|it| &it.id)));
        let mut faults = Vec::from_iter(holders.iter().flat_map(|id| self.certificate_faults(id)));
        let mut flag_secrets = self.compiler.settings.named_objects.iter().filter(|id| id.kind == Kind::Secret);
        if holders.iter().any(|id| self.has_hidden_secret(id) || self.gaps.hides(id))
            || flag_secrets.any(|id| self.gaps.hides(id))
        {
            outln!(out, "  the certificate is not checked, because you cannot read its Secret");
            // A report that names other hosts is about another certificate of the same object.
            faults.retain(|it| it.reason != "CertificateHostMismatch" || it.message.contains(host));
            return faults;
        }
        faults.retain(|cause| cause.breaks_requests() && !cause.reason.starts_with("Certificate"));
        let is_own = |secret: &Key| self.secrets_of(owner).any(|id| id.key == *secret);
        let holder = self.parents_of(owner).next().unwrap_or(owner);
        let add = format!("Add a TLS Secret for {host} to {holder}. If a load balancer ends TLS, use --listener http.");
        match served {
            Some((secret, pair)) if is_own(secret) || faults.is_empty() => {
                let subject = self.describe_certificate(secret, owner);
                let names = if pair.hosts.is_empty() { "no DNS name".into() } else { pair.hosts.join(", ") };
                let message = format!("{subject} is not valid for {host}; it is for {names}");
                let advice = if is_own(secret) { format!("Issue a certificate that names {host}.") } else { add };
                vec![Cause::fails("CertificateHostMismatch", message, advice)]
            }
            _ if !faults.is_empty() => faults,
            _ if self.gaps.settings_unknown => {
                let message =
                    format!("there is no certificate for {host}, unless Brolly's default certificate names it");
                vec![Cause::warning("CertificateMissing", message, add)]
            }
            _ => vec![Cause::fails("CertificateMissing", format_args!("there is no certificate for {host}"), add)],
        }
    }

    /// Any client sees the certificate, but the name of its Secret is not public.
    fn describe_certificate(&self, secret: &Key, owner: &Id) -> String {
        match (self.visible)(&Id::new(owner.kind, secret)) {
            true => format!("the certificate in Secret {secret}"),
            false => "the certificate".into(),
        }
    }

    fn key_pairs(&self) -> impl Iterator<Item = (&Key, &KeyPair)> {
        self.objects.ids().filter(|id| id.kind == Kind::Secret).filter_map(|id| match &self.objects.get(id)?.content {
            Content::Secret(secret) => Some((&id.key, secret.pair.good.as_ref()?)),
            _ => None,
        })
    }

    /// A route of Gateway API has those of its Gateways.
    fn secrets_of(&self, id: &Id) -> impl Iterator<Item = &Id> {
        let holders = self.objects.get(id).into_iter().chain(self.parents_of(id).filter_map(|it| self.objects.get(it)));
        holders.flat_map(|it| &it.references).filter(|id| id.kind == Kind::Secret)
    }

    fn has_hidden_secret(&self, id: &Id) -> bool {
        self.secrets_of(id).any(|secret| self.gaps.hides(secret))
    }
}

/// As a client judges it: a wildcard stands for exactly one label. IP addresses are not checked.
fn covers(pair: &KeyPair, host: &str) -> bool {
    let parent = host.split_once('.').map(|(_, parent)| parent);
    host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        || pair.hosts.iter().any(|name| match name.strip_prefix("*.") {
            Some(domain) => parent.is_some_and(|parent| parent.eq_ignore_ascii_case(domain)),
            None => name.eq_ignore_ascii_case(host),
        })
}
