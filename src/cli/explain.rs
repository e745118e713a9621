//! `brolly explain`: which Route a request gets, why nearer ones lose, and what is sent where. It sends nothing.

use std::{
    collections::BTreeMap,
    fmt::Write as _,
    io::{self, Write as _},
    net::IpAddr,
    process::ExitCode,
    sync::Arc,
    time::Duration,
};

use anyhow::Context;
use http::{HeaderName, HeaderValue, Method, Request, Uri, header, request::Parts};

use super::{cluster, flags};
use crate::{
    compile::Compiler,
    controller::Intake,
    filter::{Answer, Flow, Passage},
    key::Key,
    proxy::Rehearsal,
    routing::{Field, Normal, Objection, Placement, Routable, Router, View},
    snapshot::{Action, ListenerConfig, RouteConfig},
    source::{self, Kind, files},
    upstream::config::PoolConfig,
    wire::Failure,
};

const MAX_LISTED: usize = 10;
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(clap::Args)]
pub struct Flags {
    /// The request's URL; without a scheme it is http
    #[arg(value_parser = url)]
    url: Uri,
    /// The request's method
    #[arg(short = 'X', long = "request", default_value = "GET")]
    method: Method,
    /// A header of the request, as in 'Name: value'
    #[arg(short = 'H', long = "header", value_name = "HEADER", value_parser = header_line)]
    headers: Vec<(HeaderName, HeaderValue)>,
    /// The listener that it comes in on [default: the one named after the URL's scheme]
    #[arg(long, value_name = "NAME")]
    listener: Option<String>,
    /// The client's address
    #[arg(long, value_name = "IP", default_value = "192.0.2.1")]
    client: IpAddr,
    #[command(flatten)]
    scope: flags::Scope,
}

fn url(text: &str) -> anyhow::Result<Uri> {
    let url: Uri = if text.contains("://") { text.parse() } else { format!("http://{text}").parse() }?;
    anyhow::ensure!(
        matches!(url.scheme_str(), Some("http" | "https")),
        "expected a URL such as https://shop.example.com/cart"
    );
    Ok(url)
}

fn header_line(text: &str) -> anyhow::Result<(HeaderName, HeaderValue)> {
    let (name, value) = text.split_once(':').context("expected 'Name: value'")?;
    Ok((name.parse()?, value.trim().parse()?))
}

/// All that compilation has made.
struct World {
    intake: Intake,
    compiler: Compiler,
    routes: BTreeMap<Key, Option<RouteConfig>>,
    pools: BTreeMap<Key, Option<PoolConfig>>,
    listeners: BTreeMap<Key, Option<ListenerConfig>>,
}

impl Routable for &RouteConfig {
    fn placement(&self) -> &Placement {
        &self.placement
    }
}

