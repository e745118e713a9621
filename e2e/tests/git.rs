//! The git client and git's own HTTP server, on either side of Brolly.

use std::{path::Path, process::Stdio};

use http_body_util::BodyExt;
use serde_json::json;
use tokio::{io::AsyncWriteExt, process::Command};

use crate::{clients::*, harness::*};

/// Answers one request with `git http-backend`, which is a CGI program. Returns whether the request had a length.
async fn serve(Call { request, respond }: Call, root: &Path) -> bool {
    let (head, body) = request.into_parts();
    let body = body.collect().await.unwrap().to_bytes();
    let header = |name| head.headers.get(name).map_or("", |value| value.to_str().unwrap());
    let mut backend = Command::new("git");
    backend.arg("http-backend").stdin(Stdio::piped()).stdout(Stdio::piped()).env("GIT_PROJECT_ROOT", root).envs([
        ("GIT_HTTP_EXPORT_ALL", "1"),
        ("REMOTE_USER", "ann"),
        ("REQUEST_METHOD", head.method.as_str()),
        ("PATH_INFO", head.uri.path().strip_prefix("/manual").unwrap()),
        ("QUERY_STRING", head.uri.query().unwrap_or_default()),
        ("CONTENT_TYPE", header("content-type")),
        ("HTTP_CONTENT_ENCODING", header("content-encoding")),
        ("HTTP_GIT_PROTOCOL", header("git-protocol")),
    ]);
    let mut backend = backend.spawn().expect("install git");
    let mut stdin = backend.stdin.take().unwrap();
    let (_, output) = tokio::join!(async move { stdin.write_all(&body).await }, backend.wait_with_output());
    let mut output = output.unwrap().stdout;
    let body = output.split_off(output.windows(4).position(|end| end == b"\r\n\r\n").unwrap() + 4);
    let headers = str::from_utf8(&output).unwrap().lines().filter_map(|line| line.split_once(": "));
    let response = headers.fold(http::Response::builder(), |response, (name, value)| response.header(name, value));
    respond.send(response.body(full(body)).unwrap()).unwrap_or_else(|_| panic!("the request was cancelled"));
    head.method == "GET" || head.headers.contains_key("content-length")
}

#[tokio::test]
async fn git_pushes_a_large_pack_and_clones_it_behind_a_password() {
    let server = Server::start("a");
    let users = secret("users", &[("auth", "ann:{SHA}qUqP5cyxm6YcTAhz05Hph5gvu9M=")]);
    let (brolly, https, folder) =
        secured(&(pool("web", "", &[&server]) + &users), "filters: [{basicAuth: {secretName: users}}]").await;
    let port = https.port();
    for version in ["HTTP/1.1", "HTTP/2"] {
        let url = format!("https://ann:test@test:{port}/manual/remote.git");
        // A pack above 1 MiB is streamed without a length, after a small request that tries the password.
        let script = format!(
            r#"set -e && rm -rf remote.git work copy
            export GIT_CONFIG_GLOBAL=$PWD/config GIT_SSL_CAINFO=$PWD/ca.pem
            git config --global http.version {version} && git config --global http.proxy ''
            git config --global http.curloptResolve test:{port}:127.0.0.1
            git config --global user.name ann && git config --global user.email ann@test
            git init -q --bare -b main remote.git && git init -q -b main work
            head -c 8000000 /dev/urandom >work/large && git -C work add large && git -C work commit -q -m large
            git -C work push -q {url} main && git clone -q {url} copy && cmp work/large copy/large && echo same"#
        );
        let mut was_streamed = false;
        let serving = async {
            loop {
                was_streamed |= !serve(server.next_call().await, folder.path()).await;
            }
        };
        let output = tokio::select! {
            output = shell(&folder, &script) => output,
            () = serving => unreachable!(),
        };
        assert_eq!((&*output, was_streamed), ("same\n", true), "{version}");
        brolly.logged(json!({"path": "/manual/remote.git/git-receive-pack", "protocol": version, "status": 200})).await;
    }
}
