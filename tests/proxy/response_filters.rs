//! Error pages, rewritten redirects and cookies, and bandwidth limits, on Routes and on Ingresses.

use serde_json::json;

use crate::harness::*;

const ADDRESSES: &[(&str, &str)] =
    &[("location", "http://app.internal/in"), ("set-cookie", "id=1; Domain=app.internal; Path=/v1/a")];

/// The Location and Set-Cookie headers that the client gets when `server` sends [`ADDRESSES`].
async fn rewritten(brolly: &Brolly, server: &Server) -> [String; 2] {
    let (answer, ()) = tokio::join!(brolly.get("/manual"), async { drop(server.next_call().await.stream(ADDRESSES)) });
    ["location", "set-cookie"].map(|name| answer.header(name).unwrap().to_owned())
}

#[tokio::test]
async fn redirects_and_cookies_are_rewritten() {
    let a = Server::start("a");
    let expected = ["https://shop.test/in", "id=1; Domain=shop.test; Path=/a"];
    let filter = "rewriteResponse: {locations: [{from: 'http://app.internal/', to: 'https://shop.test/'}], \
        cookieDomains: [{from: app.internal, to: shop.test}], cookiePaths: [{from: /v1/, to: /}]}";
    let brolly =
        Brolly::start(&(pool("web", "", &[&a]) + &route("web", &format!("pool: web, filters: [{{{filter}}}]")))).await;
    assert_eq!(rewritten(&brolly, &a).await, expected);

    let ingress = Ingress::new("web", &["test Prefix / a"]).with(
        "proxy-redirect-from=http://app.internal/ | proxy-redirect-to=https://shop.test/ \
         | proxy-cookie-domain=app.internal shop.test | proxy-cookie-path=/v1/ /",
    );
    brolly.apply(&format!("{}{ingress}", services(&[&a]))).await;
    assert_eq!(rewritten(&brolly, &a).await, expected);
}

#[tokio::test]
async fn a_routes_error_page_keeps_the_status_and_the_error_stays_if_the_page_fails() {
    let [a, pages] = ["a", "pages"].map(Server::start);
    let web = route("web", "pool: web, filters: [{errorPages: {codes: [404, 502], pool: pages, path: /sorry}}]");
    let brolly = Brolly::start(&(pool("web", "", &[&a]) + &pool("pages", "", &[&pages]) + &web)).await;
    assert_eq!(brolly.get("/").await.by(), "a");
    a.set_status(404);
    let answer = brolly.get("/cart?x").await;
    let seen = answer.seen();
    assert_eq!((answer.status, &seen["target"], &seen["headers"]["x-code"]), (404, &json!("/sorry"), &json!("404")));
    assert_eq!(seen["headers"]["x-original-uri"], "/cart?x");

    pages.stop().await;
    assert_eq!(brolly.get("/cart").await.seen()["target"], "/cart");
}

#[tokio::test]
async fn an_ingresss_default_backend_serves_its_errors_and_stands_in_for_a_service_without_endpoints() {
    let [a, pages] = ["a", "pages"].map(Server::start);
    a.set_status(404);
    let manifest = |annotations: &str| {
        let ingress = Ingress::new("web", &["test Prefix / a", "test Prefix /empty empty"]);
        format!("{}{}{}", services(&[&a, &pages]), service("empty", &[]), ingress.with(annotations))
    };
    let brolly = Brolly::start(&manifest("custom-http-errors=404 | default-backend=pages")).await;
    let answer = brolly.get("/x").await;
    assert_eq!((answer.by(), &answer.seen()["headers"]["x-service-name"]), ("pages".into(), &json!("a")));
    assert_eq!(brolly.get("/empty").await.seen()["headers"]["x-code"], "503");

    brolly
        .apply(&manifest("custom-http-errors=404 | default-backend=pages | disable-proxy-intercept-errors=true"))
        .await;
    assert_eq!(brolly.get("/x").await.status, 404);
}

#[tokio::test]
async fn a_bandwidth_limit_holds_back_all_but_the_first_part() {
    let a = Server::start("a");
    let ingress = Ingress::new("web", &["test Prefix / a"]).with("limit-rate=1 | limit-rate-after=2");
    let brolly = Brolly::start(&format!("{}{ingress}", services(&[&a]))).await;
    let mut client = brolly.client(Http::One).await;
    let response = client.call().await;
    a.next_call().await.answer(200, "x".repeat(4096).leak());
    let (mut body, mut sizes) = (response.await.unwrap().into_body(), Vec::new());
    while let Some(frame) = http_body_util::BodyExt::frame(&mut body).await {
        sizes.push(frame.unwrap().into_data().unwrap().len());
    }
    assert_eq!(sizes.iter().sum::<usize>(), 4096);
    assert!(sizes.len() > 1, "the last KiB must follow separately: {sizes:?}");
}
