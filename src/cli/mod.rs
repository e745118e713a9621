//! The command line. Exit codes: 0 for success, 1 if problems were found, 2 for wrong usage.

mod admin_client;
mod check;
mod cluster;
mod compress_flags;
mod dashboard;
mod demo;
mod explain;
mod explain_request;
mod flags;
mod fleet_flags;
mod gateway_flags;
mod gateway_service_flags;
mod hot_restart;
mod http_flags;
mod kubectl_plugin;
mod locality;
mod log_level;
mod memory_limit;
mod migrate;
mod nginx_flags;
mod observability;
mod offline;
mod ports;
mod process;
mod rate_limit_flags;
mod replication;
mod run;
mod status;
mod stream_flags;
mod top;
mod tracing_flags;

use std::{io, io::Write, process::ExitCode};

use clap::{CommandFactory, Parser, Subcommand, error::ErrorKind};

/// A Kubernetes ingress controller that routes around failing backends.
#[derive(Parser)]
#[command(name = "brolly", bin_name = kubectl_plugin::command_name(), version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the controller and the proxy, in a cluster or from manifest files
    Run(Box<flags::Run>),
    /// Run a local demo with sample backends and traffic
    Demo(demo::Flags),
    /// Validate manifests without a cluster
    Check(check::Flags),
    /// Follow a request from the listener to the backend, and say why it would fail
    Explain(Box<explain::Flags>),
    /// List every route and pool, worst first, with causes
    Status(Box<status::Flags>),
    /// Read an ingress-nginx installation, and print the Helm values for Brolly and a report of the differences
    Migrate(Box<migrate::Flags>),
    /// Show live traffic per route and endpoint of a running Brolly
    Top(top::Flags),
    /// Open the dashboard of a running Brolly, logged in with your kubeconfig
    Dashboard(dashboard::Flags),
    /// Read or set the log level of a running Brolly
    LogLevel(log_level::Flags),
    /// Print a shell completion script
    Completions { shell: clap_complete::Shell },
    /// Print the CustomResourceDefinitions
    Crds,
}

pub fn main() -> ExitCode {
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let result = match Cli::parse().command {
        Command::Run(flags) => match flags.conflict() {
            Some(why) => clap::Error::raw(ErrorKind::ValueValidation, why + "\n").exit(),
            None => run::run(*flags, |_| {}).map(|()| ExitCode::SUCCESS),
        },
        Command::Demo(flags) => demo::run(flags).map(|()| ExitCode::SUCCESS),
        Command::Check(flags) => check::run(&flags),
        Command::Explain(flags) => explain::run(*flags),
        Command::Status(flags) => status::run(&flags),
        Command::Migrate(flags) => migrate::run(*flags),
        Command::Top(flags) => top::run(flags).map(|()| ExitCode::SUCCESS),
        Command::Dashboard(flags) => admin_client::block_on(dashboard::run(flags)).map(|()| ExitCode::SUCCESS),
        Command::LogLevel(flags) => admin_client::block_on(log_level::run(flags)).map(|()| ExitCode::SUCCESS),
        Command::Completions { shell } => print_completions(shell),
        Command::Crds => print_crds(),
    };
    result.unwrap_or_else(|error| {
        // Do not report a broken pipe, which is normal with readers such as `head`.
        if error.downcast_ref::<io::Error>().is_none_or(|error| error.kind() != io::ErrorKind::BrokenPipe) {
            eprintln!("brolly: {error:#}");
        }
        ExitCode::FAILURE
    })
}

fn print_crds() -> anyhow::Result<ExitCode> {
    crate::api::crds().iter().try_for_each(|(_, yaml)| io::stdout().write_all(yaml.as_bytes()))?;
    Ok(ExitCode::SUCCESS)
}

fn print_completions(shell: clap_complete::Shell) -> anyhow::Result<ExitCode> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "brolly", &mut script);
    io::stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}
