//! Guards for the benchmarks' results that need no clock: how often Brolly allocates, and how much it holds on to.
//!
//! Given `run`, this program is Brolly, with an allocator that counts and a socket that tells the counts.

mod harness;

use std::{
    alloc::System,
    io::{Read, Write},
    os::unix::net::{UnixListener, UnixStream},
    process::ExitCode,
};

use harness::*;
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};
use tokio::{io::AsyncWriteExt, net::TcpStream};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

fn main() -> ExitCode {
    if let Some(path) = std::env::var_os("COUNTS") {
        let socket = UnixListener::bind(path).unwrap();
        std::thread::spawn(move || {
            for mut asker in socket.incoming().flatten() {
                let stats = ALLOCATOR.stats();
                let held = stats.bytes_allocated - stats.bytes_deallocated;
                write!(asker, "[{}, {held}]", stats.allocations + stats.reallocations).unwrap();
            }
        });
        return brolly::cli::main();
    }
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        a_stalled_download_holds_little_however_fast_it_began().await;
        a_request_allocates_a_few_times_however_much_there_is_to_choose_from().await;
        a_request_in_compatibility_mode_allocates_a_few_times_more().await;
        outlier_detection_allocates_nothing_for_a_healthy_request().await;
        an_idle_client_holds_little_whatever_it_has_sent_and_received().await;
        a_stalled_download_of_known_length_holds_less_still().await;
        an_idle_connection_to_one_of_many_endpoints_holds_little().await;
        an_upload_in_tiny_pieces_holds_no_more_than_its_content().await;
        a_site_holds_little_and_gives_it_back().await;
    });
    ExitCode::SUCCESS
}

async fn counted(manifest: &str, flags: &[&str]) -> Brolly {
    let (folder, mut command) = (tempfile::tempdir().unwrap(), run_command_of(&std::env::current_exe().unwrap()));
    command.env("COUNTS", folder.path().join("counts"));
    Brolly::from_files(command, folder, manifest, flags).await
}

/// The allocations so far, and the bytes that are held now.
fn counts(brolly: &Brolly) -> (f64, f64) {
    let mut text = String::new();
    UnixStream::connect(brolly.path("counts")).unwrap().read_to_string(&mut text).unwrap();
    serde_json::from_str(&text).unwrap()
}

/// Waits for what is held to come down to the budget, since some of it is let go on a timer.
async fn assert_holds(what: &str, budget: f64, bytes: impl Fn() -> f64) {
    let _ = tokio::time::timeout(PATIENCE / 2, until(what, async || bytes() <= budget)).await;
    println!("{what}: {:.0} bytes of {budget}", bytes());
    assert!(bytes() <= budget);
}

fn sites(names: std::ops::Range<u32>, server: &Server) -> String {
    let site = |n| {
        pool(&format!("s{n}"), "", &[server])
            + &route(&format!("s{n}"), &format!("pool: s{n}, match: {{hosts: [s{n}]}}"))
    };
    names.map(site).collect()
}

async fn a_request_allocates_a_few_times_however_much_there_is_to_choose_from() {
    const REQUESTS: usize = 1000;
    let server = Server::start("a");
    let (quiet, logged) = (["--access-log=off"], ["--access-log=json"]);
    for (version, others, flags, budget) in [
        (Http::One, 0, &quiet, 13.0),
        (Http::One, 500, &quiet, 13.0),
        (Http::Two, 0, &quiet, 16.0),
        (Http::One, 0, &logged, 16.0),
    ] {
        let brolly = counted(&(site("", &[&server]) + &sites(0..others, &server)), flags).await;
        let mut client = brolly.client(version).await;
        client.sample(50).await;
        let before = counts(&brolly).0;
        assert_eq!(client.spread(REQUESTS).await, format!("a={REQUESTS}"));
        let each = (counts(&brolly).0 - before) / REQUESTS as f64;
        println!(
            "a request over {version:?} among {others} other routes, with {flags:?}: {each:.1} allocations of {budget}"
        );
        assert!(each <= budget);
    }
}

async fn a_request_in_compatibility_mode_allocates_a_few_times_more() {
    const REQUESTS: usize = 1000;
    const BUDGET: f64 = 40.0;
    let server = Server::start("a");
    let config_map = "---\n{apiVersion: v1, kind: ConfigMap, metadata: {name: nginx}}\n";
    let manifest = service("web", &[&server]) + &Ingress::new("web", &["test Prefix / web"]).to_string() + config_map;
    let brolly = counted(&manifest, &["--nginx-configmap=default/nginx"]).await;
    let mut client = brolly.client(Http::One).await;
    client.sample(50).await;
    let before = counts(&brolly).0;
    assert_eq!(client.spread(REQUESTS).await, format!("a={REQUESTS}"));
    let each = (counts(&brolly).0 - before) / REQUESTS as f64;
    println!("a request in compatibility mode: {each:.1} allocations of {BUDGET}");
    assert!(each <= BUDGET);
}

