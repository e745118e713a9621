//! Connects the process to a cluster: watches, leader election, and the writers of status and Events.

use std::time::Duration;

use anyhow::Context;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use super::flags;
use crate::{
    compile::Settings,
    controller::Intake,
    report::{Election, Events, Leadership, StatusWriter},
    source::{cluster, cluster::Watches},
    telemetry::MetricFamilies,
};

const FLUSH_EVENTS: Duration = Duration::from_secs(2);

pub struct Handles {
    pub config: kube::Config,
    pub watches: Watches,
    pub events: Events,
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

pub fn watch(client: &kube::Client, settings: &Settings, home: Option<&str>, intake: &Intake) -> Watches {
    cluster::watch(client, &settings.namespaces, &settings.named_objects, home, &intake.wanted(), &intake.sender)
}

/// The election is not started yet, because a replica must not become leader before it has listed the objects.
pub async fn connect(
    flags: &flags::Run,
    settings: &Settings,
    replica: String,
    intake: &Intake,
) -> anyhow::Result<(Handles, StatusWriter, Election)> {
    let config = config().await?;
    let client = cluster::client(&config)?;

    let default_lease = || format!("brolly-leader-{}", flags.scope.classes().join("-"));
    let lease = flags.lease_name.as_deref().map_or_else(default_lease, str::to_owned);

    let published = flags.publish_service.as_ref().filter(|_| flags.publish_address.is_empty());
    let watches = watch(&client, settings, published.map(|service| service.namespace()), intake);
    let (election, leadership) = Election::new(client.clone(), lease, &replica);
    let events = Events::start(client.clone(), replica.clone(), leadership.clone());
    let writer = StatusWriter::new(client, replica, events.clone(), leadership.clone());
    Ok((
        Handles { config, watches, events, leadership, stop: CancellationToken::new(), tasks: TaskTracker::new() },
        writer,
        election,
    ))
}

impl Handles {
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
