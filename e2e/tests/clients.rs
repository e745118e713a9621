//! Brolly, run from files, among programs that share none of its libraries.

use std::{net::SocketAddr, process::Stdio};

use http_body_util::BodyExt;
use serde_json::json;
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::Command,
};

use crate::{cluster::*, harness::*};

/// Runs a shell script in `folder`, and returns all that it printed, whether or not it failed.
pub async fn shell(folder: &TempDir, script: &str) -> String {
    let output = tool("bash", &["-c", &format!("cd {:?} && exec 2>&1 && {script}", folder.path())], "").await;
    let output = output.unwrap_or_else(|output| output);
    assert!(!output.contains("command not found"), "{output}; docs/testing.md lists the packages to install");
    output
}

/// A Brolly that has a certificate for `test`, and a folder that has its authority in `ca.pem`.
pub async fn secured(pool: &str, route_spec: &str) -> (Brolly, SocketAddr, TempDir) {
    let (authority, folder) = (Authority::new(), TempDir::new().unwrap());
    std::fs::write(folder.path().join("ca.pem"), authority.pem()).unwrap();
    let web = route("web", &format!("pool: web, tls: {{secretName: tls, redirect: true}}, {route_spec}"));
    let nameless = object("Listener", "https", "tls: {defaultSecret: {namespace: default, name: tls}}");
    let brolly = Brolly::start(&format!("{pool}{web}{nameless}{}", authority.issue("test").secret("tls"))).await;
    let https = brolly.address_of("https").await;
    (brolly, https, folder)
}

pub fn peer(script: &str) -> String {
    format!("{} {}/e2e/peers/{script}.py", setting("PYTHON"), env!("CARGO_MANIFEST_DIR"))
}

#[tokio::test]
async fn curl_and_nghttp_negotiate_either_version_and_move_large_bodies() {
    let server = Server::start("a");
    let (brolly, https, folder) = secured(&pool("web", "", &[&server]), "").await;
    std::fs::write(folder.path().join("upload"), "x".repeat(3_000_000)).unwrap();
    let (plain, secure) = (brolly.http.port(), https.port());
    let curl = format!(
        "curl -sS --noproxy '*' --cacert ca.pem --resolve test:{plain}:127.0.0.1 --resolve test:{secure}:127.0.0.1"
    );
    for (flag, version) in [("--http1.1", "1.1"), ("--http2", "2")] {
        let report = "-w '%{http_code} %{http_version} %{num_redirects} ' -o answer && tr -cd x <answer | head -c 3000000 | wc -c";
        let output =
            shell(&folder, &format!("{curl} {flag} -L --data-binary @upload http://test:{plain}/ {report}")).await;
        assert_eq!(output, format!("200 {version} 1 3000000\n"));
    }
    let output = shell(&folder, &format!("nghttp -nv -m 20 -d upload -H ':authority: test' https://{https}/")).await;
    assert_eq!(output.matches(":status: 200").count(), 20, "{output:.2000}");
}

