//! Builds OCSP requests and verifies the responses (RFC 6960).

use std::time::{Duration, SystemTime};

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use rustls::pki_types::CertificateDer;
use x509_cert::{
    der,
    der::{
        Decode, Encode,
        asn1::{Null, OctetString},
        oid::db::rfc5912::{ID_AD_OCSP, ID_KP_OCSP_SIGNING, ID_SHA_1},
    },
    ext::pkix::{AuthorityInfoAccessSyntax, ExtendedKeyUsage, name::GeneralName},
    serial_number::SerialNumber,
    spki::AlgorithmIdentifierOwned,
};
use x509_ocsp::{BasicOcspResponse, CertId, CertStatus, OcspRequest, OcspResponse, Request, TbsRequest};

use super::{
    KeyPair, x509,
    x509::{Certificate, Signed},
};

const CLOCK_SKEW: Duration = Duration::from_secs(300);

/// A response without nextUpdate does not expire by itself. Without this limit, it could be replayed for ever.
const MAX_AGE_WITHOUT_NEXT_UPDATE: Duration = Duration::from_hours(24);

/// The OCSP request for one certificate.
#[derive(Clone, Debug, PartialEq)]
pub struct StatusRequest {
    id: CertId,
    issuer: CertificateDer<'static>,
    /// The responder URLs in the certificate.
    pub responders: Vec<String>,
}

#[derive(Debug, PartialEq)]
pub enum CertificateStatus {
    Good { expires: SystemTime },
    Revoked,
}

impl StatusRequest {
    /// The issuer's certificate must be in the pair's chain, or in the PEM bundle `others`.
    pub fn new(pair: &KeyPair, others: &[u8]) -> Result<Self, String> {
        let others = super::certificates::certificates(others).unwrap_or_default();
        let mut all = pair.certified.cert.iter().chain(&others).filter_map(|der| Certificate::parse(der));
        let leaf = all.next().ok_or("tls.crt is not a valid X.509 certificate")?;
        let issuer = all.find(|other| other.subject == leaf.issuer);
        let issuer = issuer.ok_or("OCSP needs the issuer's certificate, in tls.crt or ca.crt")?;

        let sha1 = |bytes: &[u8]| OctetString::new(digest(&SHA1_FOR_LEGACY_USE_ONLY, bytes).as_ref());
        let id = || -> der::Result<_> {
            Ok(CertId {
                hash_algorithm: AlgorithmIdentifierOwned { oid: ID_SHA_1, parameters: Some(Null.into()) },
                issuer_name_hash: sha1(leaf.issuer)?,
                issuer_key_hash: sha1(x509::split_key(issuer.key).unwrap_or_default().1)?,
                serial_number: SerialNumber::from_der(leaf.serial_number_der)?,
            })
        };
        let access = leaf.extension::<AuthorityInfoAccessSyntax>().flatten().map(|all| all.0).unwrap_or_default();
        let responders = access.into_iter().filter_map(|entry| match entry.access_location {
            GeneralName::UniformResourceIdentifier(url) if entry.access_method == ID_AD_OCSP => Some(url.to_string()),
            _ => None,
        });
        Ok(Self {
            id: id().map_err(|error| error.to_string())?,
            responders: responders.collect(),
            issuer: issuer.der.to_vec().into(),
        })
    }

    pub fn to_der(&self) -> Vec<u8> {
        let request_list = vec![Request { req_cert: self.id.clone(), single_request_extensions: None }];
        let tbs_request = TbsRequest { request_list, ..TbsRequest::default() };
        OcspRequest { tbs_request, optional_signature: None }.to_der().unwrap_or_default()
    }

    pub fn verify_response(
        &self,
        der: &[u8],
        check_signature: bool,
        now: SystemTime,
    ) -> Result<CertificateStatus, String> {
        let malformed = |error| format!("the response is malformed: {error}");
        let OcspResponse { response_status, response_bytes } = OcspResponse::from_der(der).map_err(malformed)?;
        let bytes = response_bytes.ok_or_else(|| format!("the responder says {response_status:?}"))?.response;
        let response = BasicOcspResponse::from_der(bytes.as_bytes()).map_err(malformed)?;
        if check_signature && self.is_authentic(bytes.as_bytes(), now) != Some(true) {
            return Err("the response is signed neither by the issuer nor by a responder that it has authorised".into());
        }
        let is_ours = |id: &CertId| {
            (&id.serial_number, &id.issuer_key_hash) == (&self.id.serial_number, &self.id.issuer_key_hash)
        };
        let single = response.tbs_response_data.responses.iter().find(|single| is_ours(&single.cert_id));
        let single = single.ok_or("the response is about another certificate")?;
        let issued = single.this_update.0.to_system_time();
        let expires = single.next_update.map_or(issued + MAX_AGE_WITHOUT_NEXT_UPDATE, |time| time.0.to_system_time());
        match single.cert_status {
            _ if issued > now + CLOCK_SKEW => Err("the response's thisUpdate is in the future".into()),
            _ if expires <= now && single.next_update.is_some() => Err("the response has expired".into()),
            _ if expires <= now => Err("the response has no nextUpdate, and is more than 24 hours old".into()),
            CertStatus::Good(_) => Ok(CertificateStatus::Good { expires }),
            CertStatus::Revoked(_) => Ok(CertificateStatus::Revoked),
            CertStatus::Unknown(_) => Err("the responder does not know the certificate".into()),
        }
    }

    /// Checks the signatures on the bytes as received, because those are the bytes that clients will check.
    fn is_authentic(&self, response: &[u8], now: SystemTime) -> Option<bool> {
        let (issuer, signed, now) = (Certificate::parse(&self.issuer)?, Signed::parse(response)?, now.try_into().ok()?);
        let included = match x509::elements(response)?.get(3) {
            Some(tagged) => x509::elements(x509::contents(tagged)?)?,
            None => Vec::new(),
        };
        let is_delegate = |responder: &Certificate<'_>| {
            responder
                .extension::<ExtendedKeyUsage>()
                .flatten()
                .is_some_and(|usage| usage.0.contains(&ID_KP_OCSP_SIGNING))
                && (responder.not_before..responder.not_after).contains::<jiff::Timestamp>(&now)
                && responder.is_issued_by(&issuer)
        };
        let delegates = included.into_iter().filter_map(Certificate::parse).filter(is_delegate);
        Some([issuer.key].into_iter().chain(delegates.map(|it| it.key)).any(|key| signed.is_signed_by(key)))
    }
}

#[cfg(test)]
mod tests;
