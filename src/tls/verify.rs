//! Decides whether a peer's certificate is trusted.
//!
//! webpki decides first. Some certificates that it refuses work with OpenSSL, and are common in clusters: X.509 v1,
//! one marked `CA:TRUE`, one with critical policies, and one that is itself in `ca.crt`. These are trusted only if
//! they are in `ca.crt` or are signed directly by a CA in it, so Brolly never builds a longer chain by itself.

use std::{fmt::Display, net::IpAddr};

use jiff::Timestamp;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use webpki::{EndEntityCert, VerifiedPath};
use x509_cert::{
    der::oid::{
        AssociatedOid,
        db::rfc5280::{ID_KP_CLIENT_AUTH, ID_KP_SERVER_AUTH},
    },
    ext::pkix::{
        BasicConstraints, CertificatePolicies, ExtendedKeyUsage, KeyUsage, NameConstraints, SubjectAltName,
        name::GeneralName,
    },
};

use super::{
    CaBundle, Crls,
    x509::{ALGORITHMS, Certificate, display_name},
};

/// The longest chain of configured CAs that is searched for a revoked one.
const MAX_CA_DEPTH: usize = 8;

/// Why a certificate is not trusted.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{detail}")]
pub struct Untrusted {
    pub(super) defect: Defect,
    detail: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Defect {
    UnknownIssuer,
    /// Expired, or not valid yet.
    Expired,
    WrongName,
    Revoked,
    /// There is no current CRL from its issuer.
    NoCrl,
    /// Any other property, such as its key, its signature algorithm or an extension.
    Unusable,
}

impl Defect {
    pub(super) fn because(self, detail: impl Display) -> Untrusted {
        Untrusted { defect: self, detail: detail.to_string() }
    }
}

/// What a certificate is presented as.
#[derive(Clone, Copy)]
pub(super) enum Role<'a> {
    Client(Option<&'a Crls>),
    Server(&'a ServerName<'a>),
    ServerWithAnyOf(&'a [AlternativeName]),
}

/// An entry that is expected in a certificate's subjectAltName.
#[derive(Clone, Debug, PartialEq)]
pub enum AlternativeName {
    /// It may start with `*.`, which stands for one label.
    Dns(String),
    /// Such as a SPIFFE ID.
    Uri(String),
}

impl AlternativeName {
    fn matches(&self, present: &Self) -> bool {
        let covers = |wildcard: &str, name: &str| {
            let parents = wildcard.strip_prefix("*.").zip(name.split_once('.'));
            parents.is_some_and(|(parent, (_, rest))| parent.contains('.') && parent.eq_ignore_ascii_case(rest))
        };
        match (self, present) {
            (Self::Dns(ours), Self::Dns(its)) => {
                ours.eq_ignore_ascii_case(its) || covers(ours, its) || covers(its, ours)
            }
            _ => self == present,
        }
    }
}

pub(super) fn verify(
    authorities: &CaBundle,
    role: Role<'_>,
    leaf: &CertificateDer<'_>,
    intermediates: &[CertificateDer<'_>],
    now: UnixTime,
) -> Result<(), Untrusted> {
    let parsed = Certificate::parse(leaf).ok_or_else(|| Defect::Unusable.because("the certificate is malformed"))?;
    let usage = match role {
        Role::Client(_) => webpki::KeyUsage::client_auth(),
        Role::Server(_) | Role::ServerWithAnyOf(_) => webpki::KeyUsage::server_auth(),
    };
    let check = Check { authorities, role, leaf: &parsed, now: timestamp(now) };
    let verified = EndEntityCert::try_from(leaf).and_then(|leaf| {
        let roots = &authorities.store.roots;
        let path = leaf.verify_for_usage(ALGORITHMS.all, roots, intermediates, now, usage, None, None)?;
        Ok(check.after_webpki(&leaf, &path))
    });
    verified.unwrap_or_else(|error| {
        let has_critical_policies = parsed.extensions.iter().any(|it| it.critical && it.is(CertificatePolicies::OID));
        match parsed.is_v1 || parsed.is_ca() || has_critical_policies || authorities.contains(leaf) {
            true => check.directly(),
            false => Err(check.explain(error)),
        }
    })
}

struct Check<'a> {
    authorities: &'a CaBundle,
    role: Role<'a>,
    leaf: &'a Certificate<'a>,
    now: Timestamp,
}

impl Check<'_> {
    /// The checks that remain when webpki has found a chain.
    fn after_webpki(&self, leaf: &EndEntityCert<'_>, path: &VerifiedPath<'_>) -> Result<(), Untrusted> {
        let intermediates = || -> Vec<_> { path.intermediate_certificates().map(|ca| ca.der()).collect() };
        match self.role {
            Role::Client(None) => Ok(()),
            Role::ServerWithAnyOf(names) => self.check_alternative_names(names),
            Role::Server(name) if leaf.verify_is_valid_for_subject_name(name).is_ok() => Ok(()),
            Role::Server(name) => {
                // webpki applies name constraints only to subjectAltName, so the common name would escape them.
                let is_constrained =
                    |der: &CertificateDer<'_>| Certificate::parse(der).is_none_or(|ca| has_name_constraints(&ca));
                let is_plain_chain =
                    path.anchor().name_constraints.is_none() && !intermediates().iter().any(is_constrained);
                self.check_name(name, is_plain_chain && !self.authorities.is_system())
            }
            Role::Client(Some(crls)) => {
                let intermediates = intermediates();
                let intermediates: Option<Vec<_>> = intermediates.iter().map(|der| Certificate::parse(der)).collect();
                let intermediates = intermediates.ok_or_else(|| Defect::Unusable.because("an issuer is malformed"))?;
                let root_key = &*path.anchor().subject_public_key_info;
                let issuer_keys = intermediates.iter().map(|issuer| issuer.key).chain([root_key]);
                for (certificate, key) in [self.leaf].into_iter().chain(&intermediates).zip(issuer_keys) {
                    crls.check(certificate, key, self.now)?;
                }
                self.check_ca_not_revoked(crls, root_key)
            }
        }
    }

    /// Verifies a certificate that is in `ca.crt`, or that a CA in `ca.crt` has signed.
    fn directly(&self) -> Result<(), Untrusted> {
        let leaf = self.leaf;
        check_validity(leaf, self.now)?;
        self.check_extensions()?;
        let is_pinned = self.authorities.contains(leaf.der)
            && (!matches!(self.role, Role::Client(_)) || leaf.issuer == leaf.subject);
        let issuer_key = if is_pinned { leaf.key } else { self.direct_issuer()?.key };
        match self.role {
            Role::Server(name) => self.check_name(name, true),
            Role::ServerWithAnyOf(names) => self.check_alternative_names(names),
            Role::Client(None) => Ok(()),
            Role::Client(Some(crls)) => {
                crls.check(leaf, issuer_key, self.now)?;
                self.check_ca_not_revoked(crls, issuer_key)
            }
        }
    }

    fn direct_issuer(&self) -> Result<Certificate<'_>, Untrusted> {
        if !self.leaf.signed.has_supported_algorithm() {
            return Err(weak_signature());
        }
        let issuers = self.authorities.parsed().filter(|ca| self.leaf.is_issued_by(ca));
        // A renewed CA may be listed beside its expired predecessor, with the same name and key.
        let Some(issuer) = issuers.max_by_key(|ca| check_validity(ca, self.now).is_ok()) else {
            let Untrusted { defect, detail } = self.unknown_issuer();
            let kind = match self.leaf {
                leaf if leaf.is_v1 => "an X.509 v1 certificate",
                leaf if leaf.is_ca() => "a certificate marked CA:TRUE",
                _ => "a certificate with critical certificatePolicies",
            };
            return Err(defect.because(format_args!("{detail}; {kind} must be signed directly by a CA in ca.crt")));
        };
        check_validity(&issuer, self.now)?;
        let problem = if !(issuer.is_v1 || issuer.is_ca()) {
            "is not a CA"
        } else if has_name_constraints(&issuer) {
            "has name constraints, which Brolly can check only for an ordinary X.509 v3 certificate"
        } else {
            return Ok(issuer);
        };
        Err(Defect::Unusable.because(format_args!("the issuer {:?} {problem}", display_name(issuer.subject))))
    }

