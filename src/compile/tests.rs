use std::{collections::BTreeMap, path::Path};

use proptest::{prelude::*, sample::select, test_runner::RngSeed};

use super::*;
use crate::{
    object_key::Key,
    snapshot::RouteConfig,
    source::{Change, manifest::Manifest},
    upstream::config::PoolConfig,
};

/// A compiler, and the configuration that its edits add up to.
#[derive(Default)]
struct World {
    objects: Objects,
    compiler: Compiler,
    routes: BTreeMap<Key, RouteConfig>,
    pools: BTreeMap<Key, PoolConfig>,
    verdicts: BTreeMap<Id, Verdict>,
}

impl World {
    fn new() -> Self {
        let settings = Settings { classes: Some(vec!["brolly".into()]), ..Settings::default() };
        Self { compiler: Compiler::new(settings), ..Self::default() }
    }

    /// Returns how many routes and pools were compiled anew.
    fn apply(&mut self, change: Change) -> (usize, usize) {
        fn set<K: Ord, V>(map: &mut BTreeMap<K, V>, key: K, value: Option<V>) {
            map.remove(&key);
            map.extend(value.map(|value| (key, value)));
        }
        let mut change_set = ChangeSet::default();
        self.objects.apply(change, &mut change_set);
        let Compiled { edits, changed_verdicts } = self.compiler.update(&self.objects, &change_set);
        let counts = (edits.routes.len(), edits.pools.len());
        edits.routes.into_iter().for_each(|(key, config)| set(&mut self.routes, key, config));
        edits.pools.into_iter().for_each(|(key, config)| set(&mut self.pools, key, config));
        changed_verdicts
            .into_iter()
            .for_each(|id| set(&mut self.verdicts, id.clone(), self.compiler.verdict(&id, &self.objects)));
        counts
    }

    fn describe(&self) -> String {
        let mut lines = Vec::new();
        for (key, pool) in &self.pools {
            let endpoints = pool.backends.iter().flat_map(|backend| &backend.endpoints);
            let each = endpoints
                .map(|endpoint| format!(" {} {:?}", endpoint.target.address, endpoint.target.transport.protocol));
            lines.push(format!("{key}:{}", each.collect::<Vec<_>>().join(",")));
        }
        for (id, verdict) in &self.verdicts {
            lines.extend(verdict.problems.iter().map(|problem| format!("{id} is {}: {problem}", problem.reason)));
        }
        lines.join("\n")
    }
}

fn parse(yaml: &str) -> Vec<Object> {
    Manifest::read(Path::new("test"), yaml.as_bytes()).unwrap().objects().unwrap()
}

const SITE: &str = "rules: [{host: x, http: {paths: [{path: /, pathType: Prefix, backend: {service: {name: s, port: {number: 80}}}}]}}]";

/// From `Kind name: spec`, where the spec is the inside of a flow map.
fn object(short: &str) -> Object {
    let ((kind, name), rest) = short.split_once(": ").map(|(id, rest)| (id.split_once(' ').unwrap(), rest)).unwrap();
    // An Ingress's spec follows its annotations and a bar.
    let (annotations, rest) = rest.split_once(" | ").unwrap_or(("", rest));
    let annotations = annotations.replace('~', annotations::PREFIX);
    let (version, labels, body) = match kind {
        "Ingress" | "IngressClass" => {
            ("networking.k8s.io/v1", String::new(), format!("spec: {{{}}}", rest.replace("SITE", SITE)))
        }
        "EndpointSlice" => ("discovery.k8s.io/v1", format!("kubernetes.io/service-name: {}", &name[..1]), rest.into()),
        "Secret" => ("v1", String::new(), rest.into()),
        "Service" => ("v1", String::new(), format!("spec: {{{rest}}}")),
        _ => ("brolly.dev/v1alpha1", String::new(), format!("spec: {{{rest}}}")),
    };
    parse(&format!("{{apiVersion: {version}, kind: {kind}, metadata: {{name: {name}, labels: {{{labels}}}, annotations: {{{annotations}}}}}, {body}}}"))
        .remove(0)
}

fn compiled(shorts: &[&str]) -> World {
    let mut world = World::new();
    world.apply(Change::Loaded(shorts.iter().map(|short| object(short)).collect()));
    world
}

