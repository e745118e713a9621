//! `brolly explain`: asks a running Brolly about one request or, if that is not possible, compiles the objects itself.

use std::{io, io::Write, net::IpAddr, process::ExitCode};

use anyhow::{Context, bail};
use clap::error::ErrorKind;
use futures_util::future::join_all;
use http::{HeaderName, HeaderValue, Method, Uri};
use serde_json::json;

use super::{
    admin_client,
    admin_client::{AdminClient, LazyConnection},
    explain_request,
    offline::{ControllerFlags, Offline},
};
use crate::{
    explain,
    explain::{Explanation, TestRequest, pods},
};

const MAX_REDIRECTS: usize = 5;

#[derive(clap::Args)]
pub struct Flags {
    /// URL of the request. The default scheme is http
    #[arg(value_parser = explain::url, required_unless_present = "request")]
    url: Option<Uri>,
    /// With a URL, the method of the request [default: GET]. Without a URL, the X-Request-ID of a recorded request
    #[arg(short = 'X', long, value_name = "METHOD|ID")]
    request: Option<String>,
    /// A request header, such as 'Name: value'. Can be repeated
    #[arg(short = 'H', long = "header", value_name = "HEADER", value_parser = explain::header_line)]
    headers: Vec<(HeaderName, HeaderValue)>,
    /// The listener that receives the request [default: from the URL's scheme, host and port]
    #[arg(long, value_name = "NAME")]
    listener: Option<String>,
    /// IP address of the client
    #[arg(long, value_name = "IP", default_value_t = explain::SOME_CLIENT)]
    client: IpAddr,
    /// The client accepts any server certificate
    #[arg(short = 'k', long)]
    insecure: bool,
    /// The client has a certificate that the route trusts
    #[arg(long)]
    client_certificate: bool,
    /// Also explain the request that follows a redirect, such as the one to HTTPS
    #[arg(short = 'L', long)]
    location: bool,
    /// Do not let Brolly open test connections to the backend
    #[arg(long)]
    no_probe: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    controller: ControllerFlags,
    #[command(flatten)]
    connection: admin_client::Flags,
}

/// Exits with 1 if the request would fail.
pub fn run(flags: Flags) -> anyhow::Result<ExitCode> {
    let connection = LazyConnection::new(flags.connection.clone());
    let Some(url) = flags.url.clone() else {
        return admin_client::block_on(explain_request::run(
            &connection,
            flags.request.as_deref().unwrap_or_default(),
            flags.json,
        ));
    };
    let Ok(method) = flags.request.as_deref().unwrap_or("GET").parse() else {
        clap::Error::raw(ErrorKind::ValueValidation, "with a URL, --request takes a method such as POST\n").exit()
    };
    let Flags { client, insecure, client_certificate, .. } = flags;
    let (headers, listener) = (flags.headers.clone(), flags.listener.clone());
    let mut test_request = TestRequest { url, method, headers, listener, client, insecure, client_certificate };
    admin_client::block_on(async {
        for _ in 0..=MAX_REDIRECTS {
            let explanation = answer(&flags, &connection, &test_request).await?;
            match flags.json {
                true => writeln!(io::stdout(), "{}", serde_json::to_string_pretty(&explanation)?)?,
                false => io::stdout().write_all(explanation.text.as_bytes())?,
            }
            let next = explanation.redirect.filter(|_| flags.location && !explanation.fails);
            let Some(url) = next.and_then(|location| resolve(&test_request.url, &location)) else {
                return Ok(if explanation.fails { ExitCode::FAILURE } else { ExitCode::SUCCESS });
            };
            let listener = test_request.listener.take().filter(|_| url.scheme() == test_request.url.scheme());
            (test_request.url, test_request.listener) = (url, listener);
            writeln!(io::stdout())?;
        }
        bail!("the redirects form a loop, or there are more than {MAX_REDIRECTS}")
    })
}

fn resolve(base: &Uri, location: &str) -> Option<Uri> {
    match location.strip_prefix('/') {
        Some(rest) if rest.starts_with('/') => explain::url(&format!("{}:{location}", base.scheme()?)).ok(),
        Some(_) => explain::url(&format!("{}://{}{location}", base.scheme()?, base.authority()?)).ok(),
        None => explain::url(location).ok().filter(|_| location.contains("://")),
    }
}

