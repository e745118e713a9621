use std::{collections::BTreeMap, path::Path, sync::Arc};

use proptest::{prelude::*, sample::select, test_runner::RngSeed};

use crate::{
    api::gateway::{Condition, ConditionType, Status},
    compile::{Compiled, Compiler, GatewaySettings, Settings, Verdict},
    object_key::Key,
    routing::HostOwners,
    snapshot::{ListenerConfig, RouteConfig, VirtualListener},
    source::{Change, ChangeSet, Id, Object, Objects, manifest::Manifest},
    upstream::config::PoolConfig,
};

/// What a compiler's edits add up to.
#[derive(Debug, Default, PartialEq)]
struct Outcome {
    routes: BTreeMap<Key, RouteConfig>,
    pools: BTreeMap<Key, PoolConfig>,
    sockets: BTreeMap<Key, ListenerConfig>,
    virtual_listeners: BTreeMap<Arc<str>, Vec<VirtualListener>>,
    verdicts: BTreeMap<Id, Verdict>,
    hash: u64,
}

struct World {
    objects: Objects,
    compiler: Compiler,
    outcome: Outcome,
}

impl World {
    fn new(shorts: &[&str]) -> Self {
        let gateway =
            GatewaySettings { in_cluster: true, shared_gateway: Some(Key::new("a", "shared")), ..Default::default() };
        let owners =
            HostOwners::new(&["shop.example.com=shop", "*.b.test=b", "a.b.test=a"].map(|it| it.parse().unwrap()));
        let compiler = Compiler::new(Settings { classes: Some(Vec::new()), gateway, owners, ..Settings::default() });
        let mut world = Self { objects: Objects::default(), compiler, outcome: Outcome::default() };
        world.apply(Change::Loaded(shorts.iter().map(|short| object(short)).collect()));
        world
    }

    /// Returns how many routes, pools and sockets were compiled anew.
    fn apply(&mut self, change: Change) -> [usize; 3] {
        fn set<K: Ord, V>(map: &mut BTreeMap<K, V>, edits: impl IntoIterator<Item = (K, Option<V>)>) {
            for (key, value) in edits {
                map.remove(&key);
                map.extend(value.map(|value| (key, value)));
            }
        }
        let (mut change_set, outcome) = (ChangeSet::default(), &mut self.outcome);
        self.objects.apply(change, &mut change_set);
        let Compiled { edits, changed_verdicts } = self.compiler.update(&self.objects, &change_set);
        let counts = [edits.routes.len(), edits.pools.len(), edits.listeners.len()];
        set(&mut outcome.routes, edits.routes);
        set(&mut outcome.pools, edits.pools);
        set(&mut outcome.sockets, edits.listeners);
        let virtual_listeners = edits.virtual_listeners.into_iter();
        set(
            &mut outcome.virtual_listeners,
            virtual_listeners.map(|(name, all)| (name, (!all.is_empty()).then_some(all))),
        );
        let verdicts = changed_verdicts.into_iter().map(|id| (id.clone(), self.compiler.verdict(&id, &self.objects)));
        set(&mut outcome.verdicts, verdicts);
        outcome.hash = edits.hash;
        counts
    }

    /// A line for each object, listener and parent, with the conditions that differ from those of a healthy one.
    fn statuses(&self) -> String {
        let unusual = |conditions: &[Condition]| {
            let is_usual = |it: &Condition| match it.kind {
                ConditionType::Conflicted => !it.status,
                kind => it.status && it.reason == kind.to_string(),
            };
            let unusual = conditions.iter().filter(|it| !is_usual(it));
            unusual
                .map(|it| format!(" {}{}={}", if it.status { "" } else { "!" }, it.kind, it.reason))
                .collect::<String>()
        };
        let mut lines = Vec::new();
        for (id, verdict) in &self.outcome.verdicts {
            match &verdict.gateway_status {
                Some(Status::Gateway { conditions, listeners, .. } | Status::ListenerSet { conditions, listeners }) => {
                    lines.push(format!("{id}{}", unusual(conditions)));
                    lines.extend(
                        listeners
                            .iter()
                            .map(|it| format!("  {} {}{}", it.name, it.attached_routes, unusual(&it.conditions))),
                    );
                }
                Some(Status::Route { parents }) => lines.extend(
                    parents.iter().map(|it| format!("{id} on {}{}", it.parent_ref.name, unusual(&it.conditions))),
                ),
                _ => {}
            }
        }
        lines.join("\n")
    }
}