    fn check_extensions(&self) -> Result<(), Untrusted> {
        let known = [
            BasicConstraints::OID,
            KeyUsage::OID,
            ExtendedKeyUsage::OID,
            SubjectAltName::OID,
            CertificatePolicies::OID,
        ];
        if let Some(unknown) = self.leaf.extensions.iter().find(|it| it.critical && !known.iter().any(|id| it.is(*id)))
        {
            let id = unknown.display_id();
            return Err(
                Defect::Unusable.because(format_args!("the certificate has the unknown critical extension {id}"))
            );
        }
        let purpose = if matches!(self.role, Role::Client(_)) { ID_KP_CLIENT_AUTH } else { ID_KP_SERVER_AUTH };
        if self.leaf.extension::<ExtendedKeyUsage>().is_some_and(|it| it.is_none_or(|it| !it.0.contains(&purpose))) {
            return Err(self.wrong_purpose());
        }
        let is_for_tls =
            |usage: KeyUsage| usage.digital_signature() || usage.key_encipherment() || usage.key_agreement();
        if self.leaf.extension::<KeyUsage>().is_some_and(|usage| !usage.is_some_and(is_for_tls)) {
            return Err(Defect::Unusable.because("the certificate's keyUsage does not include digitalSignature"));
        }
        Ok(())
    }

