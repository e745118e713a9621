use std::{fs, os::unix::fs::symlink, path::Path};

use serde_json::json;

use crate::harness::*;

async fn from(folder: tempfile::TempDir, path: &Path) -> Brolly {
    let mut command = run_command();
    command.arg("--from").arg(folder.path().join(path));
    Brolly::spawn(command, folder).await.ready().await
}

async fn served_by(brolly: &Brolly, name: &str) {
    until(&format!("{name} answers"), async || brolly.get("/").await.by() == name).await;
}

#[tokio::test]
async fn a_file_is_followed_however_an_editor_saves_it() {
    let (a, b, folder) = (Server::start("a"), Server::start("b"), tempfile::tempdir().unwrap());
    let file = folder.path().join("config");
    fs::write(&file, site("", &[&a])).unwrap();
    let brolly = from(folder, &file).await;
    let load = Load::start(brolly.http, "test", &[(Http::One, "GET /")]);

    fs::write(&file, site("", &[&b])).unwrap();
    served_by(&brolly, "b").await;

    fs::rename(&file, brolly.path("config~")).unwrap();
    load.advance(5).await;
    fs::write(&file, site("", &[&a])).unwrap();
    served_by(&brolly, "a").await;

    fs::write(brolly.path("config.tmp"), site("", &[&b])).unwrap();
    fs::rename(brolly.path("config.tmp"), &file).unwrap();
    served_by(&brolly, "b").await;
    load.finish().await;
}

#[tokio::test]
async fn a_config_maps_symlink_swap_is_followed() {
    let (a, b) = (Server::start("a"), Server::start("b"));
    let mount = |root: &Path, server: &Server| {
        let version = format!("..{}", server.name);
        fs::create_dir(root.join(&version)).unwrap();
        fs::write(root.join(&version).join("site.yaml"), site("", &[server])).unwrap();
        symlink(&version, root.join("..data_tmp")).unwrap();
        fs::rename(root.join("..data_tmp"), root.join("..data")).unwrap();
    };
    for path in ["", "site.yaml"] {
        let folder = tempfile::tempdir().unwrap();
        mount(folder.path(), &a);
        symlink("..data/site.yaml", folder.path().join("site.yaml")).unwrap();
        let brolly = from(folder, Path::new(path)).await;
        assert_eq!(brolly.get("/").await.by(), "a");
        mount(brolly.folder.path(), &b);
        served_by(&brolly, "b").await;
        assert!(brolly.lines(json!({"level": "WARN"})).is_empty());
    }
}

#[tokio::test]
async fn a_file_that_stops_parsing_keeps_its_last_good_content_while_others_change() {
    let (a, b) = (Server::start("a"), Server::start("b"));
    let brolly = Brolly::start(&site("", &[&a])).await;
    fs::write(brolly.path("main.yaml"), "kind: Pool\nspec:\n  a: 1\n b: 2\n").unwrap();
    let error = brolly.logged(json!({"level": "ERROR", "file": brolly.path("main.yaml"), "line": 4})).await;
    assert!(error["cause"].as_str().unwrap().contains("expected"), "{error}");
    assert_eq!(brolly.get("/").await.by(), "a");

    fs::create_dir(brolly.path("team")).unwrap();
    fs::write(brolly.path("team/b.yml"), pool("b", "", &[&b]) + &route("b", "pool: b, priority: 1")).unwrap();
    served_by(&brolly, "b").await;
    fs::remove_dir_all(brolly.path("team")).unwrap();
    served_by(&brolly, "a").await;
}

#[tokio::test]
async fn the_version_rises_with_each_change_and_the_hash_follows_the_content() {
    let (a, b) = (Server::start("a"), Server::start("b"));
    let brolly = Brolly::start(&site("", &[&a, &b])).await;
    brolly.apply(&site("", &[&a])).await;
    brolly.apply(&format!("# reordered, with a default spelt out\n{}", site("strategy: RoundRobin", &[&b, &a]))).await;
    let applied = brolly.lines(json!({"message": "snapshot applied"}));
    assert_eq!(applied.iter().map(|line| &line["version"]).collect::<Vec<_>>(), [1, 2, 3]);
    assert!(applied[0]["hash"] == applied[2]["hash"] && applied[0]["hash"] != applied[1]["hash"]);
}

#[test]
fn starting_from_a_missing_or_broken_file_fails_with_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("site.yaml");
    let start = || {
        command(&["run", "--http=off", "--https=off", "--metrics=off", "--admin=off", "--from", file.to_str().unwrap()])
    };
    assert_eq!(start(), (1, format!("brolly: {}: No such file or directory (os error 2)\n", file.display())));
    fs::write(&file, "\napiVersion: brolly.dev/v1alpha1\nkind: Rout\n").unwrap();
    let cause = "kind: \"Rout\" is not a kind of brolly.dev; did you mean Route?";
    assert_eq!(start(), (1, format!("brolly: {}:3: {cause}\n", file.display())));
}
