//! An Ingress's certificates, and what it asks of clients'.

use std::sync::Arc;

use super::{HostIndex, ParsedIngress, annotations, annotations::reader::own_value, hosts::www_alias, rules};
use crate::{
    api::{Problem, Reason},
    compile::shared::{lookup::Lookup, tls},
    routing::{HostPattern, Matcher, regex::Regex},
    snapshot::{CertificateBinding, ClientCertPolicy, Https},
};

/// One for each entry of `spec.tls`. As in ingress-nginx, it also covers those hosts of the rules that its certificate has.
pub fn certificate_bindings(source: &ParsedIngress<'_>, lookup: &mut Lookup<'_>) -> Vec<Arc<CertificateBinding>> {
    let hosts = rules::hosts(source.spec);
    let redirected = hosts.iter().filter(|_| source.options.www_redirect).filter_map(|host| www_alias(host));
    let aliases = source.options.aliases.iter().filter(|alias| alias.is_exact()).map(|alias| alias.tail().to_owned());
    let served: Vec<String> = hosts.iter().map(|host| host.to_string()).chain(redirected).chain(aliases).collect();
    let mut certificate_bindings = Vec::new();
    for (at, entry) in source.spec.tls.iter().enumerate().filter(|(_, entry)| !entry.secret_name.is_empty()) {
        let (secret, field) = (source.key().sibling(&entry.secret_name), format!("spec.tls[{at}].secretName"));
        let Some(pair) = lookup.tolerate(|lookup| lookup.key_pair(&secret, &field)) else { continue };
        // Many authorities have no responder, so a certificate that cannot be stapled is no problem.
        let ocsp =
            source.globals.staples_ocsp.then(|| tls::ocsp(&Default::default(), &secret, &pair, lookup).ok()).flatten();
        let named: Vec<_> = pair.hosts.iter().map(|host| HostPattern::new(host)).collect();
        let covered =
            served.iter().filter(|host| named.iter().any(|name| name.matches(host))).map(|host| HostPattern::new(host));
        let listed: Vec<_> = entry.hosts.iter().map(|host| HostPattern::new(host)).collect();
        // What is merely covered yields to what any Ingress or Route spells out.
        let implied = covered
            .filter(|host| !listed.contains(host))
            .chain(named.iter().filter(|_| listed.is_empty()).cloned())
            .collect();
        for (priority, hosts) in [(0, listed), (1, implied)].into_iter().filter(|(_, hosts)| !hosts.is_empty()) {
            let placement = source.placement(
                source.part(format_args!("tls:{at}")),
                priority,
                Matcher { hosts, ..Matcher::default() },
            );
            certificate_bindings.push(Arc::new(CertificateBinding {
                placement,
                pair: Some(pair.clone()),
                ocsp: ocsp.clone(),
                asks_for_certificate: false,
            }));
        }
    }
    certificate_bindings
}

pub fn https(source: &ParsedIngress<'_>, host: &str, certificate_bindings: &[Arc<CertificateBinding>]) -> Https {
    let mut listed = source.spec.tls.iter().flat_map(|entry| &entry.hosts).map(|own| HostPattern::new(own));
    let mut claimed =
        certificate_bindings.iter().flat_map(|certificate_binding| &certificate_binding.placement.matcher.hosts);
    let has_tls = !host.is_empty() && (listed.any(|own| own.matches(host)) || claimed.any(|own| own.matches(host)));
    match source.options.ssl_redirect {
        redirects if source.options.force_ssl_redirect || (redirects && has_tls) => Https::Required,
        true if !host.is_empty() => Https::WhereCertified,
        _ => Https::Optional,
    }
}

#[derive(Clone)]
pub struct ClientAuth {
    pub policy: ClientCertPolicy,
    /// What the certificate's subject must match.
    pub subject: Option<Regex>,
}

/// The Ingress's own, or else that of the oldest other Ingress on the host. ingress-nginx checks a whole host.
pub fn client_auth(
    source: &ParsedIngress<'_>,
    host: &str,
    hosts: &HostIndex,
    lookup: &mut Lookup<'_>,
) -> Result<Option<ClientAuth>, Problem> {
    const ANNOTATION: &str = "auth-tls-secret";
    if own_value(&source.spec.annotations, ANNOTATION).is_some() {
        return own_client_auth(source, &annotations::field(ANNOTATION), lookup);
    }
    let others = if host.is_empty() { Vec::new() } else { hosts.with(ANNOTATION, host, source, lookup) };
    let Some(other) = others.iter().find(|other| other.options.canary.is_none()) else { return Ok(None) };
    let field = format!("spec.rules, by the {ANNOTATION} of Ingress {}", other.key());
    match other
        .options
        .support_notes
        .iter()
        .find(|support_note| support_note.refuses_traffic() && support_note.name.contains("auth-tls"))
    {
        Some(support_note) => Err(Problem::new(
            Reason::AnnotationRefused,
            field,
            format_args!("its {} is {support_note}", support_note.name),
        )),
        None => own_client_auth(other, &field, lookup),
    }
}

fn own_client_auth(
    source: &ParsedIngress<'_>,
    field: &str,
    lookup: &mut Lookup<'_>,
) -> Result<Option<ClientAuth>, Problem> {
    let Some(auth) = &source.options.client_auth else { return Ok(None) };
    let ca = tls::client_ca_with_crls(&source.key().sibling(&auth.secret), field, lookup)?;
    let policy = ClientCertPolicy {
        ca,
        mode: auth.mode,
        forwards_certificate: auth.forwards_certificate,
        error_page: auth.error_page.clone(),
    };
    Ok(Some(ClientAuth { policy, subject: auth.subject.clone() }))
}
