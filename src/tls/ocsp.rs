//! Builds OCSP requests and verifies the responses (RFC 6960).

use std::time::{Duration, SystemTime};

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use x509_cert::{
    Certificate, der,
    der::{
        Decode, Encode,
        asn1::{BitString, Null, OctetString},
        oid::db::rfc5912::{ID_AD_OCSP, ID_KP_OCSP_SIGNING, ID_SHA_1},
    },
    ext::pkix::{AuthorityInfoAccessSyntax, ExtendedKeyUsage, name::GeneralName},
    spki::AlgorithmIdentifierOwned,
};
use x509_ocsp::{BasicOcspResponse, CertId, CertStatus, OcspRequest, OcspResponse, Request, TbsRequest};

use super::{CipherSuites, KeyPair};

const CLOCK_SKEW: Duration = Duration::from_secs(300);

/// One certificate, as a responder knows it.
#[derive(Clone, Debug, PartialEq)]
pub struct Question {
    id: CertId,
    issuer: Certificate,
    /// The responders that the certificate names.
    pub responders: Vec<String>,
}

#[derive(Debug, PartialEq)]
pub enum Finding {
    /// Until then, if the responder says.
    Good(Option<SystemTime>),
    Revoked,
}

impl Question {
    /// The issuer must be in the pair's own chain or among `others`.
    pub fn about(pair: &KeyPair, others: &[u8]) -> Result<Self, String> {
        let others = super::certificates::certificates(others).unwrap_or_default();
        let mut all = pair.certified.cert.iter().chain(&others).filter_map(|der| Certificate::from_der(der).ok());
        let leaf = all.next().ok_or("tls.crt is not a valid X.509 certificate")?.tbs_certificate;
        let issuer = all.find(|other| other.tbs_certificate.subject == leaf.issuer);
        let issuer = issuer.ok_or("OCSP needs the issuer's certificate, in tls.crt or ca.crt")?;

        let sha1 = |bytes: &[u8]| OctetString::new(digest(&SHA1_FOR_LEGACY_USE_ONLY, bytes).as_ref());
        let id = || -> der::Result<_> {
            Ok(CertId {
                hash_algorithm: AlgorithmIdentifierOwned { oid: ID_SHA_1, parameters: Some(Null.into()) },
                issuer_name_hash: sha1(&leaf.issuer.to_der()?)?,
                issuer_key_hash: sha1(issuer.tbs_certificate.subject_public_key_info.subject_public_key.raw_bytes())?,
                serial_number: leaf.serial_number.clone(),
            })
        };
        let access = leaf.get::<AuthorityInfoAccessSyntax>().ok().flatten().map(|(_, all)| all.0).unwrap_or_default();
        let responders = access.into_iter().filter_map(|entry| match entry.access_location {
            GeneralName::UniformResourceIdentifier(url) if entry.access_method == ID_AD_OCSP => Some(url.to_string()),
            _ => None,
        });
        Ok(Self { id: id().map_err(|error| error.to_string())?, responders: responders.collect(), issuer })
    }

    pub fn request(&self) -> Vec<u8> {
        let request_list = vec![Request { req_cert: self.id.clone(), single_request_extensions: None }];
        let tbs_request = TbsRequest { request_list, ..TbsRequest::default() };
        OcspRequest { tbs_request, optional_signature: None }.to_der().unwrap_or_default()
    }

    pub fn read(&self, answer: &[u8], check_signature: bool, now: SystemTime) -> Result<Finding, String> {
        let malformed = |error| format!("the answer is malformed: {error}");
        let OcspResponse { response_status, response_bytes } = OcspResponse::from_der(answer).map_err(malformed)?;
        let bytes = response_bytes.ok_or_else(|| format!("the responder says {response_status:?}"))?;
        let response = BasicOcspResponse::from_der(bytes.response.as_bytes()).map_err(malformed)?;
        if check_signature && !self.is_authentic(&response, now) {
            return Err("the answer is signed neither by the issuer nor by a responder that it has authorised".into());
        }
        let is_ours = |id: &CertId| {
            (&id.serial_number, &id.issuer_key_hash) == (&self.id.serial_number, &self.id.issuer_key_hash)
        };
        let single = response.tbs_response_data.responses.iter().find(|single| is_ours(&single.cert_id));
        let single = single.ok_or("the answer is about another certificate")?;
        let until = single.next_update.map(|time| time.0.to_system_time());
        match single.cert_status {
            _ if single.this_update.0.to_system_time() > now + CLOCK_SKEW
                || until.is_some_and(|until| until <= now) =>
            {
                Err("the answer is not valid now".into())
            }
            CertStatus::Good(_) => Ok(Finding::Good(until)),
            CertStatus::Revoked(_) => Ok(Finding::Revoked),
            CertStatus::Unknown(_) => Err("the responder does not know the certificate".into()),
        }
    }

    fn is_authentic(&self, response: &BasicOcspResponse, now: SystemTime) -> bool {
        let is_delegate = |Certificate { tbs_certificate: own, signature_algorithm, signature }: &Certificate| {
            own.get::<ExtendedKeyUsage>().ok().flatten().is_some_and(|(_, usage)| usage.0.contains(&ID_KP_OCSP_SIGNING))
                && (own.validity.not_before.to_system_time()..own.validity.not_after.to_system_time()).contains(&now)
                && has_signed(&self.issuer, own, signature_algorithm, signature)
        };
        let mut signers =
            [&self.issuer].into_iter().chain(response.certs.iter().flatten().filter(|it| is_delegate(it)));
        signers.any(|signer| {
            has_signed(signer, &response.tbs_response_data, &response.signature_algorithm, &response.signature)
        })
    }
}

fn has_signed(
    signer: &Certificate,
    data: &impl Encode,
    algorithm: &AlgorithmIdentifierOwned,
    signature: &BitString,
) -> bool {
    let key = &signer.tbs_certificate.subject_public_key_info;
    // rustls gives the identifiers without their outer tag and length.
    let names = |id: &AlgorithmIdentifierOwned, bare: &[u8]| id.to_der().is_ok_and(|der| der.get(2..) == Some(bare));
    CipherSuites::default().provider().signature_verification_algorithms.all.iter().any(|known| {
        names(algorithm, &known.signature_alg_id())
            && names(&key.algorithm, &known.public_key_alg_id())
            && data.to_der().is_ok_and(|data| {
                known.verify_signature(key.subject_public_key.raw_bytes(), &data, signature.raw_bytes()).is_ok()
            })
    })
}
