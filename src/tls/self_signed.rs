//! The certificate for hosts that have no other, so that a client which skips verification is still served.

use std::{
    error::Error,
    sync::{Arc, LazyLock},
    time::{Duration, SystemTime},
};

use aws_lc_rs::{
    rand::{SecureRandom, SystemRandom},
    signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair},
};
use rustls::pki_types::PrivatePkcs8KeyDer;
use x509_cert::{
    Certificate, TbsCertificate, Version,
    der::{
        Decode, Encode,
        asn1::{BitString, Ia5String, OctetString, UtcTime},
        oid::{AssociatedOid, db::rfc5912::ECDSA_WITH_SHA_256},
    },
    ext::{
        Extension,
        pkix::{SubjectAltName, name::GeneralName},
    },
    name::Name,
    serial_number::SerialNumber,
    spki::{AlgorithmIdentifierOwned, SubjectPublicKeyInfoOwned},
    time::{Time, Validity},
};

use super::KeyPair;

const SUBJECT: &str = "CN=Brolly Self-Signed Default Certificate";
/// No real host can have a name under `.invalid`.
const HOST: &str = "default.brolly.invalid";
const DAY: Duration = Duration::from_hours(24);

impl KeyPair {
    /// The same pair on each call. Its key exists only in this process's memory, and its `hosts` are empty.
    pub fn self_signed() -> Self {
        static PAIR: LazyLock<KeyPair> =
            LazyLock::new(|| generate().expect("the system has random numbers and a clock after 1970"));
        PAIR.clone()
    }
}

fn generate() -> Result<KeyPair, Box<dyn Error>> {
    use aws_lc_rs::{encoding::AsDer, signature::KeyPair as _};

    let (key, random, now) =
        (EcdsaKeyPair::generate(&ECDSA_P256_SHA256_ASN1_SIGNING)?, SystemRandom::new(), SystemTime::now());
    // Firefox refuses two certificates with the same issuer and serial number, as two replicas would otherwise have.
    let mut serial_number = [0; 16];
    random.fill(&mut serial_number)?;
    let algorithm = AlgorithmIdentifierOwned { oid: ECDSA_WITH_SHA_256, parameters: None };
    let names = SubjectAltName(vec![GeneralName::DnsName(Ia5String::new(HOST)?)]);
    let name: Name = SUBJECT.parse()?;
    let tbs_certificate = TbsCertificate {
        version: Version::V3,
        serial_number: SerialNumber::new(&serial_number)?,
        signature: algorithm.clone(),
        issuer: name.clone(),
        validity: Validity { not_before: time(now - DAY)?, not_after: time(now + DAY * 3650)? },
        subject: name,
        subject_public_key_info: SubjectPublicKeyInfoOwned::from_der(key.public_key().as_der()?.as_ref())?,
        issuer_unique_id: None,
        subject_unique_id: None,
        extensions: Some(vec![Extension {
            extn_id: SubjectAltName::OID,
            critical: false,
            extn_value: OctetString::new(names.to_der()?)?,
        }]),
    };
    let signature = BitString::from_bytes(key.sign(&random, &tbs_certificate.to_der()?)?.as_ref())?;
    let certificate = Certificate { tbs_certificate, signature_algorithm: algorithm, signature }.to_der()?;
    let key = PrivatePkcs8KeyDer::from(key.to_pkcs8v1()?.as_ref().to_vec());
    Ok(KeyPair { hosts: Arc::default(), ..KeyPair::from_der(vec![certificate.into()], key.into())? })
}

/// RFC 5280 requires UTCTime until 2049, and GeneralizedTime afterwards.
fn time(time: SystemTime) -> x509_cert::der::Result<Time> {
    UtcTime::from_system_time(time).map(Time::from).or_else(|_| time.try_into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tls::x509;

    #[test]
    fn the_process_has_one_valid_self_signed_certificate_that_claims_no_host() {
        let pair = KeyPair::self_signed();
        assert_eq!(pair, KeyPair::self_signed());
        assert_ne!(pair, generate().unwrap());
        pair.certified.keys_match().unwrap();
        let (certificate, now) = (x509::Certificate::parse(&pair.certified.cert[0]).unwrap(), jiff::Timestamp::now());
        assert!(certificate.is_issued_by(&certificate));
        assert!(certificate.not_before < now && now + DAY * 3000 < pair.expires);
        assert_eq!((x509::display_name(certificate.subject), pair.hosts.len()), (SUBJECT.into(), 0));
    }
}
