//! Ingresses, and the Services behind them.

use serde_json::{Map, Value, json};

use super::Server;

/// A Service without a selector, and a slice for each of the test's servers.
pub fn service(name: &str, servers: &[&Server]) -> String {
    let service = json!({"apiVersion": "v1", "kind": "Service", "metadata": {"name": name},
        "spec": {"ports": [{"name": "http", "port": 80}]}});
    let slices = servers.iter().map(|server| {
        json!({
            "apiVersion": "discovery.k8s.io/v1", "kind": "EndpointSlice",
            "metadata": {"name": format!("{name}-{}", server.name), "labels": {"kubernetes.io/service-name": name}},
            "addressType": if server.address.is_ipv4() { "IPv4" } else { "IPv6" },
            "ports": [{"name": "http", "port": server.address.port()}],
            "endpoints": [{"addresses": [server.address.ip()], "targetRef": {"kind": "Pod", "name": server.name}}],
        })
    });
    [service].into_iter().chain(slices).map(|object| format!("---\n{object}\n")).collect()
}

/// A Service for each server, named after it.
pub fn services(servers: &[&Server]) -> String {
    servers.iter().map(|server| service(server.name, &[server])).collect()
}

/// An Ingress of the class `brolly`. It displays as a YAML document.
#[derive(Clone)]
pub struct Ingress(pub Value);

impl Ingress {
    /// Each rule is `host pathType path service`. The host `-` is none, and `service:port` names a port.
    pub fn new(name: &str, rules: &[&str]) -> Self {
        let rule = |line: &&str| {
            let [host, kind, path, service] = line.split(' ').collect::<Vec<_>>()[..] else { panic!("{line}") };
            let paths = json!([{"path": path, "pathType": kind, "backend": Self::backend(service)}]);
            json!({"host": (host != "-").then_some(host), "http": {"paths": paths}})
        };
        Self(
            json!({"apiVersion": "networking.k8s.io/v1", "kind": "Ingress", "metadata": {"name": name, "annotations": {}},
            "spec": {"ingressClassName": "brolly", "rules": rules.iter().map(rule).collect::<Vec<_>>()}}),
        )
    }

    fn backend(service: &str) -> Value {
        match service.split_once(':') {
            Some(("Pool", name)) => json!({"resource": {"apiGroup": "brolly.dev", "kind": "Pool", "name": name}}),
            Some((name, port)) => json!({"service": {"name": name, "port": {"name": port}}}),
            None => json!({"service": {"name": service, "port": {"number": 80}}}),
        }
    }

    /// Takes `name=value`, separated by ` | `. A name without a prefix gets ingress-nginx's.
    pub fn with(mut self, annotations: &str) -> Self {
        let all: &mut Map<_, _> = self.0["metadata"]["annotations"].as_object_mut().unwrap();
        for (name, value) in annotations.split(" | ").filter_map(|pair| pair.split_once('=')) {
            let prefix = if name.contains('/') { "" } else { "nginx.ingress.kubernetes.io/" };
            all.insert(format!("{prefix}{name}"), value.into());
        }
        self
    }

    pub fn class(mut self, name: Option<&str>) -> Self {
        self.0["spec"]["ingressClassName"] = name.into();
        self
    }

    pub fn default_backend(mut self, service: &str) -> Self {
        self.0["spec"]["defaultBackend"] = Self::backend(service);
        self
    }

    pub fn tls(mut self, hosts: &[&str], secret: &str) -> Self {
        self.0["spec"]["tls"] = json!([{"hosts": hosts, "secretName": secret}]);
        self
    }
}

impl std::fmt::Display for Ingress {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "---\n{}", serde_saphyr::to_string(&self.0).unwrap())
    }
}

pub fn ingress_class(name: &str, controller: &str, is_default: bool) -> String {
    let annotations = json!({"ingressclass.kubernetes.io/is-default-class": is_default.to_string()});
    let class = json!({"apiVersion": "networking.k8s.io/v1", "kind": "IngressClass",
        "metadata": {"name": name, "annotations": annotations}, "spec": {"controller": controller}});
    format!("---\n{class}\n")
}

/// The path and host examples of the Kubernetes documentation: Ingresses over the Services `a`, `b` and `c`, and who
/// must answer each URL.
pub fn documented_examples() -> (String, Vec<(String, &'static str)>) {
    type Example = (&'static [&'static str], &'static [(&'static str, &'static str)]);
    let paths: [Example; 11] = [
        (&["Prefix / a"], &[("/", "a"), ("/any/thing", "a")]),
        (&["Exact /foo a"], &[("/foo", "a"), ("/bar", "404"), ("/foo/", "404"), ("/FOO", "404")]),
        (&["Exact /foo/ a"], &[("/foo", "404"), ("/foo/", "a")]),
        (&["Prefix /foo a"], &[("/foo", "a"), ("/foo/", "a"), ("/FOO", "404")]),
        (&["Prefix /foo/ a"], &[("/foo", "a"), ("/foo/", "a")]),
        (&["Prefix /aaa/bb a"], &[("/aaa/bbb", "404")]),
        (
            &["Prefix /aaa/bbb a"],
            &[("/aaa/bbb", "a"), ("/aaa/bbb/", "a"), ("/aaa/bbb/ccc", "a"), ("/aaa/bbbxyz", "404")],
        ),
        (&["Prefix /aaa/bbb/ a"], &[("/aaa/bbb", "a")]),
        (&["Prefix / a", "Prefix /aaa b", "Prefix /aaa/bbb c"], &[("/aaa/ccc", "b"), ("/aaa/bbb", "c"), ("/ccc", "a")]),
        (&["Prefix /aaa a"], &[("/ccc", "404")]),
        (&["Prefix /foo a", "Exact /foo b:http"], &[("/foo", "b"), ("/foo/bar", "a")]),
    ];
    let (mut manifest, mut expected) = (String::new(), Vec::new());
    for (at, (rules, answers)) in paths.into_iter().enumerate() {
        // One object for each rule, so that they have to be merged.
        for (within, rule) in rules.iter().enumerate() {
            manifest += &Ingress::new(&format!("paths-{at}-{within}"), &[&format!("p{at}.test {rule}")]).to_string();
        }
        expected.extend(answers.iter().map(|(path, by)| (format!("p{at}.test{path}"), *by)));
    }
    let hosts = [
        "*.foo.com Prefix / a",
        "exact.foo.com Prefix / b",
        "foo.bar.com Prefix /foo a",
        "foo.bar.com Prefix /bar b",
        "- Prefix /hostless c",
    ];
    manifest += &Ingress::new("hosts", &hosts).to_string();
    let by_host = [
        ("bar.foo.com/", "a"),
        ("baz.bar.foo.com/", "404"),
        ("foo.com/", "404"),
        ("exact.foo.com/", "b"),
        ("EXACT.foo.com:80/", "b"),
        ("foo.bar.com/foo", "a"),
        ("foo.bar.com/bar", "b"),
        ("192.0.2.1/hostless", "c"),
        ("bar.foo.com/hostless", "a"),
    ];
    (manifest, expected.into_iter().chain(by_host.map(|(url, by)| (url.to_owned(), by))).collect())
}