    /// As in OpenSSL, the common name counts only if the certificate has no DNS name in its subjectAltName.
    fn check_name(&self, expected: &ServerName<'_>, may_use_common_name: bool) -> Result<(), Untrusted> {
        let mut names = self.leaf.dns_names();
        let is_malformed = matches!(self.leaf.extension::<SubjectAltName>(), Some(None));
        if names.is_empty() && !is_malformed && may_use_common_name {
            names.extend(self.leaf.common_host_name());
        }
        let address = |name| match name {
            GeneralName::IpAddress(bytes) => <[u8; 4]>::try_from(bytes.as_bytes())
                .map(IpAddr::from)
                .or_else(|_| <[u8; 16]>::try_from(bytes.as_bytes()).map(IpAddr::from))
                .ok(),
            _ => None,
        };
        names.extend(self.leaf.alternative_names().into_iter().filter_map(address).map(|ip| ip.to_string()));
        let text = expected.to_str();
        // As in webpki, a wildcard covers one label of a DNS name, and needs at least two labels after it.
        let parent = text.split_once('.').filter(|_| matches!(expected, ServerName::DnsName(_))).map(|(_, it)| it);
        let matches = |name: &String| match name.strip_prefix("*.") {
            Some(rest) => rest.contains('.') && parent.is_some_and(|parent| parent.eq_ignore_ascii_case(rest)),
            None => name.eq_ignore_ascii_case(&text),
        };
        match names.iter().any(matches) {
            true => Ok(()),
            false => Err(wrong_name(expected, &names)),
        }
    }

    fn check_alternative_names(&self, expected: &[AlternativeName]) -> Result<(), Untrusted> {
        let present = Vec::from_iter(self.leaf.alternative_names().into_iter().filter_map(|name| match name {
            GeneralName::DnsName(host) => Some(AlternativeName::Dns(host.to_string())),
            GeneralName::UniformResourceIdentifier(uri) => Some(AlternativeName::Uri(uri.to_string())),
            _ => None,
        }));
        match expected.iter().any(|name| present.iter().any(|it| name.matches(it))) {
            true => Ok(()),
            false => Err(Defect::WrongName
                .because(format_args!("certificate not valid for any of {expected:?}, only for {present:?}"))),
        }
    }