#[tokio::test]
async fn openssl_gets_each_kind_of_key_by_name_in_one_round_trip_and_resumes() {
    let (folder, mut manifest) = (TempDir::new().unwrap(), String::new());
    let kinds = [
        ("pkcs1", "genrsa -traditional 2048"),
        ("sec1", "ecparam -genkey -name secp384r1"),
        ("pkcs8", "genpkey -algorithm ed25519"),
    ];
    for (name, generate) in kinds {
        let key = shell(&folder, &format!("openssl {generate} 2>/dev/null | tee key")).await;
        let certificate = shell(
            &folder,
            &format!("openssl req -x509 -key key -subj /CN={name} -addext subjectAltName=DNS:{name}.test"),
        )
        .await;
        manifest += &(route(name, &format!("tls: {{secretName: {name}}}, filters: [{{respond: {{}}}}]"))
            + &Identity { certificate, key }.secret(name));
    }
    let brolly = Brolly::start(&manifest).await;
    let client = format!(
        "printf 'GET / HTTP/1.0\\r\\n\\r\\n' | openssl s_client -ign_eof -connect {}",
        brolly.address_of("https").await
    );
    for ((name, _), version) in kinds.into_iter().flat_map(|kind| [(kind, "-tls1_2"), (kind, "-tls1_3")]) {
        let client = format!("{client} -servername {name}.test {version}");
        let first = shell(&folder, &format!("{client} -msg -sess_out session")).await;
        assert!(first.contains(&format!("subject=CN = {name}")) && first.contains("HTTP/1.0 200"), "{first}");
        assert_eq!(first.matches("ClientHello").count(), 1);
        assert!(shell(&folder, &format!("{client} -sess_in session")).await.contains("Reused, TLS"));
    }
    for (options, expected) in [
        ("-servername pkcs1.test -groups P-384", "HTTP/1.0 200"),
        ("-servername pkcs1.test -tls1_1 -cipher DEFAULT@SECLEVEL=0", "alert"),
        ("-servername pkcs1.test -tls1_2 -cipher ECDHE-RSA-AES128-SHA", "alert"),
        ("-servername unknown.test", "alert"),
    ] {
        let output = shell(&folder, &format!("{client} {options}")).await;
        assert!(output.contains(expected), "{options}: {output}");
    }
}

#[tokio::test]
async fn openssl_gets_a_staple_from_its_own_responder_but_none_that_is_forged_or_revoked() {
    let (folder, responder) = (TempDir::new().unwrap(), Server::start("ocsp"));
    let issue = format!(
        "openssl req -x509 -nodes -newkey rsa:2048 -addext 'authorityInfoAccess=OCSP;URI:{}/manual'",
        responder.url()
    );
    let leaf = format!("{issue} -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE");
    let made = [
        format!("{issue} -subj /CN=ca -out ca.pem -keyout ca.key"),
        format!(
            "{leaf} -subj /CN=test -addext subjectAltName=DNS:test -set_serial 0x1234 -out tls.crt -keyout tls.key"
        ),
        format!(
            "{leaf} -subj /CN=delegate -addext extendedKeyUsage=OCSPSigning -out delegate.pem -keyout delegate.key"
        ),
        format!("{leaf} -subj /CN=forger -out forger.pem -keyout forger.key"),
    ];
    shell(&folder, &made.join(" && ")).await;
    let read = |name: &str| std::fs::read_to_string(folder.path().join(name)).unwrap();
    let tls =
        secret("tls", &[("tls.crt", &read("tls.crt")), ("tls.key", &read("tls.key")), ("ca.crt", &read("ca.pem"))]);
    let manifest = |more| {
        route("web", &format!("tls: {{secretName: tls, ocsp: {{period: 1s{more}}}}}, filters: [{{respond: {{}}}}]"))
            + &tls
    };
    let brolly = Brolly::start(&manifest("")).await;

    let answer = async |signer: &str, entry: &str| {
        let Call { request, respond } = responder.next_call().await;
        std::fs::write(folder.path().join("request"), request.into_body().collect().await.unwrap().to_bytes()).unwrap();
        std::fs::write(folder.path().join("index"), format!("{entry}\t1234\tunknown\t/CN=test\n")).unwrap();
        let sign = format!("-rsigner {signer}.pem -rkey {signer}.key -ndays 1");
        shell(&folder, &format!("openssl ocsp -index index -CA ca.pem {sign} -reqin request -respout response")).await;
        let _ = respond.send(http::Response::new(full(std::fs::read(folder.path().join("response")).unwrap())));
    };
    let client =
        format!("openssl s_client -status -servername test -connect {} </dev/null", brolly.address_of("https").await);
    let sees = async |text: &str| until(text, async || shell(&folder, &client).await.contains(text)).await;
    let (good, revoked) = ("V\t491231000000Z\t", "R\t491231000000Z\t200101000000Z");

    answer("forger", good).await;
    let refusal = brolly.logged(json!({"message": "cannot refresh an OCSP staple"})).await;
    assert!(refusal["error"].as_str().unwrap().contains("signed neither"), "{refusal}");
    sees("OCSP response: no response sent").await;
    for signer in ["ca", "delegate"] {
        answer(signer, good).await;
        sees(&format!("Responder Id: CN = {signer}")).await;
    }
    responder.next_call().await.answer(500, "");
    sees("Cert Status: good").await;
    brolly.apply(&manifest(", skipSignatureCheck: true")).await;
    answer("forger", good).await;
    answer("forger", good).await;
    sees("Responder Id: CN = forger").await;
    answer("ca", revoked).await;
    sees("OCSP response: no response sent").await;
}

