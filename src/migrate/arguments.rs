//! The command line of ingress-nginx's controller.

use std::collections::BTreeMap;

use serde_json::Value;

use super::{
    inventory::{elements, text},
    report::{Report, Section},
};
use crate::{api::ObjectName, object_key::Key};

/// The flags that the values or the report take into account elsewhere.
const TRANSLATED: &str = "configmap controller-class default-backend-service default-ssl-certificate \
    enable-ssl-passthrough http-port https-port ingress-class ingress-class-by-name publish-service \
    publish-status-address shutdown-grace-period tcp-services-configmap udp-services-configmap \
    watch-ingress-without-class watch-namespace";

/// The flags about ingress-nginx's own process, which have no effect on traffic.
const INTERNAL: &str = "alsologtostderr apiserver-host bucket-factor certificate-authority deep-inspect \
    default-server-port disable-full-test disable-leader-election disable-sync-events dynamic-configuration-retries \
    election-id election-ttl enable-annotation-validation exclude-socket-metrics health-check-path \
    health-check-timeout healthz-host healthz-port internal-logger-address kubeconfig length-buckets logtostderr \
    max-buckets metrics-per-host metrics-per-undefined-host monitor-max-batch-size post-shutdown-grace-period \
    profiler-address profiler-port profiling report-status-classes size-buckets ssl-passthrough-proxy-port status-port \
    status-update-interval stream-port sync-period sync-rate-limit time-buckets update-status \
    update-status-on-shutdown v validating-webhook-certificate validating-webhook-key";

/// The flags by name, without dashes. A boolean flag without a value is "true".
pub struct Arguments(BTreeMap<String, String>);

impl Arguments {
    /// Expands `$(VARIABLE)` from the container's environment, as the kubelet does.
    pub fn of(container: &Value, namespace: &str) -> Self {
        let variables = elements(&container["env"]).filter_map(|variable| {
            let is_namespace = variable["valueFrom"]["fieldRef"]["fieldPath"] == "metadata.namespace";
            let value = if is_namespace { Some(namespace.into()) } else { text(&variable["value"]) };
            Some((format!("$({})", variable["name"].as_str()?), value?))
        });
        let expand = |word: String| variables.clone().fold(word, |word, (name, value)| word.replace(&name, &value));
        let words = elements(&container["command"]).chain(elements(&container["args"])).filter_map(text);
        let (mut words, mut flags) = (words.map(expand).peekable(), BTreeMap::new());
        while let Some(word) = words.next() {
            if let Some(flag) =
                word.strip_prefix('-').map(|flag| flag.trim_start_matches('-')).filter(|it| !it.is_empty())
            {
                let (name, value) = match flag.split_once('=') {
                    Some((name, value)) => (name, value.to_owned()),
                    None => (flag, words.next_if(|next| !is_flag_or_program(next)).unwrap_or("true".into())),
                };
                flags.insert(name.to_owned(), value);
            }
        }
        Self(flags)
    }

    /// `None` if the flag is absent or empty.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    pub fn is_on(&self, name: &str) -> bool {
        self.get(name).is_some_and(is_true)
    }

    /// A flag whose value is `NAMESPACE/NAME`. [`Self::report_unsupported`] reports a malformed one.
    pub fn object(&self, name: &str) -> Option<Key> {
        object_key(self.get(name)?)
    }

    pub fn report_unsupported(&self, report: &mut Report) {
        let is_in = |list: &str, name: &str| list.split(' ').any(|listed| listed == name);
        for (name, value) in self.0.iter().filter(|(name, value)| !value.is_empty() && !is_in(INTERNAL, name)) {
            let (section, note) = match name.as_str() {
                "configmap"
                | "default-backend-service"
                | "default-ssl-certificate"
                | "tcp-services-configmap"
                | "udp-services-configmap"
                    if object_key(value).is_none() =>
                {
                    (Section::Blocks, "its value is not NAMESPACE/NAME, so the values leave it out")
                }
                "watch-namespace" | "ingress-class" if value.parse::<ObjectName>().is_err() => {
                    (Section::Blocks, "its value is not a valid name, so the values leave it out")
                }
                _ if is_in(TRANSLATED, name) || value == "false" => continue,
                "annotations-prefix" if value == "nginx.ingress.kubernetes.io" => continue,
                "annotations-prefix" => (
                    Section::Blocks,
                    "Brolly reads only annotations that start with nginx.ingress.kubernetes.io/; add them with that prefix",
                ),
                "watch-namespace-selector" => (
                    Section::Blocks,
                    "Brolly cannot select namespaces by label, and would serve all of them; list them in the value namespaces",
                ),
                "disable-catch-all" => (Section::Differs, "Brolly serves rules without a host, and default backends"),
                "disable-svc-external-name" => (Section::Differs, "Brolly serves ExternalName Services"),
                "enable-metrics" => {
                    (Section::Differs, "Brolly's metrics have other names; update dashboards and alerts")
                }
                "enable-ssl-chain-completion" => {
                    (Section::Differs, "Brolly does not download intermediate certificates; put them in tls.crt")
                }
                "enable-topology-aware-routing" => {
                    (Section::Differs, "set the value zoneAwareRouting to true, or Brolly balances across all zones")
                }
                "report-node-internal-ip-address" => {
                    (Section::Differs, "Brolly publishes the address of its Service, or the value publishAddress")
                }
                "validating-webhook" => {
                    (Section::Differs, "Brolly has no admission webhook; it reports a bad Ingress in Events")
                }
                _ if name.starts_with("maxmind-") => (Section::Differs, "Brolly has no GeoIP database"),
                _ => (Section::Differs, "Brolly has no equivalent of this flag"),
            };
            // Never the value, which may be a licence key.
            report.add(section, format_args!("--{name}"), note);
        }
    }
}

fn is_flag_or_program(word: &str) -> bool {
    word.starts_with('-') || word == "/nginx-ingress-controller"
}

/// As Go's `strconv.ParseBool` reads it.
pub fn is_true(text: &str) -> bool {
    matches!(text.trim(), "true" | "True" | "TRUE" | "t" | "T" | "1")
}

pub fn object_key(text: &str) -> Option<Key> {
    let (namespace, name) = text.trim().split_once('/')?;
    Some(Key::new(&namespace.parse::<ObjectName>().ok()?, &name.parse::<ObjectName>().ok()?))
}
