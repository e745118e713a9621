//! Reads pods with the user's own permissions, to say why a pod is not ready or which ports it has.

use std::{collections::HashMap, time::Duration};

use futures_util::future::join_all;
use k8s_openapi::api::core::v1::{ContainerStatus, Pod, Service};
use kube::{Api, Client, api::ListParams};

use super::{
    cause::{Cause, PodLookup},
    text::{count, first_few},
};

const TIMEOUT: Duration = Duration::from_secs(1);
const MAX_SERVICES: usize = 30;
const MAX_PODS: u32 = 200;

/// A Service's selector, and the pods that it selects.
struct Selected {
    selector: String,
    pods: Vec<Pod>,
}

/// Makes the causes that are about pods more exact. Returns a note if some pods could not be read.
pub async fn inspect(client: &Client, causes: Vec<&mut Cause>) -> Option<String> {
    let mut services = Vec::new();
    for service in causes.iter().filter_map(|cause| cause.pods.as_ref().map(service_of)) {
        services.extend((services.len() < MAX_SERVICES && !services.contains(&service)).then_some(service));
    }
    let read = join_all(services.iter().map(|(namespace, name)| select(client, namespace, name))).await;
    let read: HashMap<_, _> = services.into_iter().zip(read).collect();
    let mut note = None;
    for cause in causes {
        let Some(lookup) = cause.pods.clone() else { continue };
        match read.get(&service_of(&lookup)) {
            Some(Ok(selected)) => {
                cause.pods = None;
                selected.iter().for_each(|selected| refine(cause, &lookup, selected));
            }
            Some(Err(why)) => {
                note = Some(format!("could not read the pods in the namespace {}: {why}", lookup.namespace))
            }
            None => {}
        }
    }
    note
}

/// For when no test connection can be made: warns if a pod declares ports, but not the one that Brolly connects to.
pub async fn check_ports(client: &Client, lookups: &[PodLookup]) -> Vec<Cause> {
    let checks = lookups.iter().take(MAX_SERVICES).map(|lookup| async move {
        let selected = select(client, &lookup.namespace, &lookup.service).await.ok()??;
        let (message, advice) = wrong_port(lookup, &selected.pods)?;
        Some(Cause::warning("WrongTargetPort", message, advice))
    });
    join_all(checks).await.into_iter().flatten().collect()
}

fn service_of(lookup: &PodLookup) -> (String, String) {
    (lookup.namespace.clone(), lookup.service.clone())
}

/// `None` for a Service without a selector.
async fn select(client: &Client, namespace: &str, name: &str) -> Result<Option<Selected>, String> {
    let read = async {
        let service = Api::<Service>::namespaced(client.clone(), namespace).get(name).await?;
        let labels = service.spec.and_then(|spec| spec.selector).unwrap_or_default();
        let selector = Vec::from_iter(labels.iter().map(|(name, value)| format!("{name}={value}"))).join(",");
        if selector.is_empty() {
            return Ok(None);
        }
        let params = ListParams::default().labels(&selector).limit(MAX_PODS);
        let mut pods = Api::<Pod>::namespaced(client.clone(), namespace).list(&params).await?.items;
        pods.retain(|pod| pod.metadata.deletion_timestamp.is_none());
        Ok(Some(Selected { selector, pods }))
    };
    match tokio::time::timeout(TIMEOUT, read).await {
        Ok(Err(kube::Error::Api(status))) => Err(status.message),
        Ok(result) => result.map_err(|error: kube::Error| error.to_string()),
        Err(_) => Err(format!("no answer within {TIMEOUT:?}")),
    }
}

fn refine(cause: &mut Cause, lookup: &PodLookup, Selected { selector, pods }: &Selected) {
    let mut named = pods.iter().filter(|pod| lookup.names.is_empty() || lookup.names.iter().any(|it| it == name(pod)));
    let (reason, detail, advice) = if cause.reason == "WrongTargetPort" {
        let Some(ports) = named.next().map(ports) else { return };
        ("WrongTargetPort", format!("The pods declare {}", describe_ports(&ports)), cause.advice.clone())
    } else if let Some(found) = named.filter_map(|pod| trouble(pod, &lookup.namespace)).min_by_key(|it| it.0) {
        found
    } else if let Some((message, advice)) = wrong_port(lookup, pods) {
        ("WrongTargetPort", format!("T{}", &message[1..]), advice)
    } else if pods.is_empty() && lookup.names.is_empty() {
        let advice = format!(
            "Correct the selector, or scale the workload up. To compare: kubectl get pods -n {} --show-labels",
            lookup.namespace
        );
        ("NoPods", format!("Its selector {selector} matches no pod"), advice)
    } else {
        return;
    };
    *cause = Cause::new(cause.severity, reason, format_args!("{}. {detail}", cause.message), advice);
}

