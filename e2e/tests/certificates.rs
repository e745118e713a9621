//! Certificates, keys and CRLs that OpenSSL makes. nginx gets the same ones, and must come to the same result.

use std::{net::SocketAddr, process::Stdio};

use tempfile::TempDir;
use tokio::{
    net::TcpStream,
    process::{Child, Command},
};

use crate::{clients::shell, harness::*};

const RSA: &str = "-algorithm RSA";
const BY_CA: &str = "-CA ca.crt -CAkey ca.key";

/// A folder with a CA, in which certificates are made and servers run.
struct Fixture(TempDir);

impl Fixture {
    async fn new() -> Self {
        let fixture = Self(TempDir::new().unwrap());
        fixture.run("openssl req -x509 -nodes -newkey rsa:2048 -subj /CN=ca -keyout ca.key -out ca.crt").await;
        fixture
    }

    async fn run(&self, script: &str) {
        let output = shell(&self.0, &format!("{script} && echo done")).await;
        assert!(output.ends_with("done\n"), "{script}: {output}");
    }

    fn read(&self, file: &str) -> String {
        std::fs::read_to_string(self.0.path().join(file)).unwrap()
    }

    /// Writes `NAME.key` and `NAME.crt`, for the common name `test`. Without `extension`, it is X.509 v1.
    async fn issue(&self, name: &str, key: &str, signing: &str, extension: &str) {
        let extension = if extension.is_empty() { String::new() } else { format!("-extfile <(echo {extension})") };
        let request =
            format!("openssl genpkey {key} -out {name}.key && openssl req -new -key {name}.key -subj /CN=test");
        self.run(&format!("{request} | openssl x509 -req {signing} {extension} -out {name}.crt")).await;
    }

    /// Starts the program that `command` gives for a free address, and waits until it listens.
    async fn start(&self, command: impl FnOnce(SocketAddr) -> String) -> (SocketAddr, Child) {
        let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let mut shell = Command::new("bash");
        shell.args(["-c", &format!("exec {}", command(address))]).current_dir(&self.0).kill_on_drop(true);
        let child = shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        until("the server listens", async || TcpStream::connect(address).await.is_ok()).await;
        (address, child)
    }

    /// `server` is the rest of a `server` block, from the options of its `listen` directive onwards.
    async fn nginx(&self, server: &str) -> (SocketAddr, Child) {
        self.start(|address| {
            // The default folders are in /var/lib, which is empty in the private cluster.
            let folders =
                ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|it| format!("{it}_temp_path temp;"));
            let folders = folders.concat();
            let http = format!("{folders} access_log off; server {{ listen {address} {server} }}");
            let config = format!("daemon off; master_process off; pid pid; events {{}} http {{ {http} }}");
            std::fs::write(self.0.path().join("nginx.conf"), config).unwrap();
            "/usr/sbin/nginx -e stderr -p . -c nginx.conf".into()
        })
        .await
    }

    /// Whether OpenSSL's client, which verifies the server, gets a 200.
    async fn is_served(&self, to: SocketAddr, options: &str) -> bool {
        let verify = "-servername test -CAfile ca.crt -verify_hostname test -verify_return_error";
        let client = format!("openssl s_client -quiet -connect {to} {verify} {options}");
        shell(&self.0, &format!(r"printf 'GET / HTTP/1.0\r\nhost: test\r\n\r\n' | {client}")).await.contains(" 200 OK")
    }
}

fn curve(name: &str) -> String {
    format!("-algorithm EC -pkeyopt ec_paramgen_curve:{name}")
}

