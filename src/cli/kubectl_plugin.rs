//! Running as a kubectl plugin: kubectl runs a program named `kubectl-brolly` for `kubectl brolly`.

use std::path::Path;

pub fn is_kubectl_plugin() -> bool {
    std::env::args_os().next().is_some_and(|program| Path::new(&program).file_stem() == Some("kubectl-brolly".as_ref()))
}

/// How the user starts this program, for usage messages.
pub fn command_name() -> &'static str {
    if is_kubectl_plugin() { "kubectl brolly" } else { "brolly" }
}
