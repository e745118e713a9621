//! The admin port: the JSON API, its documentation and the dashboard.
//!
//! Its only state is the login sessions. It reads from the other parts of the process, and writes to the API server.

mod api;
mod auth;
mod dashboard;
mod error;
mod peers;

use std::{io, sync::Arc, time::Instant};

pub use api::{demo_manifest_file::DemoFile, top};
pub use auth::login::Sessions;
use axum::{Extension, middleware};
use hyper_util::service::TowerToHyperService;
use tokio_util::task::AbortOnDropHandle;
use tower::Layer;

use crate::{
    analytics::Analytics,
    controller::QuerySender,
    fleet::Fleet,
    proxy::Proxy,
    report::PendingAuthors,
    snapshot::SharedSnapshot,
    telemetry::{log::Log, server},
};

pub struct Admin {
    pub replica: String,
    pub fleet: Fleet,
    /// The accepted `Host` names, besides `localhost` and IP addresses.
    pub hosts: Vec<String>,
    pub source: Source,
    pub queries: QuerySender,
    pub pending_authors: Arc<PendingAuthors>,
    pub snapshot: SharedSnapshot,
    pub proxy: Arc<Proxy>,
    pub analytics: Option<Arc<Analytics>>,
    pub log: Log,
    pub started: Instant,
}

/// Where the objects come from, which decides who may see and change them.
pub enum Source {
    Cluster(Box<Sessions>),
    Files,
    Demo(DemoFile),
}

impl Admin {
    /// Serves on the current runtime until the result is dropped.
    pub fn serve(self, socket: &socket2::Socket) -> io::Result<AbortOnDropHandle<()>> {
        let admin = Arc::new(self);
        let router = api::router()
            .merge(dashboard::router())
            .fallback(error::no_such_path)
            .method_not_allowed_fallback(error::no_such_method);
        peers::answer_calls(&admin, router.clone().with_state(admin.clone()));
        let router = router.layer(middleware::from_fn_with_state(admin.clone(), peers::forward::select_replica));
        let router = router.layer(middleware::from_fn_with_state(admin.clone(), auth::csrf::protect)).with_state(admin);
        server::spawn_service(socket, move |peer| TowerToHyperService::new(Extension(peer).layer(router.clone())))
    }
}
