use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use serde_json::{Value, json};

use super::*;
use crate::{
    compile::{Compiler, StreamSettings},
    source::{Change, ChangeSet, manifest},
};

/// Everything that the edits so far add up to.
#[derive(Debug, Default, PartialEq)]
struct Configuration {
    listeners: BTreeMap<Key, ListenerConfig>,
    routes: BTreeMap<Key, RouteConfig>,
    pools: BTreeMap<Key, PoolConfig>,
    hash: u64,
}

fn apply<T>(map: &mut BTreeMap<Key, T>, edits: Vec<(Key, Option<T>)>) {
    for (key, value) in edits {
        map.remove(&key);
        map.extend(value.map(|value| (key, value)));
    }
}

fn compile_in_turn(states: &[Vec<Object>]) -> Configuration {
    let config_maps =
        [ListenerProtocol::Tcp, ListenerProtocol::Udp].map(|it| (Key::new("default", "ports"), it)).into();
    let mut compiler =
        Compiler::new(Settings::default().with_streams(StreamSettings { config_maps, ..Default::default() }));
    let (mut objects, mut configuration) = (Objects::default(), Configuration::default());
    for state in states {
        let mut change_set = ChangeSet::default();
        objects.apply(Change::Loaded(state.clone()), &mut change_set);
        let edits = compiler.update(&objects, &change_set).edits;
        apply(&mut configuration.listeners, edits.listeners);
        apply(&mut configuration.routes, edits.routes);
        apply(&mut configuration.pools, edits.pools);
        configuration.hash = edits.hash;
    }
    configuration
}

/// Each choice selects one version of one object, or leaves the object out.
fn state([entries, service, slice]: [usize; 3]) -> Vec<Object> {
    let data = [
        json!({"1": "default/a:7", "2": "default/a:7::PROXY"}),
        json!({"1": "default/a:7", "01": "default/b:7", "2": "bad"}),
        json!({"2": "default/b:7:PROXY"}),
    ];
    let ports = |protocol| json!([{"name": "p", "port": 7, "protocol": protocol}]);
    let metadata = |name| json!({"name": name, "labels": {"kubernetes.io/service-name": "a"}});
    let all: [Option<Value>; 3] = [
        data.get(entries).map(|data| json!({"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata("ports"), "data": data})),
        ["TCP", "UDP"].get(service).map(|it| {
            json!({"apiVersion": "v1", "kind": "Service", "metadata": metadata("a"), "spec": {"ports": ports(it)}})
        }),
        [("10.0.0.1", "TCP"), ("10.0.0.2", "TCP"), ("10.0.0.1", "UDP")].get(slice).map(|(ip, protocol)| {
            json!({
                "apiVersion": "discovery.k8s.io/v1", "kind": "EndpointSlice", "metadata": metadata("a"),
                "ports": ports(protocol), "endpoints": [{"addresses": [ip]}],
            })
        }),
    ];
    all.into_iter().flatten().map(|value| manifest::object(value).unwrap().unwrap()).collect()
}

#[test]
fn each_protocol_uses_its_own_ports_of_the_service() {
    let pools = compile_in_turn(&[state([0, 1, 2])]).pools;
    let endpoints = pools.iter().map(|(key, pool)| (key.name(), pool.backends[0].endpoints.len()));
    assert_eq!(Vec::from_iter(endpoints), [("tcp:1", 0), ("tcp:2", 0), ("udp:1", 1), ("udp:2", 1)]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn any_history_compiles_to_the_same_as_a_fresh_start(choices in vec([0..4_usize, 0..3_usize, 0..4_usize], 1..8)) {
        let states: Vec<_> = choices.into_iter().map(state).collect();
        prop_assert_eq!(compile_in_turn(&states), compile_in_turn(&states[states.len() - 1..]));
    }
}
