//! How a command reaches the admin API of a running Brolly.
//!
//! [`LazyConnection`] finds the installation with the user's kubeconfig, forwards the admin port of one of its pods, and
//! logs in.

mod client;
mod installation;
mod kubeconfig;
mod kubectl;
mod lazy_connection;
mod login;
mod port_forward;

use std::path::PathBuf;

pub use client::{AdminClient, ApiError};
pub use installation::Installation;
pub use lazy_connection::LazyConnection;

use crate::api::ObjectName;

#[derive(Clone, clap::Args)]
#[group(id = "remote")]
#[command(next_help_heading = "Connection")]
pub struct Flags {
    /// The kubeconfig file [default: $KUBECONFIG, or ~/.kube/config]
    #[arg(long, value_name = "FILE")]
    kubeconfig: Option<PathBuf>,
    /// The kubeconfig context [default: the current context]
    #[arg(long, value_name = "NAME")]
    context: Option<String>,
    /// Limit the output to this namespace. If Brolly is installed in it, select that installation instead
    #[arg(short, long, value_name = "NAME")]
    namespace: Option<ObjectName>,
    /// The namespace of Brolly's pods [default: found from the cluster]
    #[arg(long, env = "BROLLY_CONTROLLER_NAMESPACE", value_name = "NAME")]
    controller_namespace: Option<ObjectName>,
    /// The Helm release, if the cluster has several installations of Brolly
    #[arg(long, value_name = "NAME")]
    release: Option<String>,
    /// Connect to this pod of Brolly [default: any ready pod]
    #[arg(long, value_name = "NAME")]
    pod: Option<String>,
    /// Ask only this replica, instead of all. In a cluster, a replica's name is its pod's name
    #[arg(long, value_name = "NAME")]
    pub replica: Option<ObjectName>,
    /// URL of an admin port, to use instead of forwarding a port. The kubeconfig's token is never sent to this URL
    #[arg(long, value_name = "URL", conflicts_with = "pod")]
    admin: Option<String>,
    /// A Kubernetes bearer token to log in to Brolly with [default: from the kubeconfig]
    #[arg(long, env = "BROLLY_TOKEN", hide_env_values = true)]
    token: Option<String>,
}

/// Runs a command on a single-threaded runtime.
pub fn block_on<T>(command: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(command)
}

/// Whether the API server refused for lack of a permission.
fn is_forbidden(error: &kube::Error) -> bool {
    matches!(error, kube::Error::Api(status) if status.code == 403)
}

/// One line for the user. The kube crate's own text repeats the whole `Status`, or hides the cause in a chain.
fn describe(error: &kube::Error) -> anyhow::Error {
    match error {
        kube::Error::Api(status) if status.code == 401 => {
            anyhow::anyhow!("the API server does not accept the kubeconfig's credentials; they may have expired")
        }
        kube::Error::Api(status) => anyhow::anyhow!("{}", status.message.replace(char::is_control, " ")),
        other => {
            let causes = std::iter::successors(Some(other as &dyn std::error::Error), |error| (*error).source());
            anyhow::anyhow!("cannot reach the API server: {}", causes.last().unwrap_or(other))
        }
    }
}
