//! `brolly check`: compiles manifests as the controller would, and reports each problem with its file and line.

use std::{
    cell::LazyCell,
    collections::HashMap,
    io,
    io::Write,
    path::{Path, PathBuf},
    process::ExitCode,
};

use crate::{
    api::Reason,
    compile::{Compiler, Idle, Settings, StreamSettings, Support, config_map, guess_stream_protocol},
    object_key::Key,
    source::{
        Change, ChangeSet, Kind, Object, Objects, files,
        files::typo_check,
        manifest::{FileError, Manifest},
    },
};

#[derive(clap::Args)]
pub struct Flags {
    /// Manifest files or folders, or - for standard input. Annotations and ingress-nginx's ConfigMap keys are reported
    /// too
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Also fail on warnings, such as a reference to an object that is not in these files
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    streams: super::stream_flags::StreamFlags,
    #[command(flatten)]
    nginx: super::nginx_flags::NginxFlags,
}

struct Finding {
    at: FileError,
    level: Level,
}

#[derive(Clone, Copy, PartialEq)]
enum Level {
    Error,
    Warning,
    Note,
}

pub fn run(flags: &Flags) -> anyhow::Result<ExitCode> {
    let (mut findings, mut manifests, mut all) = (Vec::new(), Vec::new(), Vec::new());
    for manifest in flags.paths.iter().flat_map(|path| open(path)) {
        match manifest.and_then(|manifest| Ok((manifest.objects()?, manifest))) {
            Ok((objects, manifest)) => {
                all.extend(objects);
                manifests.push(manifest);
            }
            Err(at) => findings.push(Finding { at, level: Level::Error }),
        }
    }
    let mut streams = StreamSettings { config_maps: flags.streams.config_maps(), ..Default::default() };
    for object in &all {
        if streams.config_maps.iter().all(|(key, _)| *key != object.id.key) {
            streams.config_maps.extend(guess_stream_protocol(object).map(|protocol| (object.id.key.clone(), protocol)));
        }
    }
    let is_counted = |object: &&Object| {
        !matches!(object.id.kind, Kind::ConfigMap | Kind::Namespace)
            || streams.config_maps.iter().any(|(key, _)| *key == object.id.key)
    };
    let counted = all.iter().filter(is_counted).count();
    let stream_maps: Vec<_> = streams.config_maps.iter().map(|(key, _)| key.clone()).collect();
    let settings = Settings { allow_local_upstreams: true, ..Settings::default() }.with_streams(streams);
    findings.extend(check_objects(&all, &manifests, flags.nginx.apply(settings)));
    let config_maps: usize =
        manifests.iter().map(|manifest| check_config_maps(manifest, &stream_maps, &mut findings)).sum();
    manifests.iter().for_each(|manifest| check_spelling(manifest, &mut findings));
    findings.sort_by_key(|finding| (finding.at.file.clone(), finding.at.line));

    let mut out = io::stdout().lock();
    for Finding { at, level } in &findings {
        let cause = format!("{}: {}", ["error", "warning", "note"][*level as usize], at.cause);
        // Manifests are untrusted text, so remove terminal control characters.
        writeln!(out, "{}", FileError { cause, ..at.clone() }.to_string().replace(char::is_control, "\u{fffd}"))?;
    }
    let [errors, warnings] =
        [Level::Error, Level::Warning].map(|level| findings.iter().filter(|it| it.level == level).count());
    writeln!(
        out,
        "{} checked: {}, {}",
        count(counted + config_maps, "object"),
        count(errors, "error"),
        count(warnings, "warning")
    )?;
    Ok(if errors > 0 || (flags.strict && warnings > 0) { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

pub fn open(path: &Path) -> Vec<Result<Manifest, FileError>> {
    if path == Path::new("-") {
        return vec![Manifest::read(Path::new("<stdin>"), io::stdin())];
    }
    match files::list(path) {
        Ok(listing) if listing.is_empty() => {
            vec![Err(FileError::new(path, None, "contains no .yaml, .yml or .json file"))]
        }
        Ok(listing) => listing.keys().map(|file| Manifest::open(file)).collect(),
        Err(error) => vec![Err(error)],
    }
}

fn check_objects(all: &[Object], manifests: &[Manifest], settings: Settings) -> Vec<Finding> {
    let lines: HashMap<_, _> =
        manifests.iter().map(|manifest| (manifest.file(), LazyCell::new(|| manifest.lines()))).collect();
    let locate = |object: &Object, field: &str, message: &str| {
        let origin = object.origin.as_ref()?;
        let line = lines.get(&*origin.file)?.find(origin, field);
        Some(FileError::new(&origin.file, line, format_args!("{}: {field}: {message}", object.id)))
    };
    let mut findings = Vec::new();
    let mut report = |object: &Object, field: &str, message: &str, level| {
        findings.extend(locate(object, field, message).map(|at| Finding { at, level }));
    };

    let (distinct, repeats) = files::first_of_each(all.iter());
    for (repeat, first) in repeats.into_iter().filter(|(repeat, _)| repeat.id.kind != Kind::ConfigMap) {
        let file = first.origin.as_ref().map(|origin| origin.file.display().to_string()).unwrap_or_default();
        report(repeat, "metadata.name", &format!("is already defined in {file}"), Level::Error);
    }
    let (mut objects, mut change_set) = (Objects::default(), ChangeSet::default());
    objects.apply(Change::Loaded(distinct), &mut change_set);
    let mut compiler = Compiler::new(settings);
    compiler.update(&objects, &change_set);
    for (object, verdict) in
        change_set.objects.iter().filter_map(|id| objects.get(id).zip(compiler.verdict(id, &objects)))
    {
        for problem in &verdict.problems {
            // A missing reference is only a warning, because the object may exist in the cluster.
            let is_error = matches!(
                problem.reason,
                Reason::Invalid
                    | Reason::PortNotFound
                    | Reason::SecretInvalid
                    | Reason::AnnotationRefused
                    | Reason::UnsupportedValue
                    | Reason::UnsupportedProtocol
                    | Reason::IncompatibleFilters
                    | Reason::InvalidKind
                    | Reason::InvalidRouteKinds
                    | Reason::HostnameConflict
                    | Reason::ProtocolConflict
                    | Reason::NoMatchingParent
                    | Reason::NoMatchingListenerHostname
            );
            report(object, &problem.field, &problem.message, if is_error { Level::Error } else { Level::Warning });
        }
        for support_note in compiler.support_notes(object).into_iter().filter(|_| object.id.kind != Kind::ConfigMap) {
            let field = format!("metadata.annotations.{}", support_note.name);
            if !verdict.problems.iter().any(|problem| {
                problem.field == field
                    && [Reason::AnnotationIgnored, Reason::AnnotationRefused].contains(&problem.reason)
            }) {
                report(object, &field, &support_note.to_string(), Level::Note);
            }
        }
        if let Some(Idle::Shadowed(by)) = &verdict.idle {
            report(object, "spec.match", &format!("Route {by} has the same match and comes first"), Level::Warning);
        }
    }
    findings
}

/// Reports the kinds and annotations that Brolly would skip because they are misspelt.
fn check_spelling(manifest: &Manifest, findings: &mut Vec<Finding>) {
    let lines = LazyCell::new(|| manifest.lines());
    for (origin, object) in manifest.items().unwrap_or_default() {
        let [kind, name] = [&object["kind"], &object["metadata"]["name"]].map(|it| it.as_str().unwrap_or_default());
        let errors = typo_check::kind(&object).map(|problem| (problem, Level::Error));
        let warnings = typo_check::annotations(&object).into_iter().map(|problem| (problem, Level::Warning));
        for (problem, level) in errors.into_iter().chain(warnings) {
            let (line, cause) = (lines.find(&origin, &problem.field), format!("{kind} {name}: {problem}"));
            findings.push(Finding { at: FileError::new(&origin.file, line, cause), level });
        }
    }
}

/// Reports on each setting of ingress-nginx's ConfigMap, and returns how many such ConfigMaps there are.
fn check_config_maps(manifest: &Manifest, stream_maps: &[Key], findings: &mut Vec<Finding>) -> usize {
    let (lines, mut found) = (LazyCell::new(|| manifest.lines()), 0);
    for (origin, object) in manifest.items().unwrap_or_default() {
        let [namespace, name] = ["namespace", "name"].map(|field| object["metadata"][field].as_str());
        let key = Key::new(namespace.unwrap_or("default"), name.unwrap_or_default());
        // ingress-nginx's chart gives its ConfigMaps of ports and of headers the same labels as that of its settings.
        if stream_maps.contains(&key) || key.name().ends_with("-headers") {
            continue;
        }
        for support_note in config_map::support_notes(&object).inspect(|_| found += 1).unwrap_or_default() {
            let (name, field) = (key.name(), format!("data.{}", support_note.name));
            let level = match support_note.support {
                _ if support_note.refuses_traffic() => Level::Error,
                Support::Unsupported | Support::Differs => Level::Warning,
                Support::Supported | Support::NotNeeded => Level::Note,
            };
            let cause = format_args!("ConfigMap {name}: {field}: {support_note}");
            findings.push(Finding { at: FileError::new(&origin.file, lines.find(&origin, &field), cause), level });
        }
    }
    found
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