#[tokio::test]
async fn clients_are_accepted_and_refused_as_by_nginx() {
    let (fixture, server) = (Fixture::new().await, Server::start("a"));
    let p256 = &*curve("P-256");
    let clients = [
        ("v1", RSA, BY_CA, "", true),
        ("p521", &curve("P-521"), BY_CA, "", true),
        ("ed25519", "-algorithm ed25519", BY_CA, "", true),
        ("serial", p256, &format!("{BY_CA} -set_serial 0x{}", "ab".repeat(30)), "", true),
        ("marked-ca", p256, BY_CA, "basicConstraints=critical,CA:TRUE", true),
        ("policy", p256, BY_CA, "certificatePolicies=critical,1.2.3.4", true),
        ("critical", p256, BY_CA, "1.2.3.4=critical,ASN1:NULL", false),
        ("for-servers", p256, BY_CA, "extendedKeyUsage=serverAuth", false),
        ("expired", p256, &format!("{BY_CA} -days -1"), "", false),
        ("sha1", p256, &format!("{BY_CA} -sha1"), "", false),
        ("stranger", p256, "-key stranger.key", "", false),
        ("revoked", p256, BY_CA, "", false),
    ];
    for (name, key, signing, extension, _) in clients {
        fixture.issue(name, key, signing, extension).await;
    }
    // Without a CRL number, OpenSSL writes a version 1 CRL.
    let ca = r"openssl ca -config <(printf '[ca]\ndatabase=index\n') -name ca -md sha256 -cert ca.crt -keyfile ca.key";
    fixture.run(&format!("touch index && {ca} -revoke revoked.crt && {ca} -gencrl -crldays 1 -out ca.crl")).await;

    let tls = "ssl_protocols TLSv1.2 TLSv1.3; ssl_certificate v1.crt; ssl_certificate_key v1.key;";
    let verify = "ssl_verify_client on; ssl_client_certificate ca.crt; ssl_crl ca.crl;";
    let (nginx, _nginx) = fixture.nginx(&format!("ssl; {tls} {verify} return 200;")).await;
    let ingress = Ingress::new("web", &["test Prefix / a"]).tls(&["test"], "tls").with("auth-tls-secret=default/ca");
    let manifest = ingress.to_string()
        + &services(&[&server])
        + &Identity { certificate: fixture.read("v1.crt"), key: fixture.read("v1.key") }.secret("tls")
        + &secret("ca", &[("ca.crt", &fixture.read("ca.crt")), ("ca.crl", &fixture.read("ca.crl"))]);
    let brolly = Brolly::start(&manifest).await;
    let https = brolly.address_of("https").await;
    for (name, .., expected) in clients {
        for version in ["-tls1_2", "-tls1_3"] {
            let options = format!("{version} -cipher DEFAULT@SECLEVEL=0 -cert {name}.crt -key {name}.key");
            let served = [fixture.is_served(nginx, &options).await, fixture.is_served(https, &options).await];
            assert_eq!(served, [expected; 2], "nginx and Brolly, for {name} with {version}");
        }
    }
}

#[tokio::test]
async fn backends_are_accepted_and_refused_as_by_nginx() {
    let (fixture, p256) = (Fixture::new().await, &*curve("P-256"));
    let rsa1024 = "-algorithm RSA -pkeyopt rsa_keygen_bits:1024";
    // The last field is the CA file that verifies the backend, and whether that succeeds. Unverified, all are served.
    for (key, signing, extension, version, verified) in [
        (RSA, BY_CA, "", "-tls1_2", Some(("ca.crt", true))),
        (&curve("P-521"), BY_CA, "", "-tls1_2", Some(("ca.crt", true))),
        (p256, BY_CA, "basicConstraints=CA:FALSE", "-tls1_3 -groups P-521", Some(("ca.crt", true))),
        (p256, BY_CA, "subjectAltName=DNS:other", "-tls1_3", Some(("ca.crt", false))),
        (p256, BY_CA, "1.2.3.4=critical,ASN1:NULL", "-tls1_3", Some(("ca.crt", false))),
        (p256, "-key backend.key", "basicConstraints=critical,CA:TRUE", "-tls1_3", Some(("backend.crt", true))),
        (p256, "-key backend.key -sha1", "", "-tls1_2", Some(("backend.crt", true))),
        (p256, "-key backend.key", "", "-tls1_3", Some(("ca.crt", false))),
        (rsa1024, BY_CA, "", "-tls1_2", None),
        (rsa1024, BY_CA, "", "-tls1_3", None),
        ("-algorithm RSA-PSS", BY_CA, "", "-tls1_3", None),
    ] {
        fixture.issue("backend", key, signing, extension).await;
        let files = "-cipher DEFAULT@SECLEVEL=0 -cert backend.crt -key backend.key";
        let (backend, _backend) =
            fixture.start(|at| format!("openssl s_server -www -accept {at} {version} {files}")).await;
        for (authority, expected) in verified.map(|(file, works)| (Some(file), works)).into_iter().chain([(None, true)])
        {
            let (directives, tls) = match authority {
                Some(file) => {
                    (format!("proxy_ssl_verify on; proxy_ssl_trusted_certificate {file};"), "caSecretName: ca")
                }
                None => (String::new(), "insecureSkipVerify: true"),
            };
            let proxy =
                format!("proxy_ssl_protocols TLSv1.2 TLSv1.3; proxy_ssl_name test; proxy_pass https://{backend};");
            let (nginx, _nginx) = fixture.nginx(&format!("; location / {{ {proxy} {directives} }}")).await;
            let manifest = site(&format!("tls: {{serverName: test, {tls}}}"), &[])
                + &object("Backend", "web", &format!("pool: web, url: 'https://{backend}'"))
                + &secret("ca", &[("ca.crt", &fixture.read(authority.unwrap_or("ca.crt")))]);
            let brolly = Brolly::start(&manifest).await;
            for (name, proxy) in [("nginx", nginx), ("Brolly", brolly.http)] {
                let status = Client::connect(proxy, Http::One).await.unwrap().get("/").await.status;
                assert_eq!(status == 200, expected, "{name}: {key} {signing} {extension} {version} {authority:?}");
            }
        }
    }
}
