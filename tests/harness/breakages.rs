//! Sites that are each broken in one way, and what `brolly explain` must say about them.

use std::net::SocketAddr;

use super::*;

/// The kind of object that routes to a Service.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    Route,
    Ingress,
}

/// One URL, and the expected end of its explanation.
pub struct Breakage {
    pub url: String,
    pub fails: bool,
    /// Each of these is part of the last cause.
    pub words: Vec<String>,
}

pub struct Breakages {
    pub manifest: String,
    pub all: Vec<Breakage>,
    /// The hosts whose fault shows only in their traffic.
    pub need_traffic: Vec<String>,
    _servers: Vec<Server>,
}

impl Form {
    pub fn host(self, name: &str) -> String {
        format!("{name}.{self:?}.test").to_lowercase()
    }

    /// Objects named `name`, for the host of that name and port 80 of `service`.
    pub fn site(self, name: &str, service: &str) -> String {
        self.custom(name, &self.host(name), service, "", |ingress| ingress)
    }

    /// A Route has `spec` as well, and an Ingress is changed by `edit`. `service` may be `name:port`.
    pub fn custom(
        self,
        name: &str,
        host: &str,
        service: &str,
        spec: &str,
        edit: impl Fn(Ingress) -> Ingress,
    ) -> String {
        let (service_name, port) = service.split_once(':').unwrap_or((service, "80"));
        match self {
            Self::Route => {
                object("Pool", name, &format!("service: {{name: {service_name}, port: {port}}}"))
                    + &route(name, &format!("pool: {name}, match: {{hosts: [{host}]}}, {spec}"))
            }
            Self::Ingress => edit(Ingress::new(name, &[&format!("{host} Prefix / {service}")])).to_string(),
        }
    }
}

impl Breakage {
    pub fn new(url: impl Into<String>, fails: bool, words: &[&str]) -> Self {
        Self { url: url.into(), fails, words: words.iter().map(|word| word.to_string()).collect() }
    }

    /// Whether the output ends with the expected cause and with what to do.
    pub fn is_named_by(&self, (code, output): &(i32, String)) -> bool {
        let last = output.rsplit("\n\n").next().unwrap();
        *code == i32::from(self.fails)
            && last.starts_with(if self.fails { "Cause" } else { "Warning" })
            && last.contains("\nWhat to do: ")
            && self.words.iter().all(|word| last.contains(word))
    }

    pub async fn await_named(&self, explain: impl AsyncFn(&str) -> (i32, String)) {
        let began = std::time::Instant::now();
        loop {
            let answer = explain(&self.url).await;
            if self.is_named_by(&answer) {
                return;
            }
            assert!(
                began.elapsed() < PATIENCE * 2,
                "{}: no {:?} in\n{}exit {}",
                self.url,
                self.words,
                answer.1,
                answer.0
            );
            tokio::time::sleep(std::time::Duration::from_millis(200)).await;
        }
    }
}

impl Breakages {
    /// Every breakage that needs no pod, in both forms. The servers listen on `address`.
    pub async fn new(address: SocketAddr) -> Self {
        let (start, authority) = (|name| Server::start_at(name, address), Authority::new());
        let (good, bad, slow, closed) = (start("good"), start("bad"), start("slow"), start("closed"));
        let tls = Server::secure_at("tls", address, authority.issue("tls").server_config(None));
        let h2 = Server::build("h2", address, |stream, state| serve_http(stream, Http::Two, state));
        bad.set_status(500);
        slow.set_delay(800);
        closed.stop().await;
        let mut manifest = services(&[&good, &bad, &slow, &closed, &tls, &h2]) + &service("mixed", &[&good, &bad]);
        manifest += &service("lagging", &[&good, &slow]);
        manifest += &authority.issue_expiring("*.route.test *.ingress.test", -60).secret("expired");
        manifest += &authority.issue("other.test").secret("mismatched");

        let (mut all, mut need_traffic) = (Vec::new(), Vec::new());
        for form in [Form::Route, Form::Ingress] {
            let mut expect = |name, fails, words: &[&str]| all.push(Breakage::new(form.host(name), fails, words));
            for name in ["good", "bad", "slow", "closed", "tls", "h2", "mixed", "lagging"] {
                manifest += &form.site(name, name);
            }
            need_traffic.extend(["bad", "slow", "mixed", "lagging"].map(|name| form.host(name)));
            expect("bad", true, &["(pod bad) answers 500", "kubectl logs"]);
            expect("slow", false, &["(pod slow) is slow"]);
            expect("lagging", false, &["(pod slow) is slow"]);
            expect("mixed", false, &["(pod bad) is ejected", "status 500", "Requests go to the other endpoints"]);
            expect("closed", true, &["(pod closed) refuses connections", "targetPort of Service"]);
            let [tls_fix, h2_fix] =
                if form == Form::Route { ["spec.tls", "spec.protocol"] } else { ["backend-protocol", "appProtocol"] };
            expect("tls", true, &["speaks TLS", tls_fix]);
            expect("h2", true, &["speaks only HTTP/2", h2_fix]);

            manifest += &(form.site("port", "good:web") + &form.site("absent", "absent"));
            expect("port", true, &["Service good has no TCP port web; it has http 80"]);
            expect("absent", true, &["/absent does not exist"]);

            let mut add = |name, spec: &str, edit: &dyn Fn(Ingress) -> Ingress| {
                manifest += &form.custom(name, &form.host(name), "good", spec, edit)
            };
            add("class", "ingressClassName: nginxx", &|it| it.class(Some("nginxx")));
            expect("class", true, &["has the class nginxx", "Brolly serves the class"]);
            add("denied", "filters: [{ipFilter: {allow: [10.0.0.0/8]}}]", &|it| {
                it.with("whitelist-source-range=10.0.0.0/8")
            });
            expect("denied", true, &["refuses the request with 403", "192.0.2.1 is not allowed", "--client"]);
            for (name, words) in [
                ("missing", ["the certificate is missing", "/missing does not exist"]),
                ("expired", ["/expired expired at", "Renew"]),
                ("mismatched", ["is not valid for mismatched.", "it is for other.test"]),
            ] {
                add(name, &format!("tls: {{secretName: {name}}}"), &|it| it.tls(&[&form.host(name)], name));
                all.push(Breakage::new(format!("https://{}", form.host(name)), true, &words));
            }
            all.push(Breakage::new(format!("https://{}", form.host("good")), true, &["there is no certificate for"]));

            // Of two equal objects the older one wins, or the one whose name sorts first.
            for name in ["twin-a", "twin-b"] {
                manifest += &form.custom(name, &form.host("twin"), "good", "", |it| it);
            }
            all.push(Breakage::new(
                form.host("twin"),
                false,
                &[&format!("/twin-b is shadowed by {form:?} "), "/twin-a"],
            ));
        }
        manifest += &Form::Ingress.custom("classless", "classless.ingress.test", "good", "", |it| it.class(None));
        all.push(Breakage::new("classless.ingress.test", true, &["/classless has no class"]));
        Self { manifest, all, need_traffic, _servers: vec![good, bad, slow, closed, tls, h2] }
    }

    /// Sends a few requests to each host that needs them.
    pub async fn send_traffic(&self, proxy: SocketAddr) {
        let visits = self.need_traffic.iter().map(async |host| {
            for _ in 0..if host.starts_with("slow") {
                3
            } else if host.starts_with("lagging") {
                14
            } else {
                40
            } {
                let mut client = Client::connect(proxy, Http::One).await.unwrap();
                client.send("GET /", &[("host", host)], "").await;
            }
        });
        futures_util::future::join_all(visits).await;
    }
}