async fn answer(flags: &Flags, connection: &LazyConnection, test_request: &TestRequest) -> anyhow::Result<Explanation> {
    let controller = &flags.controller;
    if connection.has_admin_url() {
        return ask(&connection.admin().await?, flags, test_request).await.map(without_control_characters);
    } else if let Some(path) = &controller.scope.from {
        let offline = Offline::from_files(path, controller).await?;
        let trace = offline.configuration().trace(test_request);
        let evidence = offline.evidence(trace.pools.iter().map(|share| &share.destination));
        return Ok(trace.conclude(&evidence));
    }
    let client = connection.client().await.context("no cluster found; set KUBECONFIG, or read files with --from")?;
    let live = match controller.any_given() {
        true => Err(anyhow::anyhow!("you gave flags that replace its settings")),
        false => ask_installations(connection, flags, test_request).await,
    };
    let mut explanation = match live {
        // A controller does not see the objects of the namespaces that it does not watch.
        Ok(live) if live.causes.iter().any(|cause| cause.reason == "NoRoute") => {
            let unwatched = from_objects(connection, flags, test_request, None).await.ok();
            unwatched.filter(|it| it.causes.iter().any(|cause| cause.reason == "NamespaceNotServed")).unwrap_or(live)
        }
        Ok(live) => live,
        Err(why) => from_objects(connection, flags, test_request, Some(why)).await?,
    };
    if let Some(note) = pods::inspect(client, explanation.causes.iter_mut().collect()).await {
        explanation.steps.insert_str(0, &format!("Note: {note}\n"));
    }
    Ok(without_control_characters(explanation))
}

fn without_control_characters(mut explanation: Explanation) -> Explanation {
    explanation.update();
    explanation
}

/// With several installations, the answer is that of the one that has a route for the request.
async fn ask_installations(
    connection: &LazyConnection,
    flags: &Flags,
    test_request: &TestRequest,
) -> anyhow::Result<Explanation> {
    let installations = connection.installations().await?;
    let answers = installations.iter().map(|installation| async move {
        let mut explanation = ask(&connection.admin_of(installation).await?, flags, test_request).await?;
        if installations.len() > 1 {
            explanation.steps.insert_str(0, &format!("Note: this is the answer of {installation}\n"));
        }
        anyhow::Ok(explanation)
    });
    let is_elsewhere = |it: &Explanation| it.causes.iter().any(|cause| cause.reason.ends_with("Class"));
    let best = join_all(answers).await.into_iter().min_by_key(|answer| match answer {
        Ok(it) if it.route.is_some() => (usize::from(is_elsewhere(it)), it.fails),
        // An installation that could not be asked may be the one that has the route.
        Err(_) => (2, false),
        Ok(_) => (3, false),
    });
    best.context("there is no installation of Brolly")?
}

async fn ask(admin: &AdminClient, flags: &Flags, test_request: &TestRequest) -> anyhow::Result<Explanation> {
    let headers = test_request
        .headers
        .iter()
        .map(|(name, value)| format!("{name}: {}", String::from_utf8_lossy(value.as_bytes())));
    let body = json!({
        "url": test_request.url.to_string(),
        "method": test_request.method.as_str(),
        "headers": Vec::from_iter(headers),
        "listener": test_request.listener,
        "client": test_request.client,
        "insecure": test_request.insecure,
        "clientCertificate": test_request.client_certificate,
        "probe": !flags.no_probe,
    });
    admin.call(Method::POST, "/explain", Some(body)).await.map_err(|error| match error.to_string() {
        text if text.contains("unknown field") => anyhow::anyhow!("the running Brolly is older than this command"),
        _ => error,
    })
}

/// `why` is the reason why no running Brolly answers.
async fn from_objects(
    connection: &LazyConnection,
    flags: &Flags,
    test_request: &TestRequest,
    why: Option<anyhow::Error>,
) -> anyhow::Result<Explanation> {
    let host = test_request.url.host().map(str::to_ascii_lowercase);
    let mut offline = Offline::from_cluster(connection, &flags.controller, host.as_deref()).await?;
    offline.notes.splice(..0, why.as_ref().map(no_live_health));
    let trace = offline.configuration().trace(test_request);
    let pools = || trace.pools.iter().map(|share| &share.destination);
    let (evidence, ports) = (offline.evidence(pools()), Vec::from_iter(pools().flat_map(|pool| pool.pod_ports())));
    let mut explanation = trace.conclude(&evidence);
    if !explanation.fails {
        explanation.causes.extend(pods::check_ports(connection.client().await?, &ports).await);
    }
    Ok(explanation)
}

/// The note for an answer that comes from the objects.
pub fn no_live_health(why: &anyhow::Error) -> String {
    format!("could not see live health, recent errors or the backend's protocol, because Brolly was not asked: {why:#}")
}