/// The reason, a sentence and the advice, for a pod that does not run as it should.
fn trouble(pod: &Pod, namespace: &str) -> Option<(&'static str, String, String)> {
    let (status, name) = (pod.status.as_ref()?, name(pod));
    let describe = format!("kubectl describe pod -n {namespace} {name}");
    let containers = || status.init_container_statuses.iter().chain(&status.container_statuses).flatten();
    if let Some(container) = containers().find(|container| is_crashing(container)) {
        let states = [&container.state, &container.last_state];
        let ended = states.into_iter().find_map(|state| state.as_ref()?.terminated.as_ref());
        let how = ended.map(|it| format!(" with code {} ({})", it.exit_code, it.reason.as_deref().unwrap_or("Error")));
        let detail = format!(
            "Pod {name} is crash-looping (CrashLoopBackOff): its container {} exited{}, after {}",
            container.name,
            how.unwrap_or_default(),
            count(container.restart_count.max(0) as u64, "restart")
        );
        let advice = format!("Read why it exits: kubectl logs -n {namespace} {name} -c {} --previous", container.name);
        return Some(("CrashLoopBackOff", detail, advice));
    }
    let waiting = containers().find_map(|it| Some((&it.name, it.state.as_ref()?.waiting.as_ref()?)));
    let conditions = || status.conditions.iter().flatten().filter(|condition| condition.status == "False");
    let with = |message: &Option<String>| message.as_ref().map(|text| format!(": {text}")).unwrap_or_default();
    if let Some(condition) = conditions().find(|condition| condition.type_ == "PodScheduled") {
        let detail = format!("Pod {name} cannot be scheduled{}", with(&condition.message));
        Some(("PodNotScheduled", detail, format!("Free a node for it, or change what it asks for: {describe}")))
    } else if let Some((container, waiting)) = waiting {
        let reason = waiting.reason.as_deref().unwrap_or("Waiting");
        let detail =
            format!("The container {container} of pod {name} has not started ({reason}){}", with(&waiting.message));
        Some(("PodNotStarted", detail, format!("Read the pod's Events: {describe}")))
    } else {
        let container =
            containers().find(|it| !it.ready && it.state.as_ref().is_some_and(|it| it.running.is_some()))?;
        let detail =
            format!("The container {} of pod {name} runs, but has not passed its readiness probe", container.name);
        Some(("ReadinessProbeFails", detail, format!("Read the probe's result in the pod's Events: {describe}")))
    }
}

/// Between two waits in CrashLoopBackOff, the container is briefly running or terminated.
fn is_crashing(container: &ContainerStatus) -> bool {
    let Some(state) = &container.state else { return false };
    state.waiting.as_ref().is_some_and(|waiting| waiting.reason.as_deref() == Some("CrashLoopBackOff"))
        || (!container.ready
            && container.restart_count > 0
            && (state.terminated.is_some() || container.restart_count > 1))
}

/// The message and the advice, if the pods declare ports and the one that Brolly connects to is not among them.
fn wrong_port(PodLookup { namespace, service, names, port }: &PodLookup, pods: &[Pod]) -> Option<(String, String)> {
    let (port, pod) = ((*port)?, pods.iter().find(|pod| names.iter().any(|it| it == name(pod)))?);
    let ports = ports(pod);
    let (first, _) = ports.first().filter(|_| ports.iter().all(|(number, _)| *number != i32::from(port)))?;
    let message = format!(
        "the targetPort of Service {namespace}/{service} is {port}, but pod {} declares {}",
        name(pod),
        describe_ports(&ports)
    );
    Some((message, format!("Set the Service's targetPort to the port that the container listens on, such as {first}.")))
}

fn ports(pod: &Pod) -> Vec<(i32, Option<&str>)> {
    let all = pod.spec.iter().flat_map(|spec| &spec.containers).flat_map(|container| container.ports.iter().flatten());
    all.map(|port| (port.container_port, port.name.as_deref())).collect()
}

fn describe_ports(ports: &[(i32, Option<&str>)]) -> String {
    let each = ports.iter().map(|(number, name)| name.map_or(number.to_string(), |name| format!("{number} ({name})")));
    match ports.len() {
        0 => "no ports".into(),
        count => format!("the port{} {}", if count == 1 { "" } else { "s" }, first_few(&Vec::from_iter(each), ", ")),
    }
}

fn name(pod: &Pod) -> &str {
    pod.metadata.name.as_deref().unwrap_or_default()
}