/// From `Kind namespace/name: spec`, where the spec is the inside of a flow map. A Namespace has its labels instead.
fn object(short: &str) -> Object {
    let ((kind, name), rest) = short.split_once(": ").map(|(id, rest)| (id.split_once(' ').unwrap(), rest)).unwrap();
    let (namespace, name) = name.split_once('/').unwrap_or(("a", name));
    let abbreviations = [
        ("OURS", "gatewayClassName: c"),
        ("ALL", "namespaces: {from: All}"),
        ("BLUE", "namespaces: {from: Selector, selector: {matchLabels: {team: blue}}}"),
        ("WEB", "port: 80, protocol: HTTP"),
        ("RULES", "rules: [{backendRefs: [{name: s, namespace: a, port: 80}]}]"),
    ];
    let rest = abbreviations.iter().fold(rest.to_owned(), |text, (short, long)| text.replace(short, long));
    let (version, labels, body) = match kind {
        "Namespace" => ("v1", rest, String::new()),
        "Service" => ("v1", String::new(), format!("spec: {{{rest}}}")),
        "EndpointSlice" => ("discovery.k8s.io/v1", "kubernetes.io/service-name: s".into(), rest),
        _ => ("gateway.networking.k8s.io/v1", String::new(), format!("spec: {{{rest}}}")),
    };
    let metadata = format!("name: {name}, namespace: {namespace}, labels: {{{labels}}}");
    let yaml = format!("{{apiVersion: {version}, kind: {kind}, metadata: {{{metadata}}}, {body}}}");
    Manifest::read(Path::new("test"), yaml.as_bytes()).unwrap().objects().unwrap().remove(0)
}

const CLASS: &str = "GatewayClass c: controllerName: brolly.dev/gateway-controller";
const SERVICE: &str = "Service s: ports: [{port: 80}]";

#[test]
fn a_conflict_within_an_object_has_no_winner_and_otherwise_the_earlier_object_wins() {
    let world = World::new(&[
        CLASS,
        "Gateway g: OURS, allowedListeners: {BLUE}, listeners: [{name: x, WEB, hostname: x}, {name: y1, WEB, hostname: 'y'},
           {name: y2, WEB, hostname: 'y'}, {name: udp, port: 80, protocol: UDP}, {name: odd, port: 1, protocol: SCTP}]",
        "Namespace b: team: blue",
        "ListenerSet b/first: parentRef: {name: g, namespace: a},
           listeners: [{name: x, WEB, hostname: x}, {name: z, WEB, hostname: z}, {name: tcp, port: 80, protocol: TCP}]",
        "ListenerSet b/second: parentRef: {name: g, namespace: a}, listeners: [{name: z, WEB, hostname: z}]",
        "ListenerSet c/outsider: parentRef: {name: g, namespace: a}, listeners: [{name: w, WEB, hostname: w}]",
    ]);
    insta::assert_snapshot!(world.statuses(), @r"
    Gateway a/g Accepted=ListenersNotValid
      x 0
      y1 0 !Accepted=HostnameConflict !Programmed=HostnameConflict Conflicted=HostnameConflict
      y2 0 !Accepted=HostnameConflict !Programmed=HostnameConflict Conflicted=HostnameConflict
      udp 0
      odd 0 !Accepted=UnsupportedProtocol !Programmed=Invalid
    ListenerSet b/first Accepted=ListenersNotValid
      x 0 !Accepted=HostnameConflict !Programmed=HostnameConflict Conflicted=HostnameConflict
      z 0
      tcp 0 !Accepted=ProtocolConflict !Programmed=ProtocolConflict Conflicted=ProtocolConflict
    ListenerSet b/second !Accepted=ListenersNotValid !Programmed=ListenersNotValid
      z 0 !Accepted=HostnameConflict !Programmed=HostnameConflict Conflicted=HostnameConflict
    ListenerSet c/outsider !Accepted=NotAllowed !Programmed=NotAllowed
    ");
}

