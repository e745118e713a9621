//! Finds Brolly's pods in a cluster.
//!
//! The pod that is found receives the user's token. So pods are never searched by label across the cluster, where any
//! tenant could create one with Brolly's labels. Their namespace comes from cluster-scoped objects, or from the user.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, bail};
use futures_util::future::join_all;
use k8s_openapi::api::{
    core::v1::{Container, Pod},
    networking::v1::IngressClass,
    rbac::v1::ClusterRoleBinding,
};
use kube::{Api, Client, ResourceExt, api::ListParams};

use super::{Flags, describe, is_forbidden};

const CONTROLLER: &str = "brolly.dev/ingress-controller";
/// The chart sets this label on its IngressClass.
const NAMESPACE_LABEL: &str = "brolly.dev/controller-namespace";
/// The chart sets this label on its pods. The value is the name of the read-only ServiceAccount.
const VIEWER_LABEL: &str = "brolly.dev/viewer";
const RELEASE_LABEL: &str = "app.kubernetes.io/instance";
/// The chart value `nameOverride` changes the first, and manifests/install.yaml lacks the second.
const NAME_LABELS: [&str; 2] = ["app.kubernetes.io/name", "helm.sh/chart"];
const DEFAULT_NAMESPACE: &str = "brolly";
const DEFAULT_ADMIN_PORT: u16 = 9091;

#[derive(Clone)]
pub struct Installation {
    pub namespace: String,
    /// The name of the Helm release.
    pub name: String,
    /// Never empty. The pod that is best to connect to comes first: a ready one, and of those the newest.
    pub pods: Vec<Pod>,
}

/// Returns at least one installation, and only those that the flags select.
pub async fn find(client: &Client, flags: &Flags) -> anyhow::Result<Vec<Installation>> {
    let given = flags.namespace.as_deref().map(str::to_owned);
    let registered = match &flags.controller_namespace {
        Some(namespace) => BTreeSet::from([namespace.to_string()]),
        None => registered_namespaces(client).await?,
    };
    let is_guess = registered.is_empty();
    let namespaces: Vec<String> = match given {
        Some(given) if registered.contains(&given) => vec![given],
        given if is_guess => {
            [DEFAULT_NAMESPACE.into()].into_iter().chain(given.filter(|name| name != DEFAULT_NAMESPACE)).collect()
        }
        _ => registered.into_iter().collect(),
    };

    let lists = join_all(namespaces.iter().map(|namespace| in_namespace(client, namespace))).await;
    let (mut found, mut forbidden) = (Vec::new(), Vec::new());
    for (namespace, list) in namespaces.iter().zip(lists) {
        match list {
            Ok(_) if is_guess && !found.is_empty() => {}
            Ok(installations) => found.extend(installations),
            Err(error) if is_forbidden(&error) => forbidden.push(namespace.as_str()),
            Err(error) => return Err(describe(&error)),
        }
    }
    if found.is_empty() {
        let advice = "If Brolly runs in another namespace, pass --controller-namespace";
        match forbidden.join(", ") {
            none if none.is_empty() => bail!("found no pod of Brolly in namespace {}. {advice}", namespaces.join(", ")),
            forbidden => bail!(
                "cannot find Brolly's pods: you may not list pods in namespace {forbidden}. \
                 The chart's Role brolly-connect grants that. {advice}"
            ),
        }
    }

    let choices = names(&found);
    found.retain(|installation| flags.release.as_ref().is_none_or(|name| *name == installation.name));
    if found.is_empty() {
        bail!("--release matches no installation of Brolly; there is {choices}");
    }
    if let Some(name) = &flags.pod {
        let pods: Vec<_> = found.iter().flat_map(|installation| &installation.pods).map(Pod::name_any).collect();
        found.iter_mut().for_each(|installation| installation.pods.retain(|pod| pod.name_any() == *name));
        found.retain(|installation| !installation.pods.is_empty());
        if found.is_empty() {
            bail!("Brolly has no pod {name}; its pods are {}", pods.join(", "));
        }
    }
    Ok(found)
}

pub fn names(installations: &[Installation]) -> String {
    installations.iter().map(ToString::to_string).collect::<Vec<_>>().join(", and ")
}

/// The namespaces that Brolly's IngressClasses and ClusterRoleBindings name, as far as the user may list those.
async fn registered_namespaces(client: &Client) -> anyhow::Result<BTreeSet<String>> {
    let (classes, bindings) =
        (Api::<IngressClass>::all(client.clone()), Api::<ClusterRoleBinding>::all(client.clone()));
    let (all, from_charts) = (ListParams::default(), ListParams::default().labels(RELEASE_LABEL));
    let (classes, bindings) = tokio::join!(classes.list(&all), bindings.list(&from_charts));

    let classes = unless_forbidden(classes.map(|list| list.items))?.into_iter().filter_map(|class| {
        class.spec.as_ref()?.controller.as_ref().filter(|controller| *controller == CONTROLLER)?;
        class.labels().get(NAMESPACE_LABEL).or(class.annotations().get("meta.helm.sh/release-namespace")).cloned()
    });
    let bindings = unless_forbidden(bindings.map(|list| list.items))?.into_iter().filter(|binding| {
        let mut names = NAME_LABELS.iter().filter_map(|label| binding.labels().get(*label));
        binding.name_any().ends_with(":listen") && names.any(|name| name.starts_with("brolly"))
    });
    let subjects = bindings.flat_map(|binding| binding.subjects.unwrap_or_default());
    Ok(classes.chain(subjects.filter_map(|subject| subject.namespace)).collect())
}

