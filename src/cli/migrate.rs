//! The flags of `brolly migrate` and `brolly migrate verify`.

use std::{io, io::Write, path::PathBuf, process::ExitCode, time::Duration};

use anyhow::Context;
use clap::value_parser;
use kube::config::KubeConfigOptions;

use super::{check, flags};
use crate::{
    migrate,
    migrate::{Installation, Inventory, verify, verify::ProxyAddress},
    object_key::Key,
};

#[derive(clap::Args)]
#[command(subcommand_precedence_over_arg = true)]
pub struct Flags {
    #[command(subcommand)]
    command: Option<Command>,
    /// Read these manifest files or folders instead of a cluster, or - for standard input
    #[arg(long, global = true, help_heading = "Input", value_name = "PATH", num_args = 1..)]
    from: Vec<PathBuf>,
    /// The kubeconfig context of the cluster [default: the current context]
    #[arg(long, global = true, help_heading = "Input", value_name = "NAME", conflicts_with = "from")]
    context: Option<String>,
    /// The Deployment or DaemonSet of ingress-nginx, if there are several
    #[arg(long, global = true, help_heading = "Input", value_name = "NAMESPACE/NAME", value_parser = flags::object_key)]
    controller: Option<Key>,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Send the same GET and HEAD requests to ingress-nginx and to Brolly, and report the differences
    Verify(VerifyFlags),
}

#[derive(clap::Args)]
struct VerifyFlags {
    /// The address of ingress-nginx: HOST for the ports 80 and 443, HOST:PORT, or HOST:HTTP_PORT,HTTPS_PORT
    #[arg(long, value_name = "ADDRESS")]
    old: ProxyAddress,
    /// The address of Brolly, in the same form
    #[arg(long, value_name = "ADDRESS")]
    new: ProxyAddress,
    /// Maximum requests per second to each address
    #[arg(long, value_name = "N", default_value = "10", value_parser = value_parser!(u32).range(1..=1000))]
    rate: u32,
    /// Time limit for each request
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = flags::positive)]
    timeout: Duration,
    /// Request only these hosts [default: every host]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    host: Vec<String>,
    /// Do not compare these response headers
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    ignore_header: Vec<String>,
}

/// Exits with 1 if something blocks the move, or if `verify` finds a difference.
pub fn run(flags: Flags) -> anyhow::Result<ExitCode> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let is_fine = runtime.block_on(async {
        let inventory = load(&flags).await?;
        let installation = Installation::find(&inventory, flags.controller.as_ref())?;
        match flags.command {
            Some(Command::Verify(flags)) => compare(flags, installation, &inventory).await,
            None => print_plan(installation, inventory).await,
        }
    })?;
    Ok(if is_fine { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

async fn load(flags: &Flags) -> anyhow::Result<Inventory> {
    if !flags.from.is_empty() {
        let manifests = flags.from.iter().flat_map(|path| check::open(path)).collect::<Result<Vec<_>, _>>()?;
        return Inventory::from_files(&manifests);
    }
    let mut config = match flags.context.clone() {
        None => kube::Config::infer().await.context("no cluster found; set KUBECONFIG, or read files with --from")?,
        context => kube::Config::from_kubeconfig(&KubeConfigOptions { context, ..Default::default() })
            .await
            .context("cannot use --context")?,
    };
    (config.connect_timeout, config.read_timeout) = (Some(Duration::from_secs(5)), Some(Duration::from_secs(60)));
    Inventory::from_cluster(config.try_into()?).await
}

/// The values go to standard output and the report to standard error, so that `> values.yaml` saves only the values.
async fn print_plan(installation: Option<Installation>, mut inventory: Inventory) -> anyhow::Result<bool> {
    let installation = installation.context(if inventory.is_cluster() {
        "no Deployment or DaemonSet runs ingress-nginx; if its image has another name, use --controller"
    } else {
        "the files have no Deployment or DaemonSet of ingress-nginx; add it, or use brolly check for Ingresses alone"
    })?;
    installation.fetch_references(&mut inventory).await?;
    let plan = migrate::plan(&installation, &inventory)?;
    io::stdout().write_all(plan.values.as_bytes())?;
    write!(io::stderr(), "{}", plan.report)?;
    Ok(!plan.report.is_blocked())
}

async fn compare(
    flags: VerifyFlags,
    installation: Option<Installation>,
    inventory: &Inventory,
) -> anyhow::Result<bool> {
    let VerifyFlags { old, new, rate, timeout, host: hosts, ignore_header } = flags;
    let mut targets = match &installation {
        Some(installation) => verify::targets(installation.ingresses(inventory).map(|(_, ingress)| ingress)),
        None => verify::targets(inventory.of_kind("Ingress").map(|(_, ingress)| ingress)),
    };
    if let Some(host) = hosts.iter().find(|host| !targets.iter().any(|it| it.host.eq_ignore_ascii_case(host))) {
        anyhow::bail!("no Ingress has the host {host}");
    }
    targets.retain(|target| hosts.is_empty() || hosts.iter().any(|host| host.eq_ignore_ascii_case(&target.host)));
    anyhow::ensure!(!targets.is_empty(), "found no Ingress, so there is nothing to compare");
    let ignored_headers = ignore_header.iter().map(|name| name.to_ascii_lowercase()).collect();
    verify::run(&verify::Options { old, new, rate, timeout, ignored_headers }, &targets, &mut io::stdout()).await
}
