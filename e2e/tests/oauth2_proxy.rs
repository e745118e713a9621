//! The real oauth2-proxy behind Brolly, both set up from the guide. curl with a cookie jar acts as the browser.

use std::{net::TcpListener, process::Stdio};

use serde_json::Value;
use tokio::process::{Child, Command};

use crate::{cluster::*, guide::*, harness::*, oidc_provider, release::*};

const PAGE: &str = "https://app.example.com/orders?page=2&q=a%20b";

struct Site {
    guide: Guide,
    app: Server,
    oauth2_proxy: Child,
    _brolly: Brolly,
    _provider: Server,
}

#[derive(Clone, Copy, PartialEq)]
enum With {
    Ingress,
    Route,
}

impl Site {
    async fn start(with: With, email: &'static str) -> Self {
        let (mut guide, app, provider) =
            (Guide::read("oauth2-proxy"), Server::start("app"), oidc_provider::start(email));
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        guide.replace("oauth2-proxy.default.svc.cluster.local:4180", &address.to_string());
        guide.replace("0.0.0.0:4180", &address.to_string());
        guide.replace("https://login.example.com", &provider.url());

        let mut objects = guide.manifest(0).objects();
        let deployment = objects.iter().find(|object| object["kind"] == "Deployment").unwrap();
        let arguments = deployment["spec"]["template"]["spec"]["containers"][0]["args"].as_array().unwrap();
        let oauth2_proxy = Command::new(format!("{}/oauth2-proxy", setting("PEERS")))
            .args(arguments.iter().map(|argument| argument.as_str().unwrap()))
            .env("OAUTH2_PROXY_CLIENT_ID", oidc_provider::CLIENT_ID)
            .env("OAUTH2_PROXY_CLIENT_SECRET", "secret")
            .env("OAUTH2_PROXY_COOKIE_SECRET", format!("{:032x}", fastrand::u128(..)))
            .stdout(Stdio::null())
            .kill_on_drop(true)
            .spawn()
            .unwrap();
        until("oauth2-proxy listens", async || get(address, "test").await.is_some()).await;

        if with == With::Route {
            objects.retain(|object| name_of(object) != "app");
            objects.extend(guide.manifest(1).objects());
        }
        let manifest = to_manifest(objects)
            + &endpoint("web", "http", app.address)
            + &endpoint("oauth2-proxy", "http", address)
            + &guide.authority.issue("app.example.com").secret("app-tls");
        let brolly = Brolly::start(&manifest).await;
        guide.point_dns_at(brolly.http, brolly.address_of("https").await);
        Self { guide, app, oauth2_proxy, _brolly: brolly, _provider: provider }
    }

    /// Returns the status and the body of the last response.
    async fn browse(&self, options: &str, url: &str) -> (u16, String) {
        let curl = format!("curl -sS --cookie jar --cookie-jar jar --write-out '\\n%{{http_code}}' {options} '{url}'");
        let output = self.guide.shell(&curl).await;
        let (body, status) = output.rsplit_once('\n').unwrap();
        (status.parse().unwrap(), body.into())
    }
}

#[tokio::test]
async fn a_user_logs_in_and_out_and_cannot_forge_the_email_header() {
    for with in [With::Ingress, With::Route] {
        let mut site = Site::start(with, "ann@example.com").await;
        if with == With::Ingress {
            site.guide.run_commands().await;
        }
        let forged = "--header 'X-Auth-Request-Email: boss@example.com'";
        assert_eq!((site.browse(forged, PAGE).await.0, site.app.requests()), (302, 0));

        // The first visit goes through the provider. The others have a session, and must not be redirected.
        for (options, method) in [("--location", "GET"), (forged, "GET"), ("--http1.1 --data order", "POST")] {
            let (status, body) = site.browse(options, PAGE).await;
            assert_eq!(status, 200, "{body}");
            let seen: Value = serde_json::from_str(&body).unwrap();
            assert_eq!([&seen["method"], &seen["target"]], [method, "/orders?page=2&q=a%20b"]);
            assert_eq!(seen["headers"]["x-auth-request-email"], "ann@example.com");
        }

        site.browse("", "https://app.example.com/oauth2/sign_out").await;
        assert_eq!(site.browse("", PAGE).await.0, 302);

        assert_eq!(site.browse("--location", PAGE).await.0, 200);
        site.oauth2_proxy.kill().await.unwrap();
        assert_eq!((site.browse("", PAGE).await.0 / 100, site.app.requests()), (5, 4));
    }
}

#[tokio::test]
async fn a_user_of_another_email_domain_does_not_reach_the_application() {
    let site = Site::start(With::Ingress, "eve@elsewhere.test").await;
    assert_eq!((site.browse("--location", PAGE).await.0, site.app.requests()), (403, 0));
}
