//! Certificates that OpenSSL accepts and webpki does not, revocation lists, and the causes given for TLS refusals.

use std::{net::SocketAddr, sync::Arc};

use base64::prelude::*;
use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CustomExtension, DnType,
    ExtendedKeyUsagePurpose, GeneralSubtree, IsCa, Issuer, KeyIdMethod, KeyPair, NameConstraints, RevokedCertParams,
    SigningKey, date_time_ymd,
};
use rustls::{
    ClientConfig, ServerConfig,
    sign::{CertifiedKey, SingleCertAndKey},
};
use serde_json::{Value, json};
use tokio::{io::AsyncWriteExt, net::TcpStream};
use tokio_rustls::{TlsConnector, client::TlsStream};
use x509_cert::der::{Decode, Encode, asn1::BitString};

use crate::harness::*;

/// A certificate under construction, which can also issue others.
struct Certificate {
    params: CertificateParams,
    key: KeyPair,
    is_v1: bool,
}

impl Certificate {
    /// X.509 v3 with a common name and no subjectAltName.
    fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.distinguished_name = rcgen::DistinguishedName::new();
        params.distinguished_name.push(DnType::CommonName, name);
        params.serial_number = Some(fastrand::u64(1..).into());
        Self { params, key: KeyPair::generate().unwrap(), is_v1: false }
    }

    fn v1(name: &str) -> Self {
        Self { is_v1: true, ..Self::new(name) }
    }

    fn ca(name: &str) -> Self {
        Self::new(name).with(|params| params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained))
    }

    fn with(mut self, change: impl FnOnce(&mut CertificateParams)) -> Self {
        change(&mut self.params);
        self
    }

    fn expired(self) -> Self {
        self.with(|params| params.not_after = date_time_ymd(2020, 1, 1))
    }

    fn for_host(self, host: &str) -> Self {
        self.with(|params| params.subject_alt_names = CertificateParams::new([host.into()]).unwrap().subject_alt_names)
    }

    fn self_signed(&self) -> Identity {
        self.signed_by(self)
    }

    fn signed_by(&self, issuer: &Self) -> Identity {
        let signed = self.params.signed_by(&self.key, &Issuer::from_params(&issuer.params, &issuer.key)).unwrap();
        let mut der = signed.der().to_vec();
        if self.is_v1 {
            let mut certificate = x509_cert::Certificate::from_der(&der).unwrap();
            let fields = &mut certificate.tbs_certificate;
            (fields.version, fields.extensions) = (x509_cert::Version::V1, None);
            certificate.signature =
                BitString::from_bytes(&issuer.key.sign(&fields.to_der().unwrap()).unwrap()).unwrap();
            der = certificate.to_der().unwrap();
        }
        let certificate =
            format!("-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", BASE64_STANDARD.encode(der));
        Identity { certificate, key: self.key.serialize_pem() }
    }

    /// Its chain has the intermediate CA too.
    fn signed_through(&self, intermediate: &Self, root: &Self) -> Identity {
        let leaf = self.signed_by(intermediate);
        Identity { certificate: leaf.certificate + &intermediate.signed_by(root).certificate, ..leaf }
    }

    fn crl(&self, revoked: &[&Self], until_year: i32) -> rcgen::CertificateRevocationList {
        let entry = |certificate: &&Self| RevokedCertParams {
            serial_number: certificate.params.serial_number.clone().unwrap(),
            revocation_time: date_time_ymd(2019, 1, 1),
            reason_code: None,
            invalidity_date: None,
        };
        let params = CertificateRevocationListParams {
            this_update: date_time_ymd(2019, 1, 1),
            next_update: date_time_ymd(until_year, 1, 1),
            crl_number: 1.into(),
            issuing_distribution_point: None,
            revoked_certs: revoked.iter().map(entry).collect(),
            key_identifier_method: KeyIdMethod::Sha256,
        };
        params.signed_by(&Issuer::from_params(&self.params, &self.key)).unwrap()
    }
}

/// rustls's usual constructors parse the certificate, and refuse X.509 v1.
fn unchecked(identity: &Identity) -> Arc<SingleCertAndKey> {
    let (chain, key) = identity.der();
    Arc::new(CertifiedKey::new(chain, provider().key_provider.load_private_key(key).unwrap()).into())
}

fn backend_with(identity: &Identity) -> Server {
    let builder = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions().unwrap();
    Server::secure("a", builder.with_no_client_auth().with_cert_resolver(unchecked(identity)))
}

/// A TLS client for the host `test`.
struct Visitor<'a> {
    servers: &'a Authority,
    version: &'static rustls::SupportedProtocolVersion,
}

