//! Connects the process to a cluster: watches, leader election, and the writers of status and Events.

use std::time::Duration;

use anyhow::Context;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::flags;
use crate::{
    compile::Settings,
    controller::ChangeReceiver,
    fleet::Fleet,
    report::{Election, Events, Leadership, PeerHealth, StatusWriter, fleet_secret, gateway::GatewayReporter},
    source::{Kind, cluster, cluster::Watches},
    telemetry::MetricFamilies,
};

const FLUSH_EVENTS: Duration = Duration::from_secs(2);

pub struct Handles {
    pub config: kube::Config,
    pub watches: Watches,
    pub events: Events,
    pub client: kube::Client,
    leadership: Leadership,
    stop: CancellationToken,
    tasks: TaskTracker,
}

pub async fn config() -> anyhow::Result<kube::Config> {
    let mut config =
        kube::Config::infer().await.context("no cluster found; set KUBECONFIG, or read files with --from")?;
    // Every caller has its own retry policy.
    config.default_retry = false;
    config.connect_timeout = Some(Duration::from_secs(5));
    Ok(config)
}

pub fn watch(client: &kube::Client, settings: &Settings, home: Option<&str>, receiver: &ChangeReceiver) -> Watches {
    let kinds = Kind::ALL.into_iter().chain(Kind::GATEWAY_API.into_iter().filter(|_| settings.gateway.enabled));
    cluster::watch(
        client,
        kinds,
        &settings.namespaces,
        &settings.named_objects,
        home,
        &receiver.wanted(),
        &receiver.sender,
    )
}

/// The election is not started yet, because a replica must not become leader before it has listed the objects.
pub async fn connect(
    flags: &flags::Run,
    settings: &Settings,
    fleet: &Fleet,
    receiver: &ChangeReceiver,
) -> anyhow::Result<(Handles, StatusWriter, PeerHealth, Election)> {
    let config = config().await?;
    let (client, replica) = (cluster::client(&config)?, fleet.name().to_owned());

    let default_lease = || format!("brolly-leader-{}", flags.scope.classes().join("-"));
    let lease = flags.lease_name.as_deref().map_or_else(default_lease, str::to_owned);

    let published = flags.publish_service.as_ref().filter(|_| flags.publish_address.is_empty());
    let mut watches = watch(&client, settings, published.map(|service| service.namespace()), receiver);
    if let Some(service) = &flags.fleet.fleet_service {
        watches.add_optional(Kind::Service, service.namespace(), &receiver.sender);
        watches.add_optional(Kind::EndpointSlice, service.namespace(), &receiver.sender);
    }
    if let Some(name) = &flags.fleet.fleet_secret {
        tokio::spawn(fleet_secret::follow(client.clone(), name.to_string(), fleet.clone()));
    }
    let (election, leadership) = Election::new(client.clone(), lease, &replica);
    let events = Events::start(client.clone(), replica.clone(), leadership.clone());
    let (peer_health, informed_leadership) = PeerHealth::monitor(fleet.clone(), leadership.clone());
    let writer = StatusWriter::new(client.clone(), replica, events.clone(), informed_leadership);
    Ok((
        Handles {
            config,
            watches,
            events,
            client,
            leadership,
            stop: CancellationToken::new(),
            tasks: TaskTracker::new(),
        },
        writer,
        peer_health,
        election,
    ))
}

impl Handles {
    /// `None` without `--gateway-api`.
    pub fn gateway_reporter(&self, flags: &flags::Run, settings: &Settings) -> Option<GatewayReporter> {
        let (client, watches, leadership) = (self.client.clone(), self.watches.clone(), self.leadership.clone());
        let (services, published) = (flags.gateway_services.services(), flags.publish_address.iter());
        let published = published.map(|address| address.as_str().into()).collect();
        settings.gateway.enabled.then(|| {
            let reporter = GatewayReporter::new(client, watches, leadership, settings, services, published);
            flags.gateway_services.gateway_create.iter().for_each(|object| reporter.create_later(object.clone()));
            reporter
        })
    }

    pub fn start_election(&self, election: Election) {
        self.tasks.spawn(election.run(self.stop.clone()));
    }

    pub async fn leave(&self) {
        if *self.leadership.borrow() {
            let _ = tokio::time::timeout(FLUSH_EVENTS, self.events.flushed()).await;
        }
        self.stop.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }

    pub fn collect(handles: Option<&Self>, out: &mut MetricFamilies) {
        let leading = handles.is_some_and(|handles| *handles.leadership.borrow());
        out.gauge("brolly_leader", "Whether this replica writes status and Events.", &[], leading);
        if let Some(handles) = handles {
            handles.watches.collect(out);
            out.dropped("events", handles.events.dropped());
        }
    }
}