    /// A chain ends at the first CA in `ca.crt`. That may be an intermediate CA which a root in `ca.crt` has revoked.
    fn check_ca_not_revoked(&self, crls: &Crls, key: &[u8]) -> Result<(), Untrusted> {
        let all: Vec<_> = self.authorities.parsed().collect();
        let mut next = all.iter().find(|ca| ca.key == key);
        for _ in 0..MAX_CA_DEPTH {
            let Some(ca) = next else { break };
            next = all.iter().find(|issuer| issuer.key != ca.key && ca.is_issued_by(issuer));
            next.map_or(Ok(()), |issuer| crls.check_not_listed(ca, issuer.key))?;
        }
        Ok(())
    }

    fn explain(&self, error: webpki::Error) -> Untrusted {
        use webpki::Error::*;
        let unusable = |detail| Defect::Unusable.because(detail);
        match error {
            UnknownIssuer => self.unknown_issuer(),
            CertExpired { .. } | CertNotValidYet { .. } => check_validity(self.leaf, self.now)
                .err()
                .unwrap_or_else(|| Defect::Expired.because("an intermediate CA has expired or is not valid yet")),
            RequiredEkuNotFoundContext(_) | EmptyEkuExtension => self.wrong_purpose(),
            UnsupportedSignatureAlgorithmContext(_) => weak_signature(),
            InvalidSignatureForPublicKey | UnsupportedSignatureAlgorithmForPublicKeyContext(_) => Defect::UnknownIssuer
                .because(format_args!(
                    "the signature of {:?} does not verify: the CA has another key, or an RSA key below 2048 bits",
                    display_name(self.leaf.issuer)
                )),
            UnsupportedCriticalExtension => self
                .check_extensions()
                .err()
                .unwrap_or_else(|| unusable("a certificate in the chain has an unsupported critical extension")),
            UnsupportedCertVersion => unusable("an intermediate CA is X.509 v1; add that CA to ca.crt"),
            EndEntityUsedAsCa => unusable("the certificate is issued by a certificate that is not a CA"),
            NameConstraintViolation => unusable("the certificate has a name that its CA's name constraints forbid"),
            other => Defect::Unusable.because(format_args!("the certificate chain is invalid: {other:?}")),
        }
    }

    fn unknown_issuer(&self) -> Untrusted {
        let [subject, issuer] = [self.leaf.subject, self.leaf.issuer].map(display_name);
        Defect::UnknownIssuer.because(match self.leaf.subject == self.leaf.issuer {
            true => format!("UnknownIssuer: {subject:?} is self-signed and is not a trusted CA"),
            false => {
                format!("UnknownIssuer: {subject:?} is issued by {issuer:?}, which does not chain to a trusted CA")
            }
        })
    }

    fn wrong_purpose(&self) -> Untrusted {
        let purpose = if matches!(self.role, Role::Client(_)) { "clientAuth" } else { "serverAuth" };
        Defect::Unusable.because(format_args!("the certificate's extendedKeyUsage does not include {purpose}"))
    }
}

fn has_name_constraints(ca: &Certificate<'_>) -> bool {
    ca.extension::<NameConstraints>().is_some()
}

fn check_validity(certificate: &Certificate<'_>, now: Timestamp) -> Result<(), Untrusted> {
    let problem = match certificate {
        Certificate { not_after, .. } if now > *not_after => format!("expired at {not_after}"),
        Certificate { not_before, .. } if now < *not_before => format!("is not valid before {not_before}"),
        _ => return Ok(()),
    };
    Err(Defect::Expired.because(format_args!("{:?} {problem}", display_name(certificate.subject))))
}

fn weak_signature() -> Untrusted {
    Defect::Unusable.because("the certificate is signed with an unsupported algorithm, such as MD5, SHA-1, SHA-224, or RSA-PSS with a salt longer than its hash")
}

fn wrong_name(expected: &ServerName<'_>, names: &[String]) -> Untrusted {
    Defect::WrongName
        .because(format_args!("certificate not valid for name {:?}, only for {names:?}", expected.to_str()))
}

fn timestamp(time: UnixTime) -> Timestamp {
    time.as_secs().try_into().ok().and_then(|seconds| Timestamp::from_second(seconds).ok()).unwrap_or(Timestamp::MAX)
}
