//! Sends the requests in `e2e/nginx/cases` to Brolly and to a real nginx, configured as ingress-nginx would configure
//! it, and compares what they do. These tests need no cluster.

mod backends;
mod cases;
mod client;
mod config;
mod coverage;
mod manifests;
mod message;
mod process;
mod secrets;
mod transcript;

use std::collections::{BTreeMap, BTreeSet};

use backends::Backends;
use cases::{Case, Request};
use client::Listeners;
use futures_util::{StreamExt, stream};
use process::Nginx;
use secrets::Secrets;
use transcript::{Difference, Transcript};

use crate::harness::{Brolly, patiently, until};

/// How many pairs of proxies run at a time.
const PARALLEL: usize = 4;
/// The entry of `differences.yaml` that applies to every request without `--nginx-configmap`.
const WITHOUT_MODE: &str = "without-compatibility-mode";
/// The entry that applies to every response with an error status.
const ON_ERRORS: &str = "request-id-on-errors";

type Differences = BTreeMap<String, Difference>;

#[tokio::test]
async fn brolly_and_nginx_agree_on_every_case() {
    let wanted = std::env::var("BROLLY_E2E_CASES").unwrap_or_default();
    let mut cases = cases::all();
    cases.retain(|case| case.file.contains(&wanted) || case.title.contains(&wanted));
    assert!(!cases.is_empty(), "no case matches {wanted:?}");
    println!("{} cases, {} requests", cases.len(), cases.iter().map(|case| case.requests().len()).sum::<usize>());

    // The cases of one file share their proxies, unless they need other settings.
    let mut groups = BTreeMap::<_, Vec<Case>>::new();
    for case in cases {
        for is_compatible in [true].into_iter().chain(case.both_modes.then_some(false)) {
            let settings = (case.file.clone(), case.configmap.clone(), case.default_backend.clone());
            groups.entry((is_compatible, settings)).or_default().push(case.clone());
        }
    }
    let (differences, secrets) = (cases::read_yaml("differences.yaml"), Secrets::new());
    let runs = groups.into_iter().map(|((is_compatible, _), cases)| run(cases, is_compatible, &secrets, &differences));
    let failures = stream::iter(runs).buffer_unordered(PARALLEL).concat().await;
    assert!(failures.is_empty(), "{} cases failed:\n\n{}", failures.len(), failures.join("\n"));
}

#[test]
fn every_deliberate_difference_has_a_case_and_is_in_the_manual() {
    let manual = cases::read("docs/nginx-differences.md");
    let manual = Vec::from_iter(manual.split_whitespace()).join(" ");
    let used = BTreeSet::from_iter(
        cases::all().into_iter().flat_map(|case| case.differs).chain([WITHOUT_MODE.into(), ON_ERRORS.into()]),
    );
    let differences: Differences = cases::read_yaml("differences.yaml");
    assert_eq!(BTreeSet::from_iter(differences.keys().cloned()), used);
    let missing = Vec::from_iter(differences.values().map(|it| &it.manual).filter(|words| !manual.contains(*words)));
    assert!(missing.is_empty(), "the manual does not say: {missing:#?}");
}

/// Returns a report on each case that fails.
async fn run(mut cases: Vec<Case>, is_compatible: bool, secrets: &Secrets, differences: &Differences) -> Vec<String> {
    let backends = Backends::start(secrets);
    for (service, endpoints) in backends.services.iter().filter(|(_, endpoints)| !endpoints.is_empty()) {
        cases.iter_mut().for_each(|case| case.fill(&format!("<{service}>"), &endpoints[0].to_string()));
    }
    let flags = [
        is_compatible.then(|| format!("--nginx-configmap=default/{}", manifests::CONFIG_MAP)),
        cases[0].default_backend.as_ref().map(|service| format!("--default-backend=default/{service}")),
    ];
    let flags = Vec::from_iter(flags.iter().flatten().map(String::as_str));
    let nginx = Nginx::start(&cases, &backends, secrets).await;
    let brolly = Brolly::with_flags(&manifests::of(&cases, &backends, secrets), &flags).await;
    let proxies = Proxies {
        nginx: nginx.listeners,
        brolly: Listeners { http: brolly.http, https: brolly.address_of("https").await },
        is_compatible,
        backends: &backends,
        secrets,
        differences,
    };
    let mut failures = Vec::new();
    for case in &cases {
        let problems = proxies.compare(case).await;
        let mode = if is_compatible { "" } else { " (without compatibility mode)" };
        failures.extend((!problems.is_empty()).then(|| format!("{}: {}{mode}\n{problems}", case.file, case.title)));
    }
    failures
}

struct Proxies<'a> {
    nginx: Listeners,
    brolly: Listeners,
    is_compatible: bool,
    backends: &'a Backends,
    secrets: &'a Secrets,
    differences: &'a Differences,
}

impl Proxies<'_> {
    /// Describes what is wrong, if anything.
    async fn compare(&self, case: &Case) -> String {
        let (mut report, mut unused) = (String::new(), BTreeSet::from_iter(&case.differs));
        for request in case.requests() {
            let mut nginx = self.observe(&request, self.nginx).await;
            let mut brolly = self.observe(&request, self.brolly).await;
            let guards = [format!("status {}$", request.status)].into_iter().chain(request.guards.clone());
            let unmet = guards.filter(|guard| !nginx.satisfies(guard));
            let mut problems = Vec::from_iter(unmet.map(|guard| format!("expected {guard:?} of nginx: {:?}", nginx.0)));

            Transcript::drop_own_pages(&mut nginx, &mut brolly, request.method == "HEAD");
            let (mut only_nginx, mut only_brolly) = (nginx.without(&brolly), brolly.without(&nginx));
            for name in &case.differs {
                if self.differences[name].explain(&mut only_nginx, &mut only_brolly) {
                    unused.remove(name);
                }
            }
            if brolly.satisfies("status 4") || brolly.satisfies("status 5") {
                self.differences[ON_ERRORS].explain(&mut only_nginx, &mut only_brolly);
            }
            if !self.is_compatible {
                self.differences[WITHOUT_MODE].explain(&mut only_nginx, &mut only_brolly);
            }
            problems.extend(only_nginx.iter().map(|line| format!("only nginx:  {line}")));
            problems.extend(only_brolly.iter().map(|line| format!("only Brolly: {line}")));
            if !problems.is_empty() {
                report += &format!("  {}\n    {}\n", request.line, problems.join("\n    "));
            }
        }
        unused.iter().fold(report, |report, name| report + &format!("  the difference {name} did not occur\n"))
    }

    async fn observe(&self, request: &Request, listeners: Listeners) -> Transcript {
        let send = || client::send(request, listeners, self.secrets);
        let second = async {
            until("the first copy is in flight", async || self.backends.has_received("app")).await;
            send().await
        };
        let reply = match request.options.contains_key("@twice") {
            true => tokio::select! { reply = send() => reply, reply = second => reply },
            false => patiently(send()).await,
        };
        if request.guards.iter().any(|guard| guard.starts_with("mirror ")) {
            until("the mirror has the request", async || self.backends.has_received("mirror")).await;
        }
        Transcript::new(reply, self.backends.take_requests(), listeners)
    }
}