async fn outlier_detection_allocates_nothing_for_a_healthy_request() {
    const REQUESTS: usize = 1000;
    let (a, b, mut each) = (Server::start("a"), Server::start("b"), Vec::new());
    let manifest = service("web", &[&a, &b]) + &Ingress::new("web", &["test Prefix / web"]).to_string();
    for flag in ["--outlier-detection=false", "--outlier-detection=true"] {
        let brolly = counted(&manifest, &["--access-log=off", flag]).await;
        let mut client = brolly.client(Http::One).await;
        client.sample(50).await;
        let before = counts(&brolly).0;
        client.sample(REQUESTS).await;
        each.push((counts(&brolly).0 - before) / REQUESTS as f64);
    }
    println!("a request without and with outlier detection: {each:.1?} allocations");
    assert!(each[1] < each[0] + 0.5);
}

async fn an_idle_client_holds_little_whatever_it_has_sent_and_received() {
    const CLIENTS: usize = 100;
    for (version, size, budget) in [(Http::One, 100_000, 4096.0), (Http::Two, 0, 50_000.0)] {
        let server = Server::start("a");
        let brolly = counted(&site("connections: {maxIdle: 0}", &[&server]), &["--access-log=off"]).await;
        brolly.get("/").await;
        let (before, mut clients) = (counts(&brolly).1, Vec::new());
        for _ in 0..CLIENTS {
            let client = clients.push_mut(brolly.client(version).await);
            assert_eq!(client.send("POST /", &[], &"x".repeat(size)).await.status, 200);
        }
        let each = || (counts(&brolly).1 - before) / CLIENTS as f64;
        assert_holds(&format!("an idle client over {version:?}"), budget, each).await;
        assert_eq!(clients[0].get("/").await.status, 200);
    }
}

async fn an_upload_in_tiny_pieces_holds_no_more_than_its_content() {
    let server = Server::start("a");
    let brolly = counted(&site("", &[&server]), &["--access-log=off"]).await;
    brolly.get("/").await;
    let (before, mut client) = (counts(&brolly).1, TcpStream::connect(brolly.http).await.unwrap());
    client.set_nodelay(true).unwrap();
    client
        .write_all(b"POST /manual HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n")
        .await
        .unwrap();
    let mut call = server.next_call().await;
    for _ in 0..2000 {
        next_piece(call.request.body_mut()).await.unwrap().unwrap();
        client.write_all(b"1\r\nx\r\n").await.unwrap();
    }
    assert_holds("an upload of 2,000 single bytes", 60_000.0, || counts(&brolly).1 - before).await;
}

async fn a_stalled_download_holds_little_however_fast_it_began() {
    const DOWNLOADS: usize = 30;
    let (authority, mut worst) = (Authority::new(), 0.0_f64);
    let certificate = authority.issue("test").secret("tls")
        + &route("tls", "pool: web, match: {hosts: [test]}, tls: {secretName: tls}");
    let plain = PAIRINGS.into_iter().flat_map(|pairing| [(pairing, false, 1 << 20), (pairing, false, 5000)]);
    for ((version, upstream), is_tls, chunk) in plain.chain(PAIRINGS.map(|pairing| (pairing, true, 1 << 20))) {
        let server = Server::endless(upstream, chunk);
        let manifest = site(speaking(upstream), &[&server]) + if is_tls { &certificate } else { "" };
        let brolly = counted(&manifest, &["--memory-limit=off"]).await;
        let (mut clients, mut bodies, mut before) = (Vec::new(), Vec::new(), 0.0);
        for count in 0..=DOWNLOADS {
            if version == Http::One || count == 0 {
                let stream = connect_narrow(brolly.address_of(if is_tls { "https" } else { "http" }).await).await;
                clients.push(match is_tls {
                    true => Dialler::new(&authority).over(stream, "test", version).await.unwrap().0,
                    false => Client::over(stream, version).await.unwrap(),
                });
            }
            let response = clients.last_mut().unwrap().start(request("GET /", &[], full(""))).await;
            let (body, mut received) = (bodies.push_mut(response.await.unwrap().into_body()), 0);
            // The streams of an HTTP/2 client share a window, which the first stalled ones use up.
            while version == Http::One && received < 500_000 {
                received += next_piece(body).await.unwrap().unwrap().len();
            }
            if count == 0 {
                before = settled(&brolly).await;
            }
        }
        let each = (settled(&brolly).await - before) / DOWNLOADS as f64;
        println!(
            "a stalled download over {version:?} (TLS: {is_tls}) from {upstream:?} in chunks of {chunk}: {each:.0} bytes"
        );
        // Each small HTTP/2 frame keeps a larger read buffer of `h2` alive, and TLS holds an encrypted copy.
        let budget_kib =
            if (is_tls && version == Http::One) || (upstream == Http::Two && chunk < 16_384) { 128.0 } else { 96.0 };
        worst = worst.max(each / 1024.0 / budget_kib);
    }
    // What is in flight at the moment of the stall varies by a few percent from run to run.
    assert!(worst <= 1.1);
}

