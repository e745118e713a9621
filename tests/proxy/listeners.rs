use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;
use tokio::{
    io::AsyncWriteExt,
    net::{TcpStream, UnixStream},
};

use crate::harness::*;

fn plain(name: &str, spec: &str) -> String {
    object("Listener", name, &format!("protocol: HTTP, {spec}"))
}

#[tokio::test]
async fn a_listener_opens_live_and_when_it_closes_its_streams_go_on_to_their_end() {
    let server = Server::start("a");
    let brolly = Brolly::with_flags(&site("", &[&server]), &["--workers=2"]).await;
    brolly.apply(&(site("", &[&server]) + &plain("extra", "address: 'localhost:0'"))).await;
    let extra = brolly.address_of("extra").await;
    let connect = async |version| Client::connect(extra, version).await.unwrap();
    let (mut socket, idle, mut busy) = (
        Socket::connect(extra, "test").await,
        [connect(Http::One).await, connect(Http::Two).await],
        connect(Http::Two).await,
    );
    let (response, call) = (busy.call().await, server.next_call().await);

    brolly.apply(&site("", &[&server])).await;
    until("the port is closed", async || TcpStream::connect(extra).await.is_err()).await;
    until("idle connections are closed", async || idle.iter().all(Client::is_closed)).await;
    call.answer(200, "late");
    assert_eq!(Answer::read(response.await.unwrap()).await.unwrap().text, "late");
    assert!(socket.echoes("still here").await);
    assert_eq!(brolly.get("/").await.by(), "a");
}

#[tokio::test]
async fn an_address_that_is_taken_is_reported_and_bound_once_it_is_free() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    let brolly = Brolly::start(&plain("extra", &format!("address: '{address}'"))).await;
    let complaint = brolly.logged(json!({"message": "cannot listen", "listener": "extra"})).await;
    assert!(complaint["error"].as_str().unwrap().contains("Address already in use"), "{complaint}");
    drop(taken);
    assert_eq!(brolly.address_of("extra").await, address);
}

#[tokio::test]
async fn a_unix_listener_replaces_an_abandoned_socket_and_no_other_file() {
    let (server, folder) = (Server::start("a"), tempfile::tempdir().unwrap());
    let [socket, file] = ["socket", "file"].map(|name| folder.path().join(name));
    drop(std::os::unix::net::UnixListener::bind(&socket).unwrap());
    std::fs::write(&file, "precious").unwrap();
    let listeners = [("socket", &socket), ("file", &file)]
        .map(|(name, path)| plain(name, &format!("address: 'unix:{}'", path.display())));
    let brolly = Brolly::start(&(site("", &[&server]) + &listeners.concat())).await;
    let mut client = Client::over(UnixStream::connect(&socket).await.unwrap(), Http::Two).await.unwrap();
    assert_eq!(client.get("/").await.seen()["headers"]["x-real-ip"], "127.0.0.1");
    brolly.apply(&site("", &[&server])).await;
    until("the socket is removed", async || !socket.exists()).await;
    assert_eq!(std::fs::read_to_string(file).unwrap(), "precious");
}

#[tokio::test]
async fn scopes_and_a_routes_listeners_decide_what_is_served_where_and_a_broken_scope_serves_nothing() {
    let (a, b) = (Server::start("a"), Server::start("b"));
    let routes = site("", &[&a]) + &pool("inner", "", &[&b]) + &route("inner", "pool: inner, listeners: [inner]");
    let with = |scope: &str| {
        routes.clone() + &plain("inner", "address: '127.0.0.1:0'") + &plain("http", &format!("scope: '{scope}'"))
    };
    let brolly = Brolly::start(&with("!PathRegexp(`^/admin/`)")).await;
    let (mut outer, mut inner) =
        (brolly.client(Http::One).await, Client::connect(brolly.address_of("inner").await, Http::One).await.unwrap());
    for (target, expected) in [("/", "a"), ("/admin/x", "404"), ("//%61dmin/x", "404"), ("/admin%2Fx", "400")] {
        assert_eq!([outer.get(target).await.by(), inner.get(target).await.by()], [expected, "b"], "{target}");
    }
    brolly.apply(&with("!Paht(`/admin`)")).await;
    brolly.logged(json!({"kind": "Listener", "object": "http", "field": "spec.scope"})).await;
    until("it refuses", async || outer.get("/admin/x").await.status == 500).await;
    brolly.apply(&routes).await;
    brolly.logged(json!({"reason": "ListenerNotFound", "object": "default/inner"})).await;
    until("it is as the flag made it", async || outer.get("/admin/x").await.by() == "a").await;
}

