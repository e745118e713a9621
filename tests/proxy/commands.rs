mod spelling;

use std::{collections::BTreeSet, fs};

use crate::harness::*;

fn check(content: impl AsRef<[u8]>, flags: &[&str]) -> (i32, String) {
    let file = tempfile::Builder::new().suffix(".yaml").tempfile().unwrap();
    fs::write(&file, content).unwrap();
    let path = file.path().to_str().unwrap();
    let (code, output) = command(&[&["check", path], flags].concat());
    (code, output.replace(path, "file"))
}

const BAD_REGEX: &str = "\
# a comment
---
apiVersion: apps/v1
kind: Deployment
---
---
apiVersion: brolly.dev/v1alpha1
kind: Route
metadata: {name: web}
spec:
  pool: web
  match:
    path:
      regex: 'é('
";

#[test]
fn check_names_file_line_field_and_cause_however_the_file_was_saved() {
    let report = "file:14: error: Route default/web: spec.match.path.regex: \"é(\" is not a valid regular expression: unclosed group\n\
                  1 object checked: 1 error, 0 warnings\n";
    let utf16: Vec<u8> = format!("\u{feff}{BAD_REGEX}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in
        [BAD_REGEX.into(), format!("\u{feff}{BAD_REGEX}").into(), BAD_REGEX.replace('\n', "\r\n").into(), utf16]
    {
        assert_eq!(check(saved, &[]), (1, report.into()));
    }
    let latin1: Vec<u8> = BAD_REGEX.chars().map(|c| c as u8).collect();
    assert!(check(latin1, &[]).1.starts_with("file:14: error: not valid UTF-8"));
}

#[test]
fn check_reads_lists_and_anchors() {
    let list = "apiVersion: v1\nkind: List\nitems:\n- &pool\n  apiVersion: brolly.dev/v1alpha1\n  kind: Pool\n  metadata: {name: a}\n\
                - <<: *pool\n  metadata: {name: b}\n  spec:\n    strategy: leastconn\n";
    let report = "file:11: error: Pool default/b: spec.strategy: \"leastconn\" is not a valid value; did you mean LeastConn?\n\
                  2 objects checked: 1 error, 0 warnings\n";
    assert_eq!(check(list, &[]), (1, report.into()));
}

#[test]
fn check_refuses_aliases_that_multiply() {
    let levels = (1..12).map(|level| format!("a{level}: &a{level} [{}]\n", format!("*a{},", level - 1).repeat(9)));
    let (code, report) = check(format!("a0: &a0 x\n{}", levels.collect::<String>()), &[]);
    assert!(code == 1 && !report.contains("apiVersion"), "{report}");
}

#[test]
fn what_may_be_in_the_cluster_is_a_warning_unless_strict() {
    let manifest = route("a", "pool: elsewhere") + &route("b", "pool: elsewhere");
    let (code, report) = check(&manifest, &[]);
    assert_eq!(code, 0);
    assert!(
        report.contains("file:5: warning: Route default/a: spec.pool: Pool default/elsewhere does not exist"),
        "{report}"
    );
    assert!(
        report.contains("Route default/b: spec.match: Route default/a has the same match and comes first"),
        "{report}"
    );
    assert_eq!(check(&manifest, &["--strict"]).0, 1);
    assert!(
        check(route("a", "pool: x").repeat(2), &[])
            .1
            .contains("error: Route default/a: metadata.name: is already defined")
    );
}

#[test]
fn check_gives_each_shared_case_its_verdict() {
    for case in cases() {
        let (code, report) = check(&case.manifest, &[]);
        match case.error {
            None => assert_eq!(code, 0, "{}{report}", case.manifest),
            Some(error) => assert!(code == 1 && report.contains(error), "{}{report}", case.manifest),
        }
    }
}

#[test]
fn the_examples_are_valid() {
    let (code, report) = command(&["check", "manifests/examples"]);
    assert!(code == 0 && !report.starts_with("0 "), "{report}");
}

#[test]
fn bad_usage_exits_2_and_a_taken_port_exits_1() {
    for (flag, hint) in
        [("--idle-timeout=5", "250ms"), ("--trusted-proxies=x", "10.0.0.0/8"), ("--workers=0", "1..=1024")]
    {
        let (code, message) = command(&["run", flag]);
        assert!(code == 2 && message.contains(hint), "{message}");
    }
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let (code, message) =
        command(&["run", "--from=manifests/examples", "--http", &taken.local_addr().unwrap().to_string()]);
    assert!(code == 1 && message.contains("cannot listen on 127.0.0.1"), "{message}");
}

#[tokio::test]
async fn the_demo_serves_three_backends_and_takes_a_failing_one_out() {
    let mut brolly = Brolly::demo().await;
    let greetings = async || {
        let (mut client, mut seen) = (brolly.client(Http::One).await, BTreeSet::new());
        for _ in 0..12 {
            seen.insert(client.get("/").await.text);
        }
        seen.len()
    };
    assert_eq!(greetings().await, 3);
    brolly.get("/toggle").await;
    brolly.await_metric("brolly_backend_up pool=default/demo", 2).await;
    assert_eq!(greetings().await, 2);
    brolly.signal(rustix::process::Signal::INT);
    assert!(brolly.exit().await.success());
}
