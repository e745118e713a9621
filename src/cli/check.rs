//! `brolly check`: compiles manifests as the controller would, and says what is wrong and where.

use std::{
    cell::LazyCell,
    collections::HashMap,
    io::{self, Write},
    path::{Path, PathBuf},
    process::ExitCode,
};

use crate::{
    api::Reason,
    compile::{Compiler, Idle, Settings},
    source::{
        Change, Object, Objects, Touched, files,
        manifest::{FileError, Manifest},
    },
};

#[derive(clap::Args)]
pub struct Flags {
    /// Manifest files or folders; - reads standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Fail on warnings too, such as a reference to something that is not in these files
    #[arg(long)]
    strict: bool,
}

struct Finding {
    at: FileError,
    is_error: bool,
}

pub fn run(flags: &Flags) -> anyhow::Result<ExitCode> {
    let (mut findings, mut manifests, mut all) = (Vec::new(), Vec::new(), Vec::new());
    for manifest in flags.paths.iter().flat_map(|path| open(path)) {
        match manifest.and_then(|manifest| Ok((manifest.objects()?, manifest))) {
            Ok((objects, manifest)) => {
                all.extend(objects);
                manifests.push(manifest);
            }
            Err(at) => findings.push(Finding { at, is_error: true }),
        }
    }
    findings.extend(judge(&all, &manifests));
    findings.sort_by_key(|finding| (finding.at.file.clone(), finding.at.line));

    let mut out = io::stdout().lock();
    for Finding { at, is_error } in &findings {
        let cause = format!("{}: {}", if *is_error { "error" } else { "warning" }, at.cause);
        // Manifests are somebody else's text, and must not steer the terminal.
        writeln!(out, "{}", FileError { cause, ..at.clone() }.to_string().replace(char::is_control, "\u{fffd}"))?;
    }
    let errors = findings.iter().filter(|finding| finding.is_error).count();
    let warnings = findings.len() - errors;
    writeln!(
        out,
        "{} checked: {}, {}",
        count(all.len(), "object"),
        count(errors, "error"),
        count(warnings, "warning")
    )?;
    Ok(if errors > 0 || (flags.strict && warnings > 0) { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

fn open(path: &Path) -> Vec<Result<Manifest, FileError>> {
    if path == Path::new("-") {
        return vec![Manifest::read(Path::new("<stdin>"), io::stdin())];
    }
    match files::list(path) {
        Ok(listing) if listing.is_empty() => {
            vec![Err(FileError::new(path, None, "holds no .yaml, .yml or .json file"))]
        }
        Ok(listing) => listing.keys().map(|file| Manifest::open(file)).collect(),
        Err(error) => vec![Err(error)],
    }
}

fn judge(all: &[Object], manifests: &[Manifest]) -> Vec<Finding> {
    let lines: HashMap<_, _> =
        manifests.iter().map(|manifest| (manifest.file(), LazyCell::new(|| manifest.lines()))).collect();
    let locate = |object: &Object, field: &str, message: &str| {
        let origin = object.origin.as_ref()?;
        let line = lines.get(&*origin.file)?.find(origin, field);
        Some(FileError::new(&origin.file, line, format_args!("{}: {field}: {message}", object.id)))
    };
    let mut findings = Vec::new();
    let mut report = |object: &Object, field: &str, message: &str, is_error| {
        findings.extend(locate(object, field, message).map(|at| Finding { at, is_error }));
    };

    let (distinct, repeats) = files::first_of_each(all.iter());
    for (repeat, first) in repeats {
        let file = first.origin.as_ref().map(|origin| origin.file.display().to_string()).unwrap_or_default();
        report(repeat, "metadata.name", &format!("is already defined in {file}"), true);
    }
    let (mut objects, mut touched) = (Objects::default(), Touched::default());
    objects.apply(Change::Loaded(distinct), &mut touched);
    let mut compiler = Compiler::new(Settings { allow_local_upstreams: true, ..Settings::default() });
    compiler.update(&objects, &touched);
    for (object, verdict) in touched.objects.iter().filter_map(|id| objects.get(id).zip(compiler.verdict(id, &objects)))
    {
        for problem in &verdict.problems {
            // What is missing from these files may well be in the cluster.
            report(
                object,
                &problem.field,
                &problem.message,
                matches!(problem.reason, Reason::Invalid | Reason::PortNotFound | Reason::SecretInvalid),
            );
        }
        if let Some(Idle::Shadowed(by)) = &verdict.idle {
            report(object, "spec.match", &format!("Route {by} has the same match and comes first"), false);
        }
    }
    findings
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