#[tokio::test]
async fn grpc_makes_all_four_kinds_of_call() {
    let mut server = Command::new(setting("PYTHON"));
    let mut server =
        server.args(["e2e/peers/grpc_calls.py", "serve"]).stdout(Stdio::piped()).kill_on_drop(true).spawn().unwrap();
    let port = patiently(BufReader::new(server.stdout.take().unwrap()).lines().next_line()).await.unwrap().unwrap();
    let pool = object("Pool", "web", "") + &object("Backend", "web", &format!("pool: web, url: '127.0.0.1:{port}'"));
    let (_brolly, https, folder) = secured(&pool, "filters: [{concurrencyLimit: {max: 9}}]").await;
    let output = shell(&folder, &format!("{} call {} ca.pem", peer("grpc_calls"), https.port())).await;
    assert_eq!(output, "b'A'\n[b'a', b'b']\nb'a+b'\nb'a!!!'\nNOT_FOUND nothing asked\n");
}

#[tokio::test]
async fn a_websocket_client_is_relayed_over_tls() {
    let server = Server::start("a");
    let (_brolly, https, folder) = secured(&pool("web", "", &[&server]), "").await;
    assert_eq!(
        shell(&folder, &format!("{} {} ca.pem", peer("websocket_echo"), https.port())).await,
        "héllo True True\n1000\n"
    );
}

#[tokio::test]
async fn rsyslog_parses_traces_from_udp_and_from_a_unix_socket() {
    let (folder, port) =
        (TempDir::new().unwrap(), std::net::UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port());
    let at = folder.path().display();
    let config = format!(
        r#"module(load="imudp") module(load="imuxsock" SysSock.Use="off") module(load="mmjsonparse")
        input(type="imudp" address="127.0.0.1" port="{port}") input(type="imuxsock" Socket="{at}/socket")
        template(name="line" type="string" string="%pri-text% %programname% %$!request!url% %$!response!status%\n")
        action(type="mmjsonparse") action(type="omfile" file="{at}/received" template="line")"#
    );
    std::fs::write(folder.path().join("config"), config).unwrap();
    let mut command = Command::new("/usr/sbin/rsyslogd");
    let _rsyslog =
        command.args(["-n", "-iNONE", &format!("-f{at}/config")]).kill_on_drop(true).spawn().expect("install rsyslog");
    let traces = format!(
        "{{trace: {{to: 'syslog://127.0.0.1:{port}?f=MAIL&sev=NOTICE'}}}}, {{trace: {{to: 'syslog://{at}/socket'}}}}"
    );
    let brolly = Brolly::start(&route("web", &format!("filters: [{traces}, {{respond: {{status: 202}}}}]"))).await;
    until("both arrive", async || {
        brolly.get("/a?b").await;
        let received = std::fs::read_to_string(folder.path().join("received")).unwrap_or_default();
        ["mail.notice", "user.info"]
            .iter()
            .all(|priority| received.contains(&format!("{priority} brolly http://test/a?b 202\n")))
    })
    .await;
}
