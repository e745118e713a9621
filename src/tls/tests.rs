use std::sync::Arc;

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, CustomExtension, IsCa};
use rustls::{ClientConfig, pki_types::UnixTime, sign::SingleCertAndKey};
use tokio::net::UnixStream;
use x509_cert::der::{Any, Encode, Tag};

use super::*;

type Ca = CertifiedIssuer<'static, rcgen::KeyPair>;

fn new_ca() -> (Ca, CaBundle) {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let ca = CertifiedIssuer::self_signed(params, rcgen::KeyPair::generate().unwrap()).unwrap();
    let bundle = CaBundle::from_pem(ca.pem().as_bytes()).unwrap();
    (ca, bundle)
}

fn issue(ca: &Ca, change: impl FnOnce(&mut CertificateParams)) -> KeyPair {
    let (mut params, key) = (CertificateParams::default(), rcgen::KeyPair::generate().unwrap());
    params.distinguished_name.push(rcgen::DnType::CommonName, "leaf.test");
    change(&mut params);
    KeyPair::from_pem(params.signed_by(&key, ca).unwrap().pem().as_bytes(), key.serialize_pem().as_bytes()).unwrap()
}

#[tokio::test]
async fn a_session_on_the_self_signed_certificate_describes_the_handshake_and_the_client() {
    let (ca, bundle) = new_ca();
    let client = issue(&ca, |params| params.serial_number = Some(0x8a01.into()));
    let suite = cipher_suite("TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256").unwrap();
    let suites = CipherSuites::new(Version::Tls12, Version::Tls12, &[suite]).unwrap();
    let config = suites
        .begin(ClientConfig::builder_with_provider(suites.provider()))
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(BackendVerifier::default()))
        .with_client_cert_resolver(Arc::new(SingleCertAndKey::from(client.certified.clone())));
    let settings = Settings {
        suites,
        prefer_server_order: false,
        tickets: false,
        cache_size: 0,
        client_ca: Some(ClientCa::new(bundle)),
    };
    let (acceptor, (near, far)) = (Acceptor::new(settings), UnixStream::pair().unwrap());
    let choose = |_: Option<&str>| Choice {
        certificate: Some(KeyPair::self_signed().certified),
        requests_client_certificate: false,
        is_http: true,
    };
    let ticket_keys = TicketKeys::new(std::time::Duration::from_secs(60));
    let (accepted, connected) = tokio::join!(
        acceptor.accept(Box::new(near), [127, 0, 0, 1].into(), ("https", &ticket_keys), choose),
        tokio_rustls::TlsConnector::from(Arc::new(config)).connect("Shop.test".try_into().unwrap(), far),
    );
    let (session, _client) = (accepted.unwrap().1, connected.unwrap());

    assert_eq!((session.version(), session.server_name()), ("1.2", Some("shop.test")));
    assert_eq!(session.cipher_suite(), Some("TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256"));
    assert_eq!(session.client_serial_number().as_deref(), Some("8A01"));
    let sha1 = format!("{:02x?}", digest(&SHA1_FOR_LEGACY_USE_ONLY, &client.certified.cert[0]).as_ref());
    assert_eq!(session.client_fingerprint(), Some(sha1.replace(['[', ']', ',', ' '], "")));
}

#[test]
fn no_damaged_certificate_is_trusted() {
    let (ca, bundle) = new_ca();
    let authority = ClientCa::new(bundle);
    // webpki verifies the first, and Brolly's own checks the second.
    for is_ca in [IsCa::NoCa, IsCa::Ca(BasicConstraints::Unconstrained)] {
        let intact = issue(&ca, |params| params.is_ca = is_ca).certified.cert[0].to_vec();
        let is_trusted = |der: &[u8]| authority.verify(&der.into(), &[], UnixTime::now()).is_ok();
        assert!(is_trusted(&intact));
        for (at, mask) in (0..intact.len()).flat_map(|at| [(at, 0x01), (at, 0x20), (at, 0x80)]) {
            let mut damaged = intact.clone();
            damaged[at] ^= mask;
            assert!(!is_trusted(&damaged) && !is_trusted(&intact[..at]), "byte {at} with {mask:#x}");
        }
    }
}

#[test]
fn an_extension_that_cannot_be_decoded_is_ignored_unless_it_holds_the_names() {
    let (ca, bundle) = new_ca();
    let verify = |id: &[u64], content: Vec<u8>| {
        let leaf = issue(&ca, |params| params.custom_extensions.push(CustomExtension::from_oid_content(id, content)));
        let name = "leaf.test".try_into().unwrap();
        verify::verify(&bundle, verify::Role::Server(&name), &leaf.certified.cert[0], &[], UnixTime::now()).is_ok()
    };
    assert!(verify(&[2, 25, u64::MAX], vec![5, 0]));
    // A subjectAltName whose one DNS name is not ASCII. The common name must not take its place.
    assert!(!verify(&[2, 5, 29, 17], Any::new(Tag::Sequence, [0x82, 1, 0xe9]).unwrap().to_der().unwrap()));
}
