//! The command line. Exit 0 is fine, 1 is problems found, 2 is bad usage.

mod check;
mod cluster;
mod demo;
mod explain;
mod flags;
mod handover;
mod ports;
mod process;
mod run;

use std::{
    io::{self, Write},
    process::ExitCode,
};

use clap::{Parser, Subcommand};

/// A Kubernetes ingress controller that routes around failing backends.
#[derive(Parser)]
#[command(name = "brolly", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the controller and the proxy, in a cluster or from manifests
    Run(Box<flags::Run>),
    /// Run with sample backends and light traffic, all on loopback
    Demo(demo::Flags),
    /// Validate manifests without a cluster
    Check(check::Flags),
    /// Show which Route a request would get, and what would be sent where
    Explain(Box<explain::Flags>),
    /// Print the CustomResourceDefinitions
    Crds,
}

pub fn main() -> ExitCode {
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let result = match Cli::parse().command {
        Command::Run(flags) => run::run(*flags, |_| {}).map(|()| ExitCode::SUCCESS),
        Command::Demo(flags) => demo::run(flags).map(|()| ExitCode::SUCCESS),
        Command::Check(flags) => check::run(&flags),
        Command::Explain(flags) => explain::run(&flags),
        Command::Crds => print_crds(),
    };
    result.unwrap_or_else(|error| {
        // A reader such as `head` closing the pipe is not worth a message.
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
