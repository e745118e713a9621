use rcgen::{CertificateParams, CertifiedIssuer, SigningKey};
use x509_cert::der::{
    Any, Tag,
    asn1::{BitString, GeneralizedTime},
    oid::db::{rfc5912::ECDSA_WITH_SHA_384, rfc6960::ID_PKIX_OCSP_BASIC},
};
use x509_ocsp::{OcspGeneralizedTime, OcspResponseStatus, ResponderId, ResponseBytes, ResponseData, SingleResponse};

use super::*;

const HOUR: Duration = Duration::from_hours(1);
/// `version [0] v1`. DER omits this default, so decoding and encoding again removes it.
const EXPLICIT_VERSION: &[u8] = &[0xa0, 3, 2, 1, 0];

struct Responder {
    ca: CertifiedIssuer<'static, rcgen::KeyPair>,
    request: StatusRequest,
    issued: SystemTime,
}

fn sequence(parts: &[&[u8]]) -> Vec<u8> {
    Any::new(Tag::Sequence, parts.concat()).unwrap().to_der().unwrap()
}

impl Responder {
    fn new() -> Self {
        let [ca_key, key] = [(); 2].map(|()| rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P384_SHA384).unwrap());
        let ca = CertifiedIssuer::self_signed(CertificateParams::default(), ca_key).unwrap();
        let leaf = CertificateParams::default().signed_by(&key, &ca).unwrap();
        let pair = KeyPair::from_pem(leaf.pem().as_bytes(), key.serialize_pem().as_bytes()).unwrap();
        let request = StatusRequest::new(&pair, ca.pem().as_bytes()).unwrap();
        Self { ca, request, issued: SystemTime::UNIX_EPOCH + HOUR * 500_000 }
    }

    /// The signed part of a response that says "good".
    fn data(&self, next_update: Option<SystemTime>) -> Vec<u8> {
        let time = |time| OcspGeneralizedTime(GeneralizedTime::from_system_time(time).unwrap());
        let single = SingleResponse {
            cert_id: self.request.id.clone(),
            cert_status: CertStatus::good(),
            this_update: time(self.issued),
            next_update: next_update.map(time),
            single_extensions: None,
        };
        let data = ResponseData {
            version: Default::default(),
            responder_id: ResponderId::ByKey(self.request.id.issuer_key_hash.clone()),
            produced_at: time(self.issued),
            responses: vec![single],
            response_extensions: None,
        };
        data.to_der().unwrap()
    }

    /// Verifies, `age` after it was issued, a response that contains `sent` and a signature of `signed`.
    fn verify(&self, sent: &[u8], signed: &[u8], age: Duration) -> Result<CertificateStatus, String> {
        let algorithm = AlgorithmIdentifierOwned { oid: ECDSA_WITH_SHA_384, parameters: None }.to_der().unwrap();
        let signature = BitString::from_bytes(&self.ca.key().sign(signed).unwrap()).unwrap().to_der().unwrap();
        let response = OctetString::new(sequence(&[sent, &algorithm, &signature])).unwrap();
        let response_bytes = Some(ResponseBytes { response_type: ID_PKIX_OCSP_BASIC, response });
        let response = OcspResponse { response_status: OcspResponseStatus::Successful, response_bytes };
        self.request.verify_response(&response.to_der().unwrap(), true, self.issued + age)
    }
}

#[test]
fn a_response_lasts_until_next_update_or_else_for_24_hours() {
    let responder = Responder::new();
    for (next_update, hours, error) in [
        (None, 24, "the response has no nextUpdate, and is more than 24 hours old"),
        (Some(responder.issued + HOUR * 100), 100, "the response has expired"),
    ] {
        let (data, expires) = (responder.data(next_update), responder.issued + HOUR * hours);
        assert_eq!(responder.verify(&data, &data, HOUR * (hours - 1)), Ok(CertificateStatus::Good { expires }));
        assert_eq!(responder.verify(&data, &data, HOUR * hours), Err(error.into()));
    }
}

#[test]
fn the_signature_is_checked_on_the_bytes_as_received() {
    let responder = Responder::new();
    let canonical = responder.data(None);
    let explicit = sequence(&[EXPLICIT_VERSION, x509::contents(&canonical).unwrap()]);
    assert!(responder.verify(&explicit, &explicit, HOUR).is_ok());
    assert!(responder.verify(&explicit, &canonical, HOUR).unwrap_err().contains("signed neither"));
}