#[test]
fn a_route_attaches_only_where_it_is_allowed_and_also_while_a_secret_is_missing() {
    let world = World::new(&[
        CLASS,
        SERVICE,
        "GatewayClass other: controllerName: example.com/other",
        "Gateway theirs: gatewayClassName: other, listeners: [{name: web, WEB}]",
        "Gateway g: OURS, listeners: [{name: web, WEB, hostname: '*.x'},
           {name: tls, port: 443, protocol: HTTPS, tls: {certificateRefs: [{name: missing}]}, allowedRoutes: {ALL}}]",
        "HTTPRoute both: parentRefs: [{name: g}, {name: theirs}, {name: absent}], RULES",
        "HTTPRoute host: parentRefs: [{name: g, port: 80}], hostnames: [x], RULES",
        "HTTPRoute section: parentRefs: [{name: g, sectionName: web, port: 443}], RULES",
        "HTTPRoute b/foreign: parentRefs: [{name: g, namespace: a, sectionName: web}], RULES",
        "HTTPRoute malformed: parentRefs: [{name: g, port: 80}], rules: 5",
        "TCPRoute kind: parentRefs: [{name: g}], RULES",
    ]);
    insta::assert_snapshot!(world.statuses(), @r"
    Gateway a/g !ResolvedRefs=ListenersNotResolved
      web 1
      tls 1 !Programmed=Invalid !ResolvedRefs=InvalidCertificateRef
    HTTPRoute a/both on g
    HTTPRoute a/host on g !Accepted=NoMatchingListenerHostname
    HTTPRoute a/malformed on g !Accepted=Invalid
    HTTPRoute a/section on g !Accepted=NoMatchingParent
    HTTPRoute b/foreign on g !Accepted=NotAllowedByListeners !ResolvedRefs=RefNotPermitted
    TCPRoute a/kind on g !Accepted=NotAllowedByListeners
    ");
}

#[test]
fn the_shared_gateway_opens_no_port_for_a_listener_set() {
    let world = World::new(&[
        CLASS,
        "Gateway shared: OURS, allowedListeners: {ALL}, listeners: [{name: web, WEB}]",
        "ListenerSet b/l: parentRef: {name: shared, namespace: a},
           listeners: [{name: x, WEB, hostname: x}, {name: ssh, port: 22, protocol: TCP}]",
    ]);
    assert!(world.statuses().ends_with("  x 0\n  ssh 0 !Accepted=PortUnavailable !Programmed=Invalid"));
    assert!(world.outcome.sockets.is_empty());
}

#[test]
fn a_listener_set_cannot_take_the_host_of_another_namespace() {
    let world = World::new(&[
        CLASS,
        "Gateway g: OURS, allowedListeners: {ALL}, listeners: [{name: web, WEB}]",
        "ListenerSet b/l: parentRef: {name: g, namespace: a}, listeners: [{name: exact, WEB, hostname: shop.example.com},
           {name: wide, WEB, hostname: '*.com'}, {name: own, WEB, hostname: '*.b.test'},
           {name: free, WEB, hostname: '*.example.org'}, {name: free, WEB, hostname: x},
           {name: all, port: 81, protocol: HTTP}]",
    ]);
    insta::assert_snapshot!(world.statuses(), @r"
    Gateway a/g
      web 0
    ListenerSet b/l Accepted=ListenersNotValid
      exact 0 !Accepted=HostNotOwned !Programmed=Invalid
      wide 0 !Accepted=HostNotOwned !Programmed=Invalid
      own 0
      free 0
      free 0 !Accepted=Invalid !Programmed=Invalid
      all 0 !Accepted=HostNotOwned !Programmed=Invalid
    ");
}

