//! `brolly top`: the last ten seconds of each route and endpoint, redrawn every second.

use std::{
    io,
    io::{IsTerminal, Write},
    time::{Duration, Instant},
};

use crossterm::{
    cursor, event,
    event::{Event, KeyCode, KeyEvent, KeyModifiers},
    execute, queue,
    style::{ContentStyle, PrintStyledContent, Stylize},
    terminal,
    terminal::{Clear, ClearType},
};

use super::{admin_client, admin_client::LazyConnection};
use crate::admin::top::{Activity, Top};

const REFRESH: Duration = Duration::from_secs(1);
const FIGURES: [&str; 9] = ["REQ/S", "2XX", "3XX", "4XX", "5XX", "NETERR", "P50", "P95", "P99"];

#[derive(clap::Args)]
pub struct Flags {
    /// Show only this Pool (NAME or NAMESPACE/NAME), including its idle endpoints
    #[arg(long, value_name = "NAME")]
    pool: Option<String>,
    /// Print once and exit. This is the default when the output is not a terminal
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    remote: admin_client::Flags,
}

type Line = (ContentStyle, String);

pub fn run(Flags { pool, once, remote }: Flags) -> anyhow::Result<()> {
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(pool.map(|pool| ("pool", pool))).finish();
    let (runtime, connection) =
        (tokio::runtime::Builder::new_current_thread().enable_all().build()?, LazyConnection::new(remote));
    let admin = runtime.block_on(connection.local_or_admin())?;
    let namespace = runtime.block_on(connection.namespace_filter());
    let fetch = || runtime.block_on(admin.get(&format!("/top?{query}"))).map(|top| only_in(namespace, top));
    let (mut top, mut out) = (fetch()?, io::stdout());
    if once || !out.is_terminal() {
        return Ok(lines(&top, usize::MAX).iter().try_for_each(|(_, text)| writeln!(out, "{text}"))?);
    }

    terminal::enable_raw_mode()?;
    let _restore = scopeguard::guard((), |()| {
        let _ = execute!(io::stdout(), terminal::LeaveAlternateScreen, cursor::Show);
        let _ = terminal::disable_raw_mode();
    });
    execute!(out, terminal::EnterAlternateScreen, cursor::Hide)?;
    let (mut last_error, mut due) = (None, Instant::now() + REFRESH);
    loop {
        draw(&mut out, &top, last_error.as_ref())?;
        if !event::poll(due.saturating_duration_since(Instant::now()))? {
            last_error = fetch().map(|fresh| top = fresh).err();
            due = Instant::now() + REFRESH;
        } else if is_quit(&event::read()?) {
            return Ok(());
        }
    }
}

fn only_in(namespace: Option<&str>, mut top: Top) -> Top {
    let is_shown = |name: &str| namespace.is_none_or(|wanted| name.split_once('/').is_some_and(|(it, _)| it == wanted));
    top.routes.retain(|row| is_shown(&row.route));
    top.endpoints.retain(|row| is_shown(&row.pool));
    top
}

fn is_quit(event: &Event) -> bool {
    matches!(
        event,
        Event::Key(
            KeyEvent { code: KeyCode::Char('q') | KeyCode::Esc, .. }
                | KeyEvent { code: KeyCode::Char('c'), modifiers: KeyModifiers::CONTROL, .. }
        )
    )
}

fn draw(out: &mut impl Write, top: &Top, last_error: Option<&anyhow::Error>) -> io::Result<()> {
    let (width, height) = terminal::size()?;
    let footer = last_error.map_or((ContentStyle::new().dim(), "q quits".into()), |error| {
        (ContentStyle::new().red(), format!("stale: {error:#}"))
    });
    let all = lines(top, usize::from(height).saturating_sub(6)).into_iter().chain([footer]);
    for (row, (style, text)) in (0..height).zip(all) {
        let text: String = text.chars().take(usize::from(width).saturating_sub(1)).collect();
        queue!(out, cursor::MoveTo(0, row), PrintStyledContent(style.apply(text)), Clear(ClearType::UntilNewLine))?;
    }
    execute!(out, Clear(ClearType::FromCursorDown))
}

/// Renders the route and endpoint tables in at most `room` rows together.
fn lines(Top { replica, replicas, routes, endpoints }: &Top, room: usize) -> Vec<Line> {
    let warning = replicas.warning().map(|text| (ContentStyle::new().yellow(), text.replace(char::is_control, " ")));
    let room = room.saturating_sub(warning.iter().len());
    let for_routes = routes.len().min(room - endpoints.len().min(room / 2));
    let routes = routes.iter().take(for_routes).map(|row| {
        let name = if row.route.is_empty() { "(no route)" } else { &row.route };
        (row.activity.in_class('5') > 0, cells([name, &row.pool], &row.activity, ""))
    });
    let endpoints = endpoints.iter().take(room - for_routes).map(|row| {
        let name = row.pod.as_ref().map_or_else(|| row.address.clone(), |pod| format!("{} ({pod})", row.address));
        (row.verdict.is_some(), cells([&name, &row.pool], &row.activity, row.verdict.as_deref().unwrap_or_default()))
    });
    let source = match replicas.total {
        1 => replica.escape_debug().to_string(),
        total => format!("{} of {total} replicas", replicas.answered),
    };
    let title = (ContentStyle::new(), format!("{source}: the last 10 s; latencies in ms"));
    [
        [title].into_iter().chain(warning).collect(),
        table(["ROUTE", "POOL", ""], routes),
        table(["ENDPOINT", "POOL", "VERDICT"], endpoints),
    ]
    .join(&Line::default())
}

fn cells(names: [&str; 2], activity: &Activity, verdict: &str) -> Vec<String> {
    let counts =
        ['2', '3', '4', '5'].map(|class| activity.in_class(class)).into_iter().chain([activity.network_errors]);
    let times = [activity.latency.p50_ms, activity.latency.p95_ms, activity.latency.p99_ms]
        .map(|time| time.map_or("-".into(), |time| format!("{time:.1}")));
    // Names and causes are untrusted text, so remove terminal control characters.
    let plain = |text: &str| text.replace(char::is_control, "\u{fffd}");
    let figures =
        [format!("{:.1}", activity.rate)].into_iter().chain(counts.map(|count| count.to_string())).chain(times);
    names.map(plain).into_iter().chain(figures).chain([plain(verdict)]).collect()
}

/// Each row comes with a flag that highlights it as failing.
fn table([first, second, last]: [&str; 3], rows: impl Iterator<Item = (bool, Vec<String>)>) -> Vec<Line> {
    let header = [first, second].into_iter().chain(FIGURES).chain([last]).map(String::from).collect();
    let rows =
        rows.map(|(failing, cells)| (if failing { ContentStyle::new().red() } else { ContentStyle::new() }, cells));
    let all: Vec<(_, Vec<String>)> = [(ContentStyle::new().bold(), header)].into_iter().chain(rows).collect();
    let widths: Vec<_> = (0..FIGURES.len() + 3)
        .map(|at| all.iter().map(|(_, cells)| cells[at].chars().count()).max().unwrap_or(0))
        .collect();
    let pad = |(at, (cell, &width)): (usize, (&String, &usize))| match (2..FIGURES.len() + 2).contains(&at) {
        true => format!("{cell:>width$}  "),
        false => format!("{cell:width$}  "),
    };
    all.iter()
        .map(|(style, cells)| {
            (*style, cells.iter().zip(&widths).enumerate().map(pad).collect::<String>().trim_end().into())
        })
        .collect()
}
