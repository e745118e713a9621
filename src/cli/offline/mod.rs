//! Compiles the objects in this process, for `explain` and `status` when they do not ask a running Brolly.

mod gateways;
mod load_from_cluster;
mod reader;
mod settings;

use std::{path::Path, sync::Arc, time::Duration};

pub use settings::ControllerFlags;
use tokio::{runtime::Builder, time::timeout};

use crate::{
    compile::{Compiler, Settings},
    controller::ChangeReceiver,
    explain::{Configuration, Destination, Evidence, Gaps, cluster_evidence, cluster_evidence::Events},
    snapshot::{Edits, Listeners, Publisher, SharedSnapshot, Snapshot},
    source::{ChangeSet, Objects, files},
    upstream::Supervisor,
};

pub struct Offline {
    objects: Objects,
    compiler: Compiler,
    snapshot: Arc<Snapshot>,
    listeners: Listeners,
    gaps: Gaps,
    /// `None` if the objects come from files.
    events: Option<Events>,
    /// What could not be read.
    pub notes: Vec<String>,
}

impl Offline {
    pub async fn from_files(path: &Path, flags: &ControllerFlags) -> anyhow::Result<Self> {
        let (mut receiver, settings) = (ChangeReceiver::new(flags.scope.nameserver), flags.scope.settings());
        files::watch(path, receiver.sender.clone())?;
        let change_set = receiver.wait_for_initial_sync(1, &Compiler::new(settings.clone())).await;
        Self::compile(receiver, &change_set, settings, Duration::MAX).await
    }

    async fn compile(
        mut receiver: ChangeReceiver,
        change_set: &ChangeSet,
        settings: Settings,
        dns_limit: Duration,
    ) -> anyhow::Result<Self> {
        let mut compiler = Compiler::new(settings);
        let listed = compiler.update(&receiver.objects, change_set).edits;
        let _ = timeout(dns_limit, receiver.wait_for_initial_dns(&compiler)).await;
        let change_set = ChangeSet { names: compiler.names().cloned().collect(), ..ChangeSet::default() };
        let resolved = compiler.update(&receiver.objects, &change_set).edits;
        let (snapshot, listeners) = publish([listed, resolved])?;
        let (objects, gaps) = (receiver.objects, Gaps::default());
        Ok(Self { objects, compiler, snapshot, listeners, gaps, events: None, notes: Vec::new() })
    }

    pub fn configuration(&self) -> Configuration<'_> {
        let Self { objects, compiler, snapshot, listeners, gaps, .. } = self;
        Configuration { snapshot, listeners, compiler, objects, gaps, visible: &|_| true, bind_error: &|_| None }
    }

    pub fn evidence<'a>(&self, pools: impl Iterator<Item = &'a Destination>) -> Evidence {
        Evidence { notes: self.notes.clone(), ..cluster_evidence::evidence(pools, &self.objects, self.events.as_ref()) }
    }
}

/// Publishing starts health checks. They go to a runtime that never runs, so that this process sends no traffic.
fn publish(edits: [Edits; 2]) -> std::io::Result<(Arc<Snapshot>, Listeners)> {
    let idle = Builder::new_current_thread().enable_all().build()?;
    let published = {
        let _within = idle.enter();
        let mut publisher = Publisher::new(SharedSnapshot::default(), Supervisor::new(1, false));
        edits.into_iter().for_each(|edits| publisher.publish(edits));
        let listeners = publisher.listeners().borrow().clone();
        (publisher.current(), listeners)
    };
    idle.shutdown_background();
    Ok(published)
}