#[test]
fn a_change_costs_what_it_touches() {
    let routes = ["HTTPRoute one: parentRefs: [{name: g}], RULES", "HTTPRoute two: parentRefs: [{name: g}], RULES"];
    let mut world =
        World::new(&[CLASS, SERVICE, "Gateway g: OURS, listeners: [{name: web, WEB}]", routes[0], routes[1]]);
    for (change, expected) in [
        ("HTTPRoute three: parentRefs: [{name: g}], RULES", [1, 0, 0]),
        ("EndpointSlice s1: ports: [{port: 80}], endpoints: [{addresses: [192.0.2.1]}]", [0, 1, 0]),
        ("Namespace a: team: blue", [0, 0, 0]),
        ("Gateway g: OURS, listeners: [{name: web, WEB}, {name: db, port: 5432, protocol: TCP}]", [0, 0, 1]),
    ] {
        assert_eq!(world.apply(Change::Put(object(change))), expected, "{change}");
    }
}

const VERSIONS: &[&str] = &[
    CLASS,
    CLASS,
    CLASS,
    "GatewayClass c: controllerName: example.com/other",
    "GatewayClass c: controllerName: brolly.dev/gateway-controller, parametersRef: {kind: K, name: k}",
    "Gateway g: OURS, allowedListeners: {ALL}, listeners: [{name: web, WEB, allowedRoutes: {ALL}}]",
    "Gateway g: OURS, allowedListeners: {BLUE}, listeners: [{name: web, WEB, hostname: x, allowedRoutes: {BLUE}}]",
    "Gateway g: OURS, listeners: [{name: web, port: 80, protocol: TCP, allowedRoutes: {ALL}}]",
    "Gateway g: OURS, listeners: 5",
    "Gateway shared: OURS, allowedListeners: {ALL}, listeners: [{name: web, WEB, allowedRoutes: {ALL}}]",
    "Gateway shared: OURS, listeners: [{name: web, port: 443, protocol: HTTPS, tls: {certificateRefs: [{name: k, namespace: b}]}}]",
    "ListenerSet b/l: parentRef: {name: g, namespace: a}, listeners: [{name: x, WEB, hostname: x}]",
    "ListenerSet b/l: parentRef: {name: shared, namespace: a}, listeners: [{name: x, WEB, hostname: x}]",
    "ListenerSet a/m: parentRef: {name: g}, listeners: [{name: x, WEB, hostname: x}]",
    "Namespace b: team: blue",
    "Namespace b: team: red",
    "ReferenceGrant a/r: from: [{group: gateway.networking.k8s.io, kind: HTTPRoute, namespace: b}], to: [{kind: Service}]",
    "ReferenceGrant b/r: from: [{group: gateway.networking.k8s.io, kind: Gateway, namespace: a}], to: [{kind: Secret}]",
    "HTTPRoute a/r: parentRefs: [{name: g}, {name: shared}], RULES",
    "HTTPRoute a/r: parentRefs: [{name: g}], hostnames: [z], RULES",
    "HTTPRoute a/r: parentRefs: [{name: g}], rules: 5",
    "HTTPRoute b/r: parentRefs: [{name: g, namespace: a}], RULES",
    "HTTPRoute b/r: parentRefs: [{kind: ListenerSet, name: l}], RULES",
    "GRPCRoute a/r: parentRefs: [{kind: ListenerSet, name: m}, {name: g}], RULES",
    "TCPRoute a/r: parentRefs: [{name: g}], RULES",
    "BackendTLSPolicy p: targetRefs: [{kind: Service, name: s}], validation: {hostname: s, wellKnownCACertificates: System}",
    SERVICE,
    SERVICE,
    "Service s: ports: [{port: 81}]",
    "EndpointSlice s1: ports: [{port: 1}], endpoints: [{addresses: [192.0.2.1]}]",
];

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 600, ..Default::default() })]

    #[test]
    fn any_history_gives_the_same_result_as_compiling_its_end_afresh(
        history in prop::collection::vec((select(VERSIONS), prop::bool::weighted(0.85)), 1..40),
    ) {
        let (mut stepwise, mut afresh, mut end) = (World::new(&[]), World::new(&[]), BTreeMap::new());
        for (version, exists) in history {
            let object = object(version);
            end.insert(object.id.clone(), exists.then(|| object.clone()));
            stepwise.apply(if exists { Change::Put(object) } else { Change::Remove(object.id) });
        }
        afresh.apply(Change::Loaded(end.into_values().flatten().collect()));
        prop_assert_eq!(stepwise.outcome, afresh.outcome);
    }
}