fn unless_forbidden<T>(list: kube::Result<Vec<T>>) -> anyhow::Result<Vec<T>> {
    list.or_else(|error| if is_forbidden(&error) { Ok(Vec::new()) } else { Err(describe(&error)) })
}

pub async fn in_namespace(client: &Client, namespace: &str) -> kube::Result<Vec<Installation>> {
    let api = Api::<Pod>::namespaced(client.clone(), namespace);
    let mut pods = api.list(&ListParams::default().labels(RELEASE_LABEL)).await?.items;
    pods.retain(|pod| container(pod).is_some());
    pods.sort_by_key(|pod| (!is_running(pod), !is_ready(pod), std::cmp::Reverse(pod.creation_timestamp())));
    let mut releases = BTreeMap::<String, Vec<Pod>>::new();
    for pod in pods {
        releases.entry(pod.labels().get(RELEASE_LABEL).cloned().unwrap_or_default()).or_default().push(pod);
    }
    Ok(releases.into_iter().map(|(name, pods)| Installation { namespace: namespace.into(), name, pods }).collect())
}

fn container(pod: &Pod) -> Option<&Container> {
    let runs = |container: &Container| container.args.iter().flatten().next().is_some_and(|command| command == "run");
    pod.spec.as_ref()?.containers.iter().find(|container| container.name == "brolly" && runs(container))
}

fn is_running(pod: &Pod) -> bool {
    let containers = pod.status.iter().flat_map(|status| status.container_statuses.iter().flatten());
    let mut states = containers.filter(|status| status.name == "brolly").filter_map(|status| status.state.as_ref());
    pod.metadata.deletion_timestamp.is_none() && states.any(|state| state.running.is_some())
}

fn is_ready(pod: &Pod) -> bool {
    let mut conditions = pod.status.iter().flat_map(|status| status.conditions.iter().flatten());
    conditions.any(|condition| condition.type_ == "Ready" && condition.status == "True")
}

impl Installation {
    /// The container's arguments, starting with `run`.
    pub fn args(&self) -> &[String] {
        container(&self.pods[0]).and_then(|container| container.args.as_deref()).unwrap_or_default()
    }

    /// The container's environment variables that have a literal value.
    pub fn env(&self) -> impl Iterator<Item = (&str, &str)> {
        let variables = container(&self.pods[0]).into_iter().flat_map(|container| container.env.iter().flatten());
        variables.filter_map(|variable| Some((variable.name.as_str(), variable.value.as_deref()?)))
    }

    /// The names of the pods that a port can be forwarded to, best first. There is at least one.
    pub(super) fn running_pods(&self) -> anyhow::Result<Vec<String>> {
        let names: Vec<_> = self.pods.iter().filter(|pod| is_running(pod)).map(Pod::name_any).collect();
        if names.is_empty() {
            let (pod, namespace) = (self.pods[0].name_any(), &self.namespace);
            bail!("no pod of Brolly is running; see: kubectl describe pod {pod} --namespace {namespace}");
        }
        Ok(names)
    }

    pub(super) fn admin_port(&self) -> anyhow::Result<u16> {
        match self.setting("--admin", "BROLLY_ADMIN") {
            None => Ok(DEFAULT_ADMIN_PORT),
            Some("off") => bail!("the admin port of {self} is off; set the chart value admin.enabled=true"),
            Some(address) => address
                .rsplit(':')
                .next()
                .and_then(|port| port.parse().ok())
                .with_context(|| format!("the --admin address of {self} has no port")),
        }
    }

    /// The name of the chart's read-only ServiceAccount.
    pub(super) fn viewer(&self) -> Option<&str> {
        self.pods.iter().find_map(|pod| pod.labels().get(VIEWER_LABEL)).map(String::as_str)
    }

    /// The chart's Role that allows listing the pods and forwarding their ports.
    pub(super) fn connect_role(&self) -> Option<String> {
        Some(format!("{}-connect", self.viewer()?.strip_suffix("-viewer")?))
    }

    fn setting(&self, flag: &str, variable: &str) -> Option<&str> {
        let args = self.args();
        let from_args = args.iter().enumerate().find_map(|(at, arg)| match arg.strip_prefix(flag)? {
            "" => args.get(at + 1).map(String::as_str),
            rest => rest.strip_prefix('='),
        });
        from_args.or_else(|| self.env().find(|(name, _)| *name == variable).map(|(_, value)| value))
    }
}

impl std::fmt::Display for Installation {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "release {} in namespace {}", self.name, self.namespace)
    }
}
