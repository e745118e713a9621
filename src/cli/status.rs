//! `brolly status`: lists every route and pool, worst first, with causes.

use std::{collections::HashSet, io, io::Write, process::ExitCode};

use super::{
    admin_client,
    admin_client::{AdminClient, LazyConnection},
    explain::no_live_health,
    offline::{ControllerFlags, Offline},
};
use crate::explain::{Health, Status, pods, printable};

#[derive(clap::Args)]
pub struct Flags {
    /// List only what needs attention
    #[arg(long)]
    problems: bool,
    /// Do not let Brolly open test connections to the backends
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

/// Exits with 1 if the requests of any route, pool or listener fail.
pub fn run(flags: &Flags) -> anyhow::Result<ExitCode> {
    let mut status = admin_client::block_on(find(flags, &LazyConnection::new(flags.connection.clone())))?;
    status.update();
    let (summary, fails) = (summary(&status), status.items.iter().any(|row| row.health <= Health::Failing));
    status.items.retain(|row| !flags.problems || row.health < Health::Healthy);
    match flags.json {
        true => writeln!(io::stdout(), "{}", serde_json::to_string_pretty(&status)?)?,
        false => writeln!(io::stdout(), "{}{summary}", printable(&table(&status)))?,
    }
    Ok(if fails { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

async fn find(flags: &Flags, connection: &LazyConnection) -> anyhow::Result<Status> {
    let controller = &flags.controller;
    if let Some(path) = controller.scope.from.as_ref().filter(|_| !connection.has_admin_url()) {
        return Ok(survey(&Offline::from_files(path, controller).await?, connection.namespace()));
    }
    let admin = match controller.any_given() && !connection.has_admin_url() {
        true => Err(anyhow::anyhow!("you gave flags that replace its settings")),
        false => connection.local_or_admin().await,
    };
    // With --admin, or with a Brolly on this machine, the kubeconfig may be for another cluster.
    let is_in_cluster = match &admin {
        Ok(admin) => admin.pod().await.is_some(),
        Err(_) => !connection.has_admin_url() && connection.config().await.is_ok(),
    };
    let namespace = if is_in_cluster { connection.namespace_filter().await } else { connection.namespace() };
    let live = async { ask(&admin?, namespace, !flags.no_probe).await }.await;
    let mut status = match live {
        Err(why)
            if is_in_cluster
                && connection.installations().await.map_or(true, |all| all.len() == 1 || controller.any_given()) =>
        {
            let mut offline = Offline::from_cluster(connection, controller, None).await?;
            offline.notes.insert(0, no_live_health(&why));
            survey(&offline, namespace)
        }
        live => live?,
    };
    if is_in_cluster {
        let note = pods::inspect(connection.client().await?, status.causes_mut().collect()).await;
        status.notes.extend(note);
    }
    Ok(status)
}

async fn ask(admin: &AdminClient, namespace: Option<&str>, probe: bool) -> anyhow::Result<Status> {
    let namespace = namespace.map(|namespace| format!("&namespace={namespace}")).unwrap_or_default();
    admin.get(&format!("/status?probe={probe}{namespace}")).await
}

fn survey(offline: &Offline, namespace: Option<&str>) -> Status {
    let survey = offline.configuration().survey(namespace);
    let evidence = offline.evidence(survey.pools.values());
    survey.conclude(&evidence)
}

fn name(health: Health) -> String {
    format!("{health:?}").to_lowercase()
}

fn table(Status { items, notes }: &Status) -> String {
    let mut lines = Vec::from_iter(notes.iter().map(|note| format!("Note: {note}")));
    lines.extend((!notes.is_empty()).then(String::new));
    let objects = Vec::from_iter(items.iter().map(|row| match &*row.namespace {
        "" => format!("{} {}", row.kind, row.name),
        namespace => format!("{} {namespace}/{}", row.kind, row.name),
    }));
    let width = objects.iter().map(String::len).max().unwrap_or(0).clamp(6, 60);
    let line = |[health, role, object, detail]: [&str; 4]| {
        format!("{health:<9} {role:<9} {object:<width$}  {detail}").replace('\n', " ").trim_end().to_owned()
    };
    lines.extend((!items.is_empty()).then(|| line(["HEALTH", "TYPE", "OBJECT", "DETAIL"])));
    let mut advised = HashSet::new();
    for (row, object) in items.iter().zip(&objects) {
        lines.push(line([&name(row.health), &row.role, object, &row.detail]));
        for cause in &row.causes {
            lines.push(format!("    {}", cause.message));
            // A route and its pool often have the same cause.
            if row.health != Health::Ignored && advised.insert(&cause.message) {
                lines.push(format!("    What to do: {}", cause.advice));
            }
        }
    }
    lines.extend((!items.is_empty()).then(String::new));
    lines.into_iter().map(|line| line + "\n").collect()
}

/// As in `3 routes: 1 down, 2 healthy. 2 pools: 2 healthy.`
fn summary(status: &Status) -> String {
    let of_role = |role: &str| {
        let all = Vec::from_iter(status.items.iter().filter(|row| row.role == role).map(|row| row.health));
        let counts = all.chunk_by(PartialEq::eq).map(|same| format!("{} {}", same.len(), name(same[0])));
        match all.len() {
            0 => format!("No {role}s."),
            1 => format!("1 {role}: {}.", name(all[0])),
            total => format!("{total} {role}s: {}.", Vec::from_iter(counts).join(", ")),
        }
    };
    format!("{} {}", of_role("route"), of_role("pool"))
}
