//! Translates how clients reach ingress-nginx: its Service, its host ports, and its TCP and UDP ports.

use serde_json::{Map, Value, json};

use super::{
    Installation, Inventory,
    inventory::{elements, text_entries},
    report::{Report, Section},
    values::{config_map, set},
};
use crate::{compile::stream_entry_is_valid, object_key::Key, snapshot::ListenerProtocol};

/// Parts of the names of annotations that tools write, and that are no configuration.
const BOOKKEEPING: [&str; 9] = [
    "meta.helm.sh/",
    "kubectl.kubernetes.io/",
    "argocd.argoproj.io/",
    "field.cattle.io/",
    "cloud.google.com/neg",
    "ip-allocated-from-pool",
    "service.kubernetes.io/backend-service",
    "service.kubernetes.io/firewall-rule",
    "service.kubernetes.io/healthcheck",
];
/// Parts of the names, in lower case, of annotations that claim an address, a DNS name or an existing load balancer.
/// Two Services cannot share those, and a copy could take the traffic away from ingress-nginx.
const IDENTITY: [&str; 22] = [
    "external-dns.",
    "loadbalancerip",
    "lb-ipam-ips",
    "lbipam.cilium.io/ips",
    "eip-allocations",
    "-addresses",
    "load-balancer-ip",
    "loadbalancer-ip",
    "load-balancer-name",
    "loadbalancer-name",
    "load-balancer-id",
    "loadbalancer-id",
    "load-balancer-address",
    "loadbalancer-hostname",
    "hetzner.cloud/name",
    "hetzner.cloud/hostname",
    "azure-pip-name",
    "azure-pls-name",
    "dns-label-name",
    "reserved-ip",
    "elb.id",
    "forwarding-rule",
];

pub struct Exposure<'a> {
    installation: &'a Installation,
    inventory: &'a Inventory,
    /// The Services that send HTTP or HTTPS to the controller, the main one first.
    services: Vec<(&'a Key, &'a Value)>,
    /// The container's ports for HTTP and for HTTPS.
    web_ports: [u64; 2],
}

impl<'a> Exposure<'a> {
    pub fn find(installation: &'a Installation, inventory: &'a Inventory) -> Self {
        let port = |flag, default| installation.arguments.get(flag).and_then(|it| it.parse().ok()).unwrap_or(default);
        let web_ports = [port("http-port", 80), port("https-port", 443)];
        let mut exposure = Self { installation, inventory, services: Vec::new(), web_ports };
        let own = inventory.of_kind("Service").filter(|(key, service)| {
            key.namespace() == installation.key.namespace()
                && selects(service, &installation.workload)
                && web_ports.iter().any(|port| exposure.ports_to(service, *port, "TCP").next().is_some())
        });
        let (mut services, published) = (own.collect::<Vec<_>>(), installation.arguments.object("publish-service"));
        services.sort_by_key(|(key, service)| {
            (Some(*key) != published.as_ref(), service["spec"]["type"] != "LoadBalancer")
        });
        exposure.services = services;
        exposure
    }

    pub fn translate(&self, values: &mut Map<String, Value>, report: &mut Report) {
        let service = match self.services.first() {
            Some((key, service)) => self.service(key, service, report),
            // The chart's default is a public load balancer.
            None => {
                let section = if self.inventory.is_cluster() { Section::Differs } else { Section::NotChecked };
                report.add(section, "Service", "none was found for the controller, so Brolly's has the type ClusterIP");
                json!({"type": "ClusterIP"})
            }
        };
        values.insert("service".into(), service);
        for (key, _) in self.services.iter().skip(1) {
            let advice = "the chart creates one Service; copy this one, with a selector for Brolly's pods";
            report.add(Section::Later, format_args!("Service {key}"), advice);
        }

        let mut host_ports: Vec<_> = (["http", "https"].into_iter().zip(self.web_ports))
            .filter_map(|(name, port)| Some(format!("hostPorts.{name}={}", self.host_port(port, "TCP")?)))
            .collect();
        for (key, protocol) in self.installation.stream_config_maps() {
            let name = if protocol == ListenerProtocol::Tcp { "tcp" } else { "udp" };
            let (entries, uses_host_ports) = self.streams(&key, protocol, report);
            set(values, name, entries.into());
            host_ports.extend(uses_host_ports.then(|| format!("hostPorts.{name}=true")));
        }
        if !host_ports.is_empty() {
            let flags = host_ports.join(",");
            let advice = format!(
                "two pods cannot share a node's port; when ingress-nginx has left the nodes, upgrade with --set {flags}"
            );
            report.add(Section::Later, "Host ports", advice);
        }
    }