async fn a_stalled_download_of_known_length_holds_less_still() {
    const DOWNLOADS: usize = 30;
    let server = Server::raw(async |mut stream| {
        read_head(&mut stream).await;
        let _ = stream.write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 1000000000000\r\n\r\n").await;
        while stream.write_all(&[b'x'; 1 << 16]).await.is_ok() {}
    });
    let authority = Authority::new();
    let secure = route("tls", "pool: web, match: {hosts: [test]}, tls: {secretName: tls}");
    let manifest = site("", &[&server]) + &secure + &authority.issue("test").secret("tls");
    // The plain download is spliced, and so holds only hyper's empty buffers.
    for (listener, budget) in [("http", 64_000.0), ("https", 112_000.0)] {
        let brolly = counted(&manifest, &["--memory-limit=off"]).await;
        let (before, mut downloads) = (settled(&brolly).await, Vec::new());
        for _ in 0..DOWNLOADS {
            let stream = connect_narrow(brolly.address_of(listener).await).await;
            let mut client = match listener {
                "https" => Dialler::new(&authority).over(stream, "test", Http::One).await.unwrap().0,
                _ => Client::over(stream, Http::One).await.unwrap(),
            };
            let mut body = client.start(request("GET /", &[], full(""))).await.await.unwrap().into_body();
            let mut received = 0;
            while received < 500_000 {
                received += next_piece(&mut body).await.unwrap().unwrap().len();
            }
            downloads.push((client, body));
        }
        let each = (settled(&brolly).await - before) / DOWNLOADS as f64;
        println!("a stalled download of known length over {listener}: {each:.0} bytes of {budget}");
        assert!(each <= budget);
    }
}

async fn an_idle_connection_to_one_of_many_endpoints_holds_little() {
    let server = Server::start("a");
    let manifest = sites(0..400, &server).replace("spec: {}", "spec: {connections: {idleTimeout: 1m}}");
    let brolly = counted(&manifest, &["--access-log=off"]).await;
    let mut held = Vec::new();
    for sites in [0..200, 200..400] {
        for site in sites {
            assert_eq!(brolly.visit(&format!("s{site}/"), &[]).await.status, 200);
        }
        held.push(settled(&brolly).await);
    }
    let each = (held[1] - held[0]) / 200.0;
    println!("an idle connection to one of many endpoints, with its site's metrics: {each:.0} bytes of 3000");
    assert!(server.open() == 400 && each <= 3000.0);
}

/// The bytes that are held, once that has stopped changing.
async fn settled(brolly: &Brolly) -> f64 {
    eventually("the memory in use settles", async || {
        let before = counts(brolly).1;
        tokio::time::sleep(std::time::Duration::from_millis(300)).await;
        Some(before).filter(|before| (counts(brolly).1 - before).abs() < 4096.0)
    })
    .await
}

async fn a_site_holds_little_and_gives_it_back() {
    const SITES: u32 = 200;
    let server = Server::start("a");
    let brolly = counted("", &["--access-log=off"]).await;
    let per_site = |since: f64| (counts(&brolly).1 - since) / f64::from(SITES);
    let replace_all = async |round: u32| {
        brolly.apply(&sites(round * SITES..(round + 1) * SITES, &server)).await;
        brolly.await_metric("brolly_endpoint_up", SITES).await;
    };
    let empty = counts(&brolly).1;
    replace_all(0).await;
    assert_holds("a Route, a Pool and a Backend", 8_300.0, || per_site(empty)).await;

    // A leak adds to every round. A hash table that doubles adds to one round, and its random seed decides which.
    let (mut held, mut growths) = (settled(&brolly).await, Vec::new());
    for round in 1..10 {
        replace_all(round).await;
        let before = std::mem::replace(&mut held, settled(&brolly).await);
        growths.push((held - before) / f64::from(SITES));
    }
    println!("what a deleted site leaves behind, in each round: {growths:.0?} bytes");
    growths.sort_by(f64::total_cmp);
    assert!(growths[growths.len() / 2] <= 20.0);
}