impl Visitor<'_> {
    async fn connect(
        &self,
        to: SocketAddr,
        identity: Option<&Identity>,
        alpn: &[&str],
    ) -> Option<TlsStream<TcpStream>> {
        let builder = ClientConfig::builder_with_provider(provider()).with_protocol_versions(&[self.version]).unwrap();
        let builder = builder.with_root_certificates(self.servers.roots());
        let mut config = match identity {
            Some(identity) => builder.with_client_cert_resolver(unchecked(identity)),
            None => builder.with_no_client_auth(),
        };
        config.alpn_protocols = alpn.iter().map(|name| name.as_bytes().into()).collect();
        let stream = TcpStream::connect(to).await.unwrap();
        TlsConnector::from(Arc::new(config)).connect("test".try_into().unwrap(), stream).await.ok()
    }

    /// The status of a GET, or `None` if the handshake is refused.
    async fn status(&self, to: SocketAddr, identity: Option<&Identity>) -> Option<u16> {
        let mut client = Client::over(self.connect(to, identity, &[]).await?, Http::One).await.ok()?;
        Some(client.try_send(request("GET /", &[], full(""))).await.ok()?.status)
    }
}

fn visitors(servers: &Authority) -> [Visitor<'_>; 2] {
    [&rustls::version::TLS13, &rustls::version::TLS12].map(|version| Visitor { servers, version })
}

/// Waits for a refusal whose detail contains `detail`.
async fn refused(brolly: &Brolly, side: &str, cause: &str, detail: &str) -> Value {
    let fields = json!({"message": format!("refused a {side}"), "cause": cause});
    let matches = |line: &Value| line["detail"].as_str().unwrap().contains(detail);
    let line = eventually(&format!("{fields} with {detail:?}"), async || {
        brolly.lines(fields.clone()).into_iter().find(matches)
    })
    .await;
    assert!(brolly.metric(&format!("brolly_refusals_total side={side} cause={cause}")).await >= 1.0);
    line
}

fn ca_secret(name: &str, certificates: &[&Identity]) -> String {
    secret(name, &[("ca.crt", &certificates.iter().map(|it| &*it.certificate).collect::<String>())])
}

#[tokio::test]
async fn a_v1_certificate_or_one_with_an_unknown_critical_extension_is_served() {
    let ca = Certificate::ca("ca");
    let odd = Certificate::new("odd").for_host("test").with(|params| params.custom_extensions.push(unknown_critical()));
    for (identity, tls) in
        [(Certificate::v1("test").signed_by(&ca), "caSecretName: ca"), (odd.signed_by(&ca), "insecureSkipVerify: true")]
    {
        let manifest =
            route("web", "tls: {secretName: tls}, filters: [{respond: {body: hi}}]") + &identity.secret("tls");
        let server = Brolly::start(&manifest).await;
        // rustls's own client would refuse these certificates, so the client is a second Brolly.
        let url = format!("https://{}", server.address_of("https").await);
        let client = site(&format!("tls: {{serverName: test, {tls}}}"), &[])
            + &object("Backend", "server", &format!("pool: web, url: '{url}'"))
            + &ca_secret("ca", &[&ca.self_signed()]);
        assert_eq!(Brolly::start(&client).await.get("/").await.text, "hi");
    }
}

fn unknown_critical() -> CustomExtension {
    let mut extension = CustomExtension::from_oid_content(&[1, 3, 6, 1, 4, 1, 32473, 1], vec![5, 0]);
    extension.set_criticality(true);
    extension
}

/// A CA that may issue certificates only for names under `allowed.test`.
fn constrained_ca() -> Certificate {
    let permitted_subtrees = vec![GeneralSubtree::DnsName("allowed.test".into())];
    let constraints = NameConstraints { permitted_subtrees, excluded_subtrees: Vec::new() };
    Certificate::ca("constrained").with(|params| params.name_constraints = Some(constraints))
}

