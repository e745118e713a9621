//! Compiles the objects in this process, for `explain` and `status` when they do not ask a running Brolly.

mod cluster;
mod gateways;
mod reader;
mod settings;

use std::{path::Path, sync::Arc, time::Duration};

pub use settings::ControllerFlags;
use tokio::{runtime::Builder, time::timeout};

use crate::{
    compile::{Compiler, Settings},
    controller::Intake,
    explain::{Destination, Evidence, Gaps, World, reported, reported::Events},
    snapshot::{Edits, Listeners, Publisher, SharedSnapshot, Snapshot},
    source::{Objects, Touched, files},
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
        let (mut intake, settings) = (Intake::new(flags.scope.nameserver), flags.scope.settings());
        files::watch(path, intake.sender.clone())?;
        let touched = intake.first_lists(1, &Compiler::new(settings.clone())).await;
        Self::compile(intake, &touched, settings, Duration::MAX).await
    }

    async fn compile(
        mut intake: Intake,
        touched: &Touched,
        settings: Settings,
        dns_limit: Duration,
    ) -> anyhow::Result<Self> {
        let mut compiler = Compiler::new(settings);
        let listed = compiler.update(&intake.objects, touched).edits;
        let _ = timeout(dns_limit, intake.first_answers(&compiler)).await;
        let touched = Touched { names: compiler.names().cloned().collect(), ..Touched::default() };
        let resolved = compiler.update(&intake.objects, &touched).edits;
        let (snapshot, listeners) = publish([listed, resolved])?;
        let (objects, gaps) = (intake.objects, Gaps::default());
        Ok(Self { objects, compiler, snapshot, listeners, gaps, events: None, notes: Vec::new() })
    }

    pub fn world(&self) -> World<'_> {
        let Self { objects, compiler, snapshot, listeners, gaps, .. } = self;
        World { snapshot, listeners, compiler, objects, gaps, visible: &|_| true, bind_error: &|_| None }
    }

    pub fn evidence<'a>(&self, pools: impl Iterator<Item = &'a Destination>) -> Evidence {
        Evidence { notes: self.notes.clone(), ..reported::evidence(pools, &self.objects, self.events.as_ref()) }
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