#[test]
fn slices_are_merged_with_the_port_resolved_in_each() {
    let world = compiled(&[
        "Service s: ports: [{name: dns, port: 80, protocol: UDP}, {name: web, port: 80}, {name: rpc, port: 81, appProtocol: kubernetes.io/h2c}]",
        "EndpointSlice s1: ports: [{name: web, port: 8080}, {name: rpc, port: 9}], endpoints: [{addresses: [192.0.2.1]}]",
        "EndpointSlice s2: ports: [{name: web, port: 8081}], endpoints: [{addresses: [192.0.2.2, 192.0.2.9]}]",
        "EndpointSlice s3: ports: [{name: web, port: 8080}], endpoints: [{addresses: [192.0.2.1]}, {addresses: []}]",
        "EndpointSlice s4: ports: null, endpoints: null",
        "Pool by-name: service: {name: s, port: rpc}",
        "Pool by-number: service: {name: s, port: 80}",
        "Pool no-port: service: {name: s, port: 8080}",
        "Pool no-service: service: {name: t, port: 80}",
    ]);
    insta::assert_snapshot!(world.describe(), @r"
    default/by-name: 192.0.2.1:9 Http2
    default/by-number: 192.0.2.1:8080 Unspecified, 192.0.2.2:8081 Unspecified
    default/no-port:
    default/no-service:
    Pool default/no-port is PortNotFound: spec.service.port: Service s has no TCP port 8080; it has web 80, rpc 81
    Pool default/no-service is ServiceNotFound: spec.service.name: Service default/t does not exist
    ");
}

#[test]
fn a_dual_stack_pod_counts_once_in_the_services_own_family() {
    let world = compiled(&[
        "Service s: ipFamilies: [IPv6, IPv4], ports: [{port: 80}]",
        "EndpointSlice s4: ports: [{port: 80}], endpoints: [{addresses: [192.0.2.1], targetRef: {name: both}}, {addresses: [192.0.2.2], targetRef: {name: one}}]",
        "EndpointSlice s6: ports: [{port: 80}], endpoints: [{addresses: ['2001:db8::1'], targetRef: {name: both}}]",
        "Pool p: service: {name: s, port: 80}",
    ]);
    assert_eq!(world.describe(), "default/p: [2001:db8::1]:80 Unspecified, 192.0.2.2:80 Unspecified");
}

#[test]
fn terminating_endpoints_serve_only_when_none_is_ready() {
    let mut world = compiled(&[
        "Service s: clusterIP: None",
        "EndpointSlice s1: endpoints: [{addresses: [192.0.2.1], conditions: {ready: false, serving: true, terminating: true}}]",
        "EndpointSlice s2: endpoints: [{addresses: [192.0.2.2], conditions: {ready: false, serving: false, terminating: true}}]",
        "EndpointSlice s3: endpoints: [{addresses: [192.0.2.3], conditions: {ready: false}}]",
        "Pool p: service: {name: s, port: 80}",
    ]);
    assert_eq!(world.describe(), "default/p: 192.0.2.1:80 Unspecified");
    world.apply(Change::Put(object("EndpointSlice s3: endpoints: [{addresses: [192.0.2.3]}]")));
    assert_eq!(world.describe(), "default/p: 192.0.2.3:80 Unspecified");
}

#[test]
fn a_bad_backend_costs_its_pool_nothing_else() {
    let mut world = compiled(&[
        "Pool p: ",
        "Pool theirs: ingressClassName: other",
        "Backend good: pool: p, url: 192.0.2.1",
        "Backend local: pool: p, url: '127.0.0.1:81'",
        "Backend named: pool: p, url: Gone.example",
        "Backend port: pool: p, url: 'a:99999'",
        "Backend theirs: pool: theirs, url: ''",
        "Route r: pool: theirs",
    ]);
    world.apply(Change::Resolved("gone.example".into(), Err("no such name".into())));
    insta::assert_snapshot!(world.describe(), @r"
    default/p: 192.0.2.1:80 Unspecified
    Backend default/local is LocalUpstream: spec.url: 127.0.0.1:81 is local to the proxy, and Brolly runs without --allow-local-upstreams
    Backend default/named is NameNotResolved: spec.url: cannot resolve Gone.example: no such name
    Backend default/port is Invalid: spec.url: the port must be from 1 to 65535
    Route default/r is PoolNotFound: spec.pool: Pool default/theirs belongs to the class other
    ");
}

#[test]
fn a_change_costs_what_it_touches() {
    let mut world = compiled(&[
        "Service s: ",
        "Pool p: service: {name: s, port: 80}",
        "Pool q: ",
        "Route a: pool: p",
        "Route b: pool: p",
    ]);
    for (change, expected) in [
        ("EndpointSlice s1: endpoints: [{addresses: [192.0.2.1]}]", (0, 1)),
        ("EndpointSlice s1: endpoints: [{addresses: [192.0.2.1], hostname: irrelevant}]", (0, 0)),
        ("EndpointSlice t1: endpoints: [{addresses: [192.0.2.1]}]", (0, 0)),
        ("Service t: ", (0, 0)),
        ("Route a: pool: q", (1, 0)),
        ("Pool q: strategy: Random", (0, 1)),
    ] {
        assert_eq!(world.apply(Change::Put(object(change))), expected, "{change}");
    }
}

#[test]
fn a_change_to_an_ingress_or_its_endpoints_costs_what_it_touches() {
    let [plain, other] = ["Ingress i: ingressClassName: brolly, SITE", "Ingress j: ingressClassName: brolly, SITE"];
    let mut world = compiled(&["Service s: ", plain, other]);
    for (change, expected) in [
        ("EndpointSlice s1: endpoints: [{addresses: [192.0.2.1]}]", (0, 2)),
        ("Ingress i: unrelated: x | ingressClassName: brolly, SITE", (0, 0)),
        ("Ingress i: ~use-regex: 'true' | ingressClassName: brolly, SITE", (2, 1)),
    ] {
        assert_eq!(world.apply(Change::Put(object(change))), expected, "{change}");
    }
}

const VERSIONS: [&str; 42] = [
    "IngressClass brolly: ingressclass.kubernetes.io/is-default-class: 'true' | ",
    "Ingress i: SITE",
    "Ingress i: ~auth-tls-secret: s | ingressClassName: brolly, SITE",
    "Ingress i: ~from-to-www-redirect: 'true', ~app-root: /a | ingressClassName: brolly, SITE",
    "Ingress i: ingressClassName: other, SITE",
    "Ingress j: ingressClassName: brolly, SITE",
    "Ingress j: ~canary: 'true', ~canary-weight: '5' | ingressClassName: brolly, SITE",
    "Ingress j: ingressClassName: brolly, rules: [{host: www.x, http: {paths: [{pathType: Prefix, backend: {}}]}}]",
    "Ingress k: ~canary: 'true' | SITE",
    "Ingress k: ingressClassName: brolly, defaultBackend: {resource: {apiGroup: brolly.dev, kind: Pool, name: p}}",
    "Ingress k: ingressClassName: brolly, rulez: []",
    "Route a: pool: p, listeners: [l], filters: [{mirror: {pool: q}}, {basicAuth: {secretName: s}}]",
    "Route b: filters: [{forwardAuth: {url: 'http://auth.example'}}, {respond: {}}], tls: {secretName: s}",
    "Listener l: address: ':1', tls: {clientCaSecret: {namespace: default, name: s}}",
    "Secret s: stringData: {auth: 'ann:{SHA}AAAAAAAAAAAAAAAAAAAAAAAAAAA='}",
    "Secret s: stringData: {auth: nonsense}",
    "Pool p: ",
    "Pool p: service: {name: s, port: 80}",
    "Pool p: ingressClassName: other",
    "Pool p: hashOn: {}",
    "Pool p: service: {name: s, port: 80}, defaultForService: true",
    "Pool p: service: {name: s, port: 80}, defaultForService: true, tls: {caSecretName: s}",
    "Pool q: service: {name: s, port: web}, defaultForService: true",
    "Service s: ports: [{port: 80, name: web}]",
    "Pool q: service: {name: t, port: 80}",
    "Pool q: service: {name: s, port: 80}, strategy: Random",
    "Backend b: pool: p, url: 192.0.2.9",
    "Backend b: pool: q, service: {name: s, port: 81}",
    "Backend b: pool: q, url: x, wait: 1",
    "Backend c: pool: p, service: {name: t, port: 80}, enabled: false",
    "Route a: pool: p",
    "Route a: pool: q, match: {hosts: [x, z]}",
    "Route a: pool: q, match: {path: {regex: '('}}",
    "Route b: pool: p, priority: 1",
    "Route b: pool: p, match: {hosts: [Z, x]}, timeout: soon",
    "Route b: pool: p, ingressClassName: other",
    "Service s: ports: [{port: 80}]",
    "Service s: ports: [{port: 81}]",
    "Service t: ",
    "EndpointSlice s1: ports: [{port: 1}], endpoints: [{addresses: [192.0.2.1]}]",
    "EndpointSlice s1: ports: [{port: 2}], endpoints: [{addresses: [192.0.2.2]}]",
    "EndpointSlice t1: endpoints: [{addresses: [192.0.2.3]}]",
];

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 600, ..Default::default() })]

    #[test]
    fn any_history_gives_the_same_result_as_compiling_its_end_afresh(
        history in prop::collection::vec((select(&VERSIONS[..]), prop::bool::weighted(0.8)), 1..30),
    ) {
        let (mut stepwise, mut end) = (World::new(), BTreeMap::new());
        for (version, exists) in history {
            let object = object(version);
            end.insert(object.id.clone(), exists.then(|| object.clone()));
            stepwise.apply(if exists { Change::Put(object) } else { Change::Remove(object.id) });
        }
        let mut afresh = World::new();
        afresh.apply(Change::Loaded(end.into_values().flatten().collect()));
        prop_assert_eq!(stepwise.routes, afresh.routes);
        prop_assert_eq!(stepwise.pools, afresh.pools);
        prop_assert_eq!(stepwise.verdicts, afresh.verdicts);
        prop_assert_eq!(stepwise.compiler.dependencies.hash, afresh.compiler.dependencies.hash);
    }
}
