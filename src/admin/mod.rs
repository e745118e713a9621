//! The admin port: the JSON API, its documentation and the dashboard.
//!
//! It has no state of its own but sessions. It reads what the rest of the process knows, and writes to the API server.

mod assets;
mod call;
mod demo_file;
mod edit;
mod error;
mod guard;
mod history;
mod login;
mod objects;
mod openapi;
mod operations;
mod process;
mod rights;
pub mod top;
mod topology;
mod view;

use std::{io, sync::Arc, time::Instant};

use axum::{Extension, middleware};
pub use demo_file::DemoFile;
use hyper_util::service::TowerToHyperService;
pub use login::Logins;
use tokio_util::task::AbortOnDropHandle;
use tower::Layer;

use crate::{
    analytics::Analytics,
    controller::Inquirer,
    proxy::Proxy,
    report::Expected,
    snapshot::Published,
    telemetry::{log::Log, server},
};

pub struct Admin {
    pub replica: String,
    /// The names that it answers to, besides `localhost` and IP addresses.
    pub hosts: Vec<String>,
    pub source: Source,
    pub inquirer: Inquirer,
    pub expected: Arc<Expected>,
    pub snapshot: Published,
    pub proxy: Arc<Proxy>,
    pub analytics: Option<Arc<Analytics>>,
    pub log: Log,
    pub started: Instant,
}

/// Where the objects come from, which decides who may see and change them.
pub enum Source {
    Cluster(Box<Logins>),
    Files,
    Demo(DemoFile),
}

impl Admin {
    /// Serves on the current runtime until the result is dropped.
    pub fn serve(self, socket: &socket2::Socket) -> io::Result<AbortOnDropHandle<()>> {
        let admin = Arc::new(self);
        let router = operations::router()
            .merge(assets::router())
            .fallback(error::no_such_path)
            .method_not_allowed_fallback(error::no_such_method);
        let router = router.layer(middleware::from_fn_with_state(admin.clone(), guard::guard)).with_state(admin);
        server::spawn_service(socket, move |peer| TowerToHyperService::new(Extension(peer).layer(router.clone())))
    }
}
