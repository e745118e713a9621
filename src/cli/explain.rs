//! `brolly explain`: compiles the objects as the controller would, and explains one request.

use std::{io, io::Write, net::IpAddr, process::ExitCode, time::Duration};

use anyhow::Context;
use http::{HeaderName, HeaderValue, Method, Uri};

use super::{cluster, flags};
use crate::{
    compile::Compiler,
    controller::Intake,
    explain,
    explain::{Question, World},
    snapshot::{Edits, Publisher, SharedSnapshot},
    source::{cluster::client, files},
    upstream::Supervisor,
};

const LOAD_TIMEOUT: Duration = Duration::from_secs(20);

#[derive(clap::Args)]
pub struct Flags {
    /// URL of the request. The default scheme is http
    #[arg(value_parser = explain::url)]
    url: Uri,
    /// Method of the request
    #[arg(short = 'X', long = "request", default_value = "GET")]
    method: Method,
    /// A request header, such as 'Name: value'. Can be repeated
    #[arg(short = 'H', long = "header", value_name = "HEADER", value_parser = explain::header_line)]
    headers: Vec<(HeaderName, HeaderValue)>,
    /// The listener that receives the request [default: http or https, from the URL]
    #[arg(long, value_name = "NAME")]
    listener: Option<String>,
    /// IP address of the client
    #[arg(long, value_name = "IP", default_value_t = explain::SOME_CLIENT)]
    client: IpAddr,
    #[command(flatten)]
    scope: flags::Scope,
}

/// Exits with 1 if Brolly itself would reject the request.
pub fn run(Flags { url, method, headers, listener, client, scope }: Flags) -> anyhow::Result<ExitCode> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let loaded = runtime.block_on(async { tokio::time::timeout(LOAD_TIMEOUT, load(&scope)).await });
    let (intake, compiler, edits) =
        loaded.context("cannot list the cluster's objects; check KUBECONFIG, the CRDs and your permissions")??;
    // The runtime is never polled again, so the health checks that publishing starts do not run.
    let _within = runtime.enter();
    let mut publisher = Publisher::new(SharedSnapshot::default(), Supervisor::new(1, false));
    edits.into_iter().for_each(|edits| publisher.publish(edits));
    let (snapshot, listeners) = (publisher.current(), publisher.listeners().borrow().clone());
    let world = World {
        snapshot: &snapshot,
        listeners: &listeners,
        compiler: &compiler,
        objects: &intake.objects,
        visible: &|_| true,
    };
    let (text, refused) = world.explain(&Question { url, method, headers, listener, client });
    io::stdout().write_all(text.as_bytes())?;
    Ok(if refused { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

async fn load(scope: &flags::Scope) -> anyhow::Result<(Intake, Compiler, [Edits; 2])> {
    let (mut intake, mut compiler) = (Intake::new(scope.nameserver), Compiler::new(scope.settings()));
    let sources = match &scope.from {
        Some(path) => files::watch(path, intake.sender.clone()).map(|()| 1)?,
        None => cluster::watch(&client(&cluster::config().await?)?, &compiler.settings, None, &intake).lists,
    };
    let touched = intake.first_lists(sources, &compiler).await;
    let listed = compiler.update(&intake.objects, &touched).edits;
    let touched = intake.first_answers(&compiler).await;
    let resolved = compiler.update(&intake.objects, &touched).edits;
    Ok((intake, compiler, [listed, resolved]))
}