#[tokio::test]
async fn a_backends_certificate_is_trusted_as_openssl_would_or_refused_with_the_property_at_fault() {
    let (ca, intermediate, constrained) = (Certificate::ca("ca"), Certificate::ca("intermediate"), constrained_ca());
    const HOST: &str = "api.shop.test";
    let pinned = [
        Certificate::ca("x").for_host(HOST),
        Certificate::ca(HOST),
        Certificate::v1("*.shop.test"),
        Certificate::ca(HOST).expired(),
        Certificate::ca(HOST).for_host("other.test"),
    ]
    .map(|certificate| certificate.self_signed());
    let trusted = [ca.self_signed(), constrained.self_signed()];
    let secret = ca_secret("ca", &trusted.iter().chain(&pinned).collect::<Vec<_>>());
    let for_clients =
        |params: &mut CertificateParams| params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
    let critical = |params: &mut CertificateParams| params.custom_extensions.push(unknown_critical());
    let stolen = Identity { key: pinned[1].key.clone(), ..pinned[0].clone() };
    for (identity, refusal) in [
        (pinned[0].clone(), None),
        (pinned[1].clone(), None),
        (pinned[2].clone(), None),
        (Certificate::v1(HOST).signed_by(&ca), None),
        (Certificate::ca(HOST).signed_by(&ca), None),
        (Certificate::new(HOST).signed_through(&intermediate, &ca), None),
        (pinned[3].clone(), Some(("certificate_expired", "expired at 2020-01-01"))),
        (pinned[4].clone(), Some(("certificate_name", r#"only for ["other.test"]"#))),
        (stolen, Some(("certificate_unusable", "the key is not the certificate's"))),
        (Certificate::ca(HOST).self_signed(), Some(("certificate_issuer", "is self-signed"))),
        (Certificate::v1("*.test").signed_by(&ca), Some(("certificate_name", "*.test"))),
        (Certificate::v1(HOST).signed_by(&constrained), Some(("certificate_unusable", "has name constraints"))),
        (Certificate::new(HOST).signed_by(&constrained), Some(("certificate_name", "only for []"))),
        (Certificate::new(HOST).signed_by(&intermediate), Some(("certificate_issuer", "CN=intermediate"))),
        (Certificate::new(HOST).with(for_clients).signed_by(&ca), Some(("certificate_unusable", "serverAuth"))),
        (Certificate::ca(HOST).with(for_clients).signed_by(&ca), Some(("certificate_unusable", "serverAuth"))),
        (Certificate::ca(HOST).with(critical).signed_by(&ca), Some(("certificate_unusable", "1.3.6.1.4.1.32473.1"))),
    ] {
        let server = backend_with(&identity);
        let with = |tls: &str| site(&format!("tls: {{serverName: {HOST}, {tls}}}"), &[&server]) + &secret;
        let brolly = Brolly::start(&with("caSecretName: ca")).await;
        let status = brolly.get("/").await.status;
        let Some((cause, detail)) = refusal else {
            assert_eq!(status, 200, "{}", identity.certificate);
            continue;
        };
        assert_eq!(status, 502, "{detail}");
        assert_eq!(refused(&brolly, "backend", cause, detail).await["peer"], server.address.to_string());
        assert_eq!(Brolly::start(&with("insecureSkipVerify: true")).await.get("/").await.status, 200, "{detail}");
    }
}

#[tokio::test]
async fn a_v1_client_certificate_must_be_signed_directly_by_a_configured_ca() {
    let (servers, ca, old_ca) = (Authority::new(), Certificate::ca("ca"), Certificate::v1("old ca"));
    let (intermediate, leaf, own) =
        (Certificate::ca("intermediate"), Certificate::new("leaf"), Certificate::ca("own").self_signed());
    let manifest = route("web", "tls: {secretName: tls}, filters: [{respond: {}}], listeners: [strict]")
        + &route(
            "checked",
            "tls: {secretName: tls, clientCaSecretName: ca}, filters: [{respond: {}}], listeners: [https]",
        )
        + &object(
            "Listener",
            "strict",
            "address: '127.0.0.1:0', tls: {clientCaSecret: {namespace: default, name: ca}}",
        )
        + &servers.issue("test").secret("tls")
        + &ca_secret("ca", &[&ca.self_signed(), &old_ca.self_signed(), &own, &leaf.signed_by(&intermediate)]);
    let ann = Certificate::v1("ann").signed_by(&ca);
    for (identity, refusal) in [
        (Some(ann.clone()), None),
        (Some(Certificate::v1("bob").signed_by(&old_ca)), None),
        (Some(own.clone()), None),
        (None, Some(("certificate_missing", "no certificate"))),
        (Some(Certificate::v1("ann").expired().signed_by(&ca)), Some(("certificate_expired", r#""CN=ann" expired"#))),
        (Some(Certificate::v1("ann").signed_by(&Certificate::ca("ca"))), Some(("certificate_issuer", "CN=ca"))),
        (Some(Certificate::v1("ann").signed_through(&intermediate, &ca)), Some(("certificate_issuer", "directly"))),
        (Some(Certificate::v1("ann").signed_by(&leaf)), Some(("certificate_unusable", "is not a CA"))),
    ] {
        let brolly = Brolly::start(&manifest).await;
        let (https, strict) = (brolly.address_of("https").await, brolly.address_of("strict").await);
        for visitor in visitors(&servers) {
            let statuses =
                [visitor.status(https, identity.as_ref()).await, visitor.status(strict, identity.as_ref()).await];
            assert_eq!(statuses, if refusal.is_some() { [Some(403), None] } else { [Some(200); 2] }, "{refusal:?}");
        }
        if let Some((cause, detail)) = refusal {
            refused(&brolly, "client", cause, detail).await;
            brolly.await_metric(&format!("brolly_refusals_total cause={cause}"), 4).await;
        }
    }

    let (brolly, stolen) = (Brolly::start(&manifest).await, Identity { key: own.key, ..ann });
    for visitor in visitors(&servers) {
        assert_eq!(visitor.status(brolly.address_of("https").await, Some(&stolen)).await, None);
    }
}

#[tokio::test]
async fn an_ingress_refuses_revoked_certificates_and_fails_closed_on_an_unusable_crl() {
    let (server, servers) = (Server::start("a"), Authority::new());
    let (root, intermediate) = (Certificate::ca("root"), Certificate::ca("intermediate"));
    let [ann, bob, cem] = [Certificate::new("ann"), Certificate::v1("bob"), Certificate::new("cem")];
    let clients = [ann.signed_by(&root), bob.signed_by(&root), cem.signed_through(&intermediate, &root)];
    let rest = format!(
        "{}",
        Ingress::new("web", &["test Prefix / a"]).tls(&["test"], "tls").with("auth-tls-secret=default/ca")
    ) + &services(&[&server])
        + &servers.issue("test").secret("tls");
    let (brolly, [visitor, _]) = (Brolly::start("").await, visitors(&servers));
    let https = brolly.address_of("https").await;

    let (only_root, pem) = (root.self_signed().certificate, |crl: rcgen::CertificateRevocationList| crl.pem().unwrap());
    let both = intermediate.signed_by(&root).certificate + &only_root;
    let lists = |by_root: &[_], by_intermediate: &[_]| {
        (pem(root.crl(by_root, 3000)) + &pem(intermediate.crl(by_intermediate, 3000))).into_bytes()
    };
    for (authorities, crl, expected) in [
        (&only_root, lists(&[], &[]), [200, 200, 200]),
        (&only_root, lists(&[&ann, &bob, &cem], &[]), [403, 403, 200]),
        (&only_root, lists(&[], &[&ann, &cem]), [200, 200, 403]),
        (&only_root, lists(&[&intermediate], &[]), [200, 200, 403]),
        (&both, lists(&[&intermediate], &[]), [200, 200, 403]),
        // In DER, and without a list from the intermediate CA.
        (&only_root, root.crl(&[&bob], 3000).der().to_vec(), [200, 403, 403]),
        (&only_root, root.crl(&[], 2020).der().to_vec(), [403; 3]),
        (&only_root, Certificate::ca("root").crl(&[], 3000).der().to_vec(), [500; 3]),
        (&only_root, b"nonsense".into(), [500; 3]),
        (&only_root, Vec::new(), [500; 3]),
    ] {
        let secret = json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "ca"},
            "stringData": {"ca.crt": authorities}, "data": {"ca.crl": BASE64_STANDARD.encode(&crl)}});
        brolly.apply(&format!("{rest}---\n{secret}\n")).await;
        for (client, status) in clients.iter().zip(expected) {
            assert_eq!(visitor.status(https, Some(client)).await, Some(status), "{expected:?}");
        }
    }
    refused(&brolly, "client", "certificate_revoked", "CN=intermediate").await;
    refused(&brolly, "client", "certificate_crl", r#"no CRL that is signed by "CN=intermediate""#).await;
    refused(&brolly, "client", "certificate_crl", "expired at 2020").await;
    brolly
        .logged(json!({"reason": "SecretInvalid", "cause": "Secret default/ca: ca.crl holds no CRL in PEM or DER"}))
        .await;
}

#[tokio::test]
async fn older_alpn_offers_get_http1_and_other_protocols_are_refused() {
    let servers = Authority::new();
    let manifest =
        route("web", "tls: {secretName: tls}, filters: [{respond: {}}]") + &servers.issue("test").secret("tls");
    let brolly = Brolly::start(&manifest).await;
    let https = brolly.address_of("https").await;
    for visitor in visitors(&servers) {
        for (offer, selected) in [
            (&["http/1.0"][..], Some("http/1.0")),
            (&["spdy/3.1", "http/1.0", "http/1.1"], Some("http/1.1")),
            (&["spdy/3.1"], None),
            (&["h2-14", "HTTP/1.1"], None),
        ] {
            let mut stream = visitor.connect(https, None, offer).await.unwrap();
            assert_eq!(stream.get_ref().1.alpn_protocol(), selected.map(str::as_bytes));
            stream.write_all(b"GET / HTTP/1.0\r\nhost: test\r\n\r\n").await.unwrap();
            assert!(read_head(&mut stream).await.starts_with("HTTP/1.0 200"), "{offer:?}");
        }
        assert!(visitor.connect(https, None, &["imap"]).await.is_none());
    }
    refused(&brolly, "client", "tls_alpn", "imap").await;
}

#[tokio::test]
async fn each_failed_handshake_names_its_cause_and_plain_http_gets_a_400() {
    let servers = Authority::new();
    let manifest = route("web", "tls: {secretName: tls}, filters: [{respond: {}}]")
        + &object("Listener", "modern", "address: '127.0.0.1:0', tls: {minVersion: '1.3'}")
        + &object("Listener", "proxied", "address: '127.0.0.1:0', proxyProtocol: true")
        + &servers.issue("test").secret("tls");
    let brolly = Brolly::start(&manifest).await;
    let (https, proxied) = (brolly.address_of("https").await, brolly.address_of("proxied").await);

    drop([TcpStream::connect(https).await, TcpStream::connect(proxied).await]);
    brolly.await_metric("brolly_proxy_handshake_errors_total", 2).await;
    assert_eq!(brolly.metric("brolly_refusals_total").await, 0.0, "a TCP health check is not a refusal");

    for _ in 0..12 {
        let answer = Client::connect(https, Http::One).await.unwrap().send("POST /", &[], &"x".repeat(9000)).await;
        assert_eq!(
            (answer.status, &*answer.text),
            (400, "a plain HTTP request was sent to an HTTPS port; use https://")
        );
    }
    brolly.await_metric("brolly_refusals_total cause=plain_http", 12).await;

    for (to, bytes, cause, detail) in [
        (https, "PROXY UNKNOWN\r\n", "proxy_header_unexpected", "PROXY"),
        (https, "\0\0\0\0\0\0", "tls_protocol", "not TLS"),
        (proxied, "GET / HTTP/1.1\r\n\r\n", "proxy_header", r#"starts with "GET /""#),
        (proxied, "\x16\x03\x01 and more bytes", "proxy_header", "starts with a TLS handshake"),
        (proxied, "PROXY TCP4 nonsense\r\n", "proxy_header", "malformed"),
        (proxied, "PROXY TCP4 192.0.2.7 192.0.2.1 5000 80\r\n", "proxy_header_untrusted", "192.0.2.7"),
    ] {
        let mut stream = TcpStream::connect(to).await.unwrap();
        stream.write_all(bytes.as_bytes()).await.unwrap();
        assert_eq!(refused(&brolly, "client", cause, detail).await["peer"], "127.0.0.1");
    }

    assert!(Dialler::new(&servers).connect(https, "other.test", Http::One).await.is_err());
    refused(&brolly, "client", "no_server_certificate", "other.test").await;
    assert!(Dialler::new(&Authority::new()).connect(https, "test", Http::One).await.is_err());
    refused(&brolly, "client", "tls_alert", "UnknownCA").await;
    let [modern, old] = visitors(&servers);
    assert_eq!(old.status(brolly.address_of("modern").await, None).await, None);
    refused(&brolly, "client", "tls_version", "no TLS version").await;

    let mut established = modern.connect(https, None, &[]).await.unwrap();
    established.get_mut().0.write_all(&[&[23, 3, 3, 0, 32][..], &[0; 32]].concat()).await.unwrap();
    refused(&brolly, "client", "tls_protocol", "cannot decrypt").await;
    assert_eq!(brolly.lines(json!({"cause": "plain_http"})).len(), 10);
}

#[tokio::test]
async fn a_stalled_handshake_and_a_backend_without_tls_are_reported() {
    let mut plain = Server::start("a");
    plain.scheme = "https";
    let brolly = Brolly::with_flags(&site("", &[&plain]), &["--header-timeout=2s"]).await;
    assert_eq!(brolly.get("/").await.status, 502);
    refused(&brolly, "backend", "tls_protocol", "not TLS").await;
    assert_eq!(exchange(brolly.address_of("https").await, "\x16\x03\x01").await, "");
    refused(&brolly, "client", "handshake_timeout", "not completed").await;
}