    fn service(&self, key: &Key, service: &Value, report: &mut Report) -> Value {
        let (spec, subject, mut values) = (&service["spec"], format!("Service {key}"), Map::new());
        let kind = spec["type"].as_str().filter(|kind| ["LoadBalancer", "NodePort"].contains(kind));
        values.insert("type".into(), kind.unwrap_or("ClusterIP").into());
        if kind.is_some() {
            let policy = if spec["externalTrafficPolicy"] == "Local" { "Local" } else { "Cluster" };
            values.insert("externalTrafficPolicy".into(), policy.into());
        }

        let mut annotations = text_entries(&service["metadata"]["annotations"]);
        let is_any = |parts: &[&str], name: &str| parts.iter().any(|part| name.to_ascii_lowercase().contains(part));
        annotations.retain(|name, _| !is_any(&BOOKKEEPING, name));
        let claims =
            annotations.extract_if(.., |name, _| is_any(&IDENTITY, name) && !name.ends_with("ip-address-type"));
        let fields = ["loadBalancerIP", "externalIPs"].into_iter().filter(|field| !spec[field].is_null());
        for name in claims.map(|(name, _)| name).chain(fields.map(String::from)) {
            let advice = format!("{name} is not copied, because two Services cannot share an address or a name");
            report.add(Section::Later, &subject, advice);
        }
        set(&mut values, "annotations", json!(annotations));
        for name in ["loadBalancerClass", "loadBalancerSourceRanges"] {
            set(&mut values, name, spec[name].clone());
        }
        set(&mut values, "ipFamilyPolicy", json!(spec.get("ipFamilyPolicy").filter(|policy| *policy != "SingleStack")));

        let [to_http, to_https] = self.web_ports.map(|port| self.ports_to(service, port, "TCP").collect::<Vec<_>>());
        let is_https = |port: &&Value| port["name"] == "https" || port["port"] == 443;
        // A load balancer that terminates TLS sends the port 443 to the controller's HTTP port.
        let offloaded = to_http.iter().copied().find(is_https).filter(|_| to_https.is_empty());
        let http = to_http.iter().copied().find(|port| offloaded.is_none_or(|other| other != *port));
        let https = to_https.first().copied().or(offloaded);
        set(&mut values, "targetPorts", json!(offloaded.map(|_| json!({"https": "http"}))));
        let (mut ports, mut node_ports) = (Map::new(), Vec::new());
        for (name, port, default) in [("http", http, 80), ("https", https, 443)] {
            let Some(port) = port else {
                report.add(
                    Section::Differs,
                    &subject,
                    format_args!("it has no port for {name}, but Brolly's Service has {default}"),
                );
                continue;
            };
            set(&mut ports, name, json!(port["port"].as_u64().filter(|number| *number != default)));
            node_ports.extend(port["nodePort"].as_u64().map(|number| format!("service.nodePorts.{name}={number}")));
        }
        set(&mut values, "ports", ports.into());
        if kind == Some("NodePort") && !node_ports.is_empty() {
            let advice = format!("to reuse its node ports, delete it and upgrade with --set {}", node_ports.join(","));
            report.add(Section::Later, &subject, advice);
        }
        values.into()
    }

    /// The entries of a TCP or UDP services ConfigMap, keyed by the port that clients use. Also returns whether any of
    /// them is a host port. Invalid entries are left out here, and reported by the compiler.
    fn streams(&self, key: &Key, protocol: ListenerProtocol, report: &mut Report) -> (Map<String, Value>, bool) {
        let name = if protocol == ListenerProtocol::Tcp { "TCP" } else { "UDP" };
        let (mut entries, mut uses_host_ports) = (Map::new(), false);
        for (port, value) in config_map(key, self.inventory, report) {
            let Some(number) = port.parse().ok().filter(|_| stream_entry_is_valid(&port, &value, protocol)) else {
                continue;
            };
            let host_port = self.host_port(number, name);
            uses_host_ports |= host_port.is_some();
            let public = match self.services.first() {
                Some((_, service)) => self.ports_to(service, number, name).find_map(|port| port["port"].as_u64()),
                None => Some(number),
            };
            match public.or(host_port) {
                Some(public) => drop(entries.insert(public.to_string(), value.trim().into())),
                // The chart would add the port to the load balancer.
                None => {
                    let finding =
                        format!("{name} port {port} is left out, because the controller's Service does not expose it");
                    report.add(Section::Differs, format_args!("ConfigMap {key}"), finding);
                }
            }
        }
        (entries, uses_host_ports)
    }

    /// The ports of a Service that lead to this port of the container.
    fn ports_to<'s>(&'s self, service: &'s Value, number: u64, protocol: &'s str) -> impl Iterator<Item = &'s Value> {
        elements(&service["spec"]["ports"]).filter(move |port| {
            let target = port.get("targetPort").unwrap_or(&port["port"]);
            let is_named = || self.container_port(number, protocol).is_some_and(|own| own["name"] == *target);
            has_protocol(port, protocol) && (*target == number || is_named())
        })
    }

    fn container_port(&self, number: u64, protocol: &str) -> Option<&Value> {
        elements(&self.installation.container["ports"])
            .find(|it| it["containerPort"] == number && has_protocol(it, protocol))
    }

    /// The port of the node that leads to this port of the container.
    fn host_port(&self, number: u64, protocol: &str) -> Option<u64> {
        if self.installation.pod_spec()["hostNetwork"] == true {
            return Some(number);
        }
        self.container_port(number, protocol)?["hostPort"].as_u64()
    }
}

fn has_protocol(port: &Value, protocol: &str) -> bool {
    port["protocol"].as_str().unwrap_or("TCP") == protocol
}

/// Whether the Service's selector matches the workload's pods.
pub fn selects(service: &Value, workload: &Value) -> bool {
    let (selector, labels) =
        (text_entries(&service["spec"]["selector"]), &workload["spec"]["template"]["metadata"]["labels"]);
    let labels = text_entries(labels);
    !selector.is_empty() && selector.iter().all(|(name, value)| labels.get(name) == Some(value))
}