/// Exit 1 means that Brolly would itself refuse the request.
pub fn run(flags: &Flags) -> anyhow::Result<ExitCode> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let loading = async { tokio::time::timeout(PATIENCE, World::load(&flags.scope)).await };
    let world = runtime
        .block_on(loading)
        .context("cannot list the cluster's objects; check KUBECONFIG, the CRDs and your permissions")??;
    let mut text = String::new();
    let answer = world.explain(flags, &mut text).err();
    if let Some(Answer { response, failure }) = answer.as_deref() {
        let location = response.headers().get(header::LOCATION).map(|location| format!(" to {}", shown(location)));
        let detail = failure.map(|failure| format!(": {failure}")).or(location).unwrap_or_default();
        writeln!(text, "Brolly answers {}{detail}", response.status().as_u16())?;
    }
    // Objects are somebody else's text, and must not steer the terminal.
    io::stdout().write_all(text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}").as_bytes())?;
    Ok(if answer.is_some_and(|answer| answer.failure.is_some()) { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

fn shown(value: &HeaderValue) -> std::borrow::Cow<'_, str> {
    String::from_utf8_lossy(value.as_bytes())
}

macro_rules! say {
    ($($argument:tt)*) => { _ = writeln!($($argument)*) };
}

impl World {
    async fn load(scope: &flags::Scope) -> anyhow::Result<Self> {
        let (intake, compiler, (routes, pools, listeners)) =
            (Intake::new(scope.nameserver), Compiler::new(scope.settings()), Default::default());
        let mut world = Self { intake, compiler, routes, pools, listeners };
        let sources = match &scope.from {
            Some(path) => files::watch(path, world.intake.sender.clone()).map(|()| 1)?,
            None => cluster::lists(&cluster::watch(&cluster::config().await?, scope, None, &world.intake)?),
        };
        let touched = world.intake.first_lists(sources, &world.compiler).await;
        world.compile(&touched);
        let touched = world.intake.first_answers(&world.compiler).await;
        world.compile(&touched);
        Ok(world)
    }

    fn compile(&mut self, touched: &source::Touched) {
        let edits = self.compiler.update(&self.intake.objects, touched).edits;
        self.routes.extend(edits.routes);
        self.pools.extend(edits.pools);
        self.listeners.extend(edits.listeners);
    }

    fn explain(&self, flags: &Flags, out: &mut String) -> Flow {
        let rehearsal = Rehearsal::begin(head(flags), flags.client, flags.url.scheme_str() == Some("https"))?;
        let name = flags.listener.as_deref().or(flags.url.scheme_str()).unwrap_or_default();
        let route = self.choose(&rehearsal.head, name, flags, out)?;
        self.say_problems(Kind::Route, &route.placement.key, out);
        let pool_of = |action: &Action| action.pool.as_ref().map(|key| self.pools.get(key)?.as_ref());
        let action = route.action.as_ref().filter(|action| pool_of(action).is_none_or(|pool| pool.is_some()));
        let action = action.ok_or(Failure::BrokenRoute)?;
        if action.client_check.is_some() {
            say!(out, "  it needs a client certificate");
        }
        let mut passage = rehearsal.follow(action)?;
        run_filters(&mut passage, out)?;
        let (key, pool) = action.pool.as_ref().zip(pool_of(action).flatten()).ok_or(Failure::NoRoute)?;
        say!(out, "\nPool {key} gets it");
        self.say_problems(Kind::Pool, key, out);
        say_delivery(&passage, pool, out)
    }

    fn choose(&self, head: &Parts, name: &str, flags: &Flags, out: &mut String) -> Flow<&RouteConfig> {
        let (key, normal, owners) =
            (Key::new("", name), Normal::of(head).map_err(Failure::BadRequest)?, flags.scope.settings().owners);
        let (view, listener) = (normal.view(name, &owners), self.listeners.get(&key).and_then(Option::as_ref));
        say!(out, "{} {}{} on the listener {name}", view.method, view.host, view.path);
        self.say_problems(Kind::Listener, &key, out);
        let scope = listener.and_then(|listener| listener.scope.as_ref());
        if listener.is_some_and(|listener| listener.broken) {
            return Err(Failure::BrokenListener.into());
        } else if listener.is_none() && !crate::api::BUILT_IN_LISTENERS.contains(&name) {
            say!(out, "  there is no such Listener");
        } else if scope.is_some_and(|scope| !scope.accepts(&view)) {
            say!(out, "  it is outside that Listener's scope");
        }
        let mut router = Router::default();
        self.routes.values().flatten().for_each(|route| router.insert(&Arc::new(route)));
        let winner =
            router.select(&view, normal.decoded_path(), scope).map_err(Failure::BadRequest)?.map(|route| **route);
        self.say_losers(&view, winner, out);
        say!(out);
        let winner = winner.ok_or(Failure::NoRoute)?;
        say!(out, "Route {} wins", winner.placement.key);
        Ok(winner)
    }

    /// Those that match too, then those that have the host and miss by something else.
    fn say_losers(&self, view: &View<'_>, winner: Option<&RouteConfig>, out: &mut String) {
        let best = winner.and_then(|winner| winner.placement.judge(view).ok());
        let others = self
            .routes
            .values()
            .flatten()
            .map(|route| &route.placement)
            .filter(|it| winner.is_none_or(|winner| winner.placement.key != it.key));
        let mut losers: Vec<_> = others
            .filter_map(|placement| {
                let (distance, why) = match placement.judge(view) {
                    Ok(rank) => (0, format!("matches too, but {}", rank.loses_by(best.as_ref()?))),
                    Err(Objection::Owner) => {
                        (1, format!("matches, but the host belongs to the namespace {}", view.owners.join(" and ")))
                    }
                    Err(Objection::Listener) => (1, "is not on this listener".into()),
                    Err(Objection::Expression) => (1, "has an expression that does not hold".into()),
                    Err(Objection::Field(Field::Header(name))) => {
                        (1, format!("wants another value of the header {name}"))
                    }
                    Err(Objection::Field(Field::Query(name))) => {
                        (1, format!("wants another value of the parameter {name}"))
                    }
                    Err(Objection::Method) => (1, "wants another method".into()),
                    Err(Objection::Path) => (2, "wants another path".into()),
                    Err(Objection::Host) => return None,
                };
                Some((distance, placement.priority, format!("Route {} {why}", placement.key)))
            })
            .collect();
        losers.sort();
        say_some(losers.into_iter().map(|(.., line)| line).collect(), "  ", out);
    }

    fn say_problems(&self, kind: Kind, key: &Key, out: &mut String) {
        for problem in
            self.compiler.verdict(&crate::compile::origin(kind, key), &self.intake.objects).unwrap_or_default().problems
        {
            say!(out, "  problem: {problem}");
        }
    }
}

fn head(Flags { url, method, headers, .. }: &Flags) -> Parts {
    let (mut head, ()) = Request::new(()).into_parts();
    (head.method, head.uri) = (
        method.clone(),
        url.path_and_query()
            .and_then(|target| {
                format!("/{}", target.as_str().strip_prefix('/').unwrap_or(target.as_str())).parse().ok()
            })
            .unwrap_or_default(),
    );
    head.headers.extend(headers.iter().cloned());
    if let Some(host) = url.authority().and_then(|authority| authority.as_str().parse().ok()) {
        head.headers.entry(header::HOST).or_insert(host);
    }
    head
}

fn run_filters(passage: &mut Passage, out: &mut String) -> Flow {
    for entry in &passage.chain.clone().0 {
        let outcome = entry.is_active().then(|| entry.filter.apply(passage));
        let what = match &outcome {
            None => "has expired",
            Some(None) => "decides when the request is made; taken to pass",
            Some(Some(Ok(()))) => "applies",
            Some(Some(Err(_))) => "answers",
        };
        say!(out, "  {} {what}", entry.name);
        outcome.flatten().transpose()?;
    }
    Ok(())
}

fn say_delivery(Passage { request, touched, .. }: &Passage, pool: &PoolConfig, out: &mut String) -> Flow {
    let mut in_use =
        pool.backends.iter().filter(|it| it.weight > 0 && it.silence.is_none() && !it.endpoints.is_empty()).peekable();
    in_use.peek().ok_or(Failure::Empty)?;
    for backend in in_use {
        let own = request.headers.get(header::HOST).filter(|_| request.preserve_host.unwrap_or(backend.preserve_host));
        let name = backend
            .key
            .as_ref()
            .map_or("its Service".into(), |key| format!("Backend {key}, of weight {}", backend.weight));
        say!(
            out,
            "  {name}: {} {}{}, Host: {}",
            request.method,
            backend.path_prefix,
            request.target,
            shown(own.unwrap_or(&backend.authority))
        );
        let addresses = backend
            .endpoints
            .iter()
            .map(|it| format!("{}{}", it.target.address, if it.target.transport.secure { " over TLS" } else { "" }));
        say_some(addresses.collect(), "    ", out);
    }
    say!(out, "  with the headers");
    for (name, value) in request.headers.iter().filter(|(name, _)| *name != header::HOST) {
        let hidden = touched.contains(name) && crate::report::audit::is_telling(name.as_str());
        say!(out, "    {name}: {}", if hidden { "(hidden)".into() } else { shown(value) });
    }
    Ok(())
}

fn say_some(lines: Vec<String>, indent: &str, out: &mut String) {
    lines.iter().take(MAX_LISTED).for_each(|line| say!(out, "{indent}{line}"));
    if lines.len() > MAX_LISTED {
        say!(out, "{indent}and {} more", lines.len() - MAX_LISTED);
    }
}