#[tokio::test]
async fn expressions_match_as_documented() {
    let brolly = Brolly::start("").await;
    let example =
        include_str!("../../docs/expressions.md").lines().find(|line| line.starts_with("expression: ")).unwrap();
    let (user, kind) = (("host", "Ann.example.com"), ("content-type", "application/json"));
    for (expression, line, headers, expected) in [
        (example, "POST /v1/users/7?x", &[user][..], 200),
        (example, "POST /v1/users/7/x", &[user], 404),
        (example, "POST /v1/users/", &[user], 404),
        (example, "GET /v1/users/7", &[user], 404),
        (example, "POST /v1/users/7", &[("host", "a.b.example.com")], 404),
        (example, "POST /v1/users/7", &[user, ("x-beta", "off")], 404),
        ("expression: 'Header(`Content-Type`, `application/<any>`) || Path(`/a.b`)'", "GET /", &[kind], 200),
        ("expression: 'Path(`/a.b/<c>`)'", "GET /axb/c", &[], 404),
        ("expression: 'MethodRegexp(`^P`) && HeaderRegexp(`content-type`, `json$`)'", "PUT /", &[kind], 200),
        ("hosts: [test], expression: 'Host(`other`)'", "GET /", &[], 404),
    ] {
        let unique = fastrand::u16(..);
        brolly
            .apply(&route("web", &format!("priority: {unique}, match: {{{expression}}}, filters: [{{respond: {{}}}}]")))
            .await;
        assert_eq!(
            brolly.client(Http::One).await.send(line, headers, "").await.status,
            expected,
            "{expression} on {line}"
        );
    }
}

#[tokio::test]
async fn a_proxy_header_is_required_and_believed_only_from_a_trusted_address() {
    let (server, authority) = (Server::start("a"), Authority::new());
    let tls = "tls: {defaultSecret: {namespace: default, name: tls}}";
    let manifest = site("", &[&server])
        + &plain("http", "proxyProtocol: true")
        + &object("Listener", "https", &format!("proxyProtocol: true, {tls}"))
        + &authority.issue("test").secret("tls");
    for (flags, client) in [(&["--trusted-proxies=127.0.0.1"][..], "192.0.2.7"), (&[], "127.0.0.1")] {
        let brolly = Brolly::with_flags(&manifest, flags).await;
        let request = "GET / HTTP/1.0\r\nX-Forwarded-For: 10.0.0.1\r\n\r\n";
        let answer = exchange(brolly.http, &format!("PROXY TCP4 192.0.2.7 192.0.2.1 5000 80\r\n{request}")).await;
        assert!(answer.contains(&format!(r#""x-forwarded-for":"{client}""#)), "{answer}");
        assert_eq!(exchange(brolly.http, request).await, "");

        let mut stream = TcpStream::connect(brolly.address_of("https").await).await.unwrap();
        stream
            .write_all(b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\xc0\0\x02\x07\xc0\0\x02\x01\x13\x88\x01\xbb")
            .await
            .unwrap();
        let (mut secure, _) = Dialler::new(&authority).over(stream, "test", Http::Two).await.unwrap();
        assert_eq!(secure.get("/").await.seen()["headers"]["x-real-ip"], client);
    }
}

/// Ends a successor that a failing test would leave behind.
struct Successor(Pid);

impl Drop for Successor {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let _ = kill_process(self.0, Signal::KILL);
        }
    }
}

#[tokio::test]
async fn an_upgrade_a_failed_one_and_going_back_refuse_no_connection() {
    let (server, folder) = (Server::start("a"), tempfile::tempdir().unwrap());
    let [binary, manifest, pid_file] = ["brolly", "main.yaml", "pid"].map(|name| folder.path().join(name));
    let install = |program: &str| {
        let _ = std::fs::remove_file(&binary);
        std::os::unix::fs::symlink(program, &binary).unwrap();
    };
    install(BINARY);
    std::fs::write(&manifest, site("", &[&server]) + &plain("extra", "address: '127.0.0.1:0'")).unwrap();
    let mut command = run_command_of(&binary);
    command.arg("--from").arg(&manifest).arg("--pid-file").arg(&pid_file).arg("--access-log=off");
    let mut old = Brolly::spawn(command, tempfile::tempdir().unwrap()).await.ready().await;
    let steady = [(Http::One, "POST /"), (Http::One, "GET /")];
    let loads = [old.http, old.address_of("extra").await].map(|address| Load::start(address, "test", &steady));
    let named = || std::fs::read_to_string(&pid_file).ok()?.trim().parse::<u32>().ok();
    let upgrade = async || {
        old.signal(Signal::USR2);
        let pid = eventually("the successor is ready", async || named().filter(|pid| *pid != old.pid())).await;
        Successor(Pid::from_raw(pid as i32).unwrap())
    };

    install("/bin/false");
    old.signal(Signal::USR2);
    old.logged(json!({"status": "exit status: 1"})).await;

    install(BINARY);
    let regretted = upgrade().await;
    kill_process(regretted.0, Signal::TERM).unwrap();
    until("the pid file is the old one's again", async || named() == Some(old.pid())).await;

    let new = upgrade().await;
    old.signal(Signal::TERM);
    assert!(old.exit().await.success());
    assert_eq!((old.get("/").await.by(), old.ask("/readyz").await.status), ("a".into(), 200));
    for load in loads {
        load.finish().await;
    }
    kill_process(new.0, Signal::TERM).unwrap();
    until("the pid file is gone", async || named().is_none()).await;
}
