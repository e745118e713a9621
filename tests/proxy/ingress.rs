use serde_json::json;

use crate::harness::*;

#[tokio::test]
async fn the_examples_of_the_kubernetes_documentation_hold() {
    let ([a, b, c], (manifest, expected)) = (["a", "b", "c"].map(Server::start), documented_examples());
    let brolly = Brolly::start(&(services(&[&a, &b, &c]) + &manifest)).await;
    for (url, by) in expected {
        let answer = brolly.visit(&url, &[]).await;
        assert_eq!(answer.by(), by, "{url}");
        assert!(answer.header("date").is_some() && answer.header("server") == Some("brolly"), "{answer:?}");
    }
    assert_eq!(brolly.visit("bar.foo.com/", &[]).await.seen()["host"], "bar.foo.com");
    assert_eq!(brolly.metric("brolly_proxy_responses_total route=default/ingress:hosts:*.foo.com/").await, 3.0);
}

#[tokio::test]
async fn a_default_backend_takes_what_no_rule_or_route_does_and_its_own_hosts_first() {
    let [a, b, c] = ["a", "b", "c"].map(Server::start);
    let own = Ingress::new("own", &["shop Prefix /cart a", "shop ImplementationSpecific /img a"]).default_backend("b");
    let rest = services(&[&a, &b, &c])
        + &route("r", "priority: 5000, match: {path: {exact: /r}}, filters: [{respond: {status: 204}}]");
    let brolly = Brolly::start(&format!("{rest}{own}{}", Ingress::new("z", &[]).default_backend("c"))).await;
    for (url, by) in [("shop/cart", "a"), ("shop/img2", "a"), ("shop/x", "b"), ("blog/cart", "c"), ("shop/r", "204")] {
        assert_eq!(brolly.visit(url, &[]).await.by(), by, "{url}");
    }
    brolly.apply(&format!("{rest}{own}")).await;
    assert_eq!(brolly.visit("blog/", &[]).await.by(), "b");
}

#[tokio::test]
async fn the_class_is_the_field_or_the_old_annotation_or_the_default() {
    let a = Server::start("a");
    let of = |name: &str, field, annotation: &str| {
        Ingress::new(name, &[&format!("{name} Prefix / a")]).class(field).with(annotation).to_string()
    };
    let all = [
        services(&[&a]),
        of("theirs", Some("nginx"), ""),
        of("old", None, "kubernetes.io/ingress.class=brolly"),
        of("moved", Some("brolly"), "kubernetes.io/ingress.class=nginx"),
        of("none", None, ""),
    ]
    .concat();
    let brolly = Brolly::start(&(ingress_class("nginx", "k8s.io/ingress-nginx", true) + &all)).await;
    for (url, by) in [("theirs/", "404"), ("old/", "a"), ("moved/", "a"), ("none/", "404")] {
        assert_eq!(brolly.visit(url, &[]).await.by(), by, "{url}");
    }
    brolly.apply(&(ingress_class("brolly", "brolly.dev/ingress-controller", true) + &all)).await;
    assert_eq!(brolly.visit("none/", &[]).await.by(), "a");
}

#[tokio::test]
async fn a_resource_backend_gets_its_pools_defences_and_what_is_missing_falls_through_to_nothing() {
    let [a, b] = ["a", "b"].map(Server::start);
    b.set_status(500);
    let rules = [
        "test Prefix / Pool:web",
        "test Prefix /pool Pool:gone",
        "test Prefix /service gone",
        "test Prefix /port a:nope",
    ];
    let pools = pool("web", "retry: {codes: [500], backoff: 1ms}", &[&a, &b]) + &services(&[&a]);
    let brolly = Brolly::start(&format!("{pools}{}", Ingress::new("web", &rules))).await;
    assert_eq!(brolly.client(Http::Two).await.spread(6).await, "a=6");
    for (target, status, field, reason) in [
        ("/pool", 500, "spec.rules[1].http.paths[0].backend", "PoolNotFound"),
        ("/service", 503, "spec.rules[2].http.paths[0].backend.service", "ServiceNotFound"),
        ("/port", 503, "spec.rules[3].http.paths[0].backend.service", "PortNotFound"),
    ] {
        assert_eq!(brolly.get(target).await.status, status, "{target}");
        brolly.logged(json!({"kind": "Ingress", "field": field, "reason": reason})).await;
    }
}

#[tokio::test]
async fn a_certificate_serves_its_hosts_in_every_ingress_and_the_solver_gets_through() {
    let ([a, solver], authority) = (["a", "solver"].map(Server::start), Authority::new());
    let challenge = "/.well-known/acme-challenge/token";
    let main = Ingress::new("main", &["shop.test Prefix / a"])
        .tls(&["shop.test"], "tls")
        .with("auth-type=basic | auth-secret=gone");
    let others = [
        Ingress::new("solver", &[&format!("shop.test Exact {challenge} solver")])
            .with("whitelist-source-range=0.0.0.0/0,::/0"),
        Ingress::new("open", &["shop.test Prefix /open a", "blog.test Prefix / a"]),
    ];
    let manifest = format!("{}{main}{}{}", services(&[&a, &solver]), others[0], others[1]);
    let brolly = Brolly::start(&manifest).await;
    assert_eq!(brolly.visit(&format!("shop.test{challenge}"), &[]).await.by(), "solver");
    assert_eq!(brolly.visit("shop.test/open", &[]).await.by(), "a");

    brolly.apply(&(manifest + &authority.issue("shop.test *.test").secret("tls"))).await;
    assert_eq!(brolly.visit(&format!("shop.test{challenge}"), &[]).await.by(), "solver");
    assert_eq!(brolly.visit("shop.test/open/?x", &[]).await.header("location"), Some("https://shop.test/open/?x"));
    assert_eq!(brolly.visit("blog.test/", &[]).await.by(), "a");
    let https = brolly.address_of("https").await;
    let (mut client, _) = Dialler::new(&authority).connect(https, "shop.test", Http::Two).await.unwrap();
    assert_eq!(
        client.send("GET /open", &[("host", "shop.test")], "").await.seen()["headers"]["x-forwarded-proto"],
        "https"
    );
    assert!(Dialler::new(&authority).connect(https, "blog.test", Http::Two).await.is_err());
}

#[tokio::test]
async fn what_could_expose_something_refuses_traffic_until_it_is_waived_and_the_rest_is_a_warning() {
    let a = Server::start("a");
    let broader = services(&[&a]) + &Ingress::new("all", &["test Prefix / a"]).to_string();
    let manifest =
        |annotations: &str| format!("{broader}{}", Ingress::new("web", &["test Prefix /admin a"]).with(annotations));
    let brolly = Brolly::start(&manifest("fastcgi-index=a | proxy-read-timeout=soon | enable-modsecurity=false")).await;
    assert_eq!(brolly.get("/admin").await.by(), "a");
    assert_eq!(brolly.lines(json!({"reason": "AnnotationIgnored"})).len(), 2);

    for annotation in [
        "configuration-snippet=access_by_lua_file x;",
        "enable-modsecurity=true",
        "auth-type=digest",
        "auth-type=basic",
        "auth-url=ldap://x",
        "whitelist-source-range=10.0.0.0/8, oops",
        "whitelist-source-ranges=10.0.0.0/8",
        "rewrite-target=/$unknown",
        "limit-rps=many",
    ] {
        let name = annotation.split('=').next().unwrap();
        brolly.apply(&manifest(annotation)).await;
        assert_eq!((brolly.get("/admin").await.status, brolly.get("/").await.status), (500, 200), "{annotation}");
        brolly.logged(json!({"reason": "AnnotationRefused", "field": format!("metadata.annotations.nginx.ingress.kubernetes.io/{name}")})).await;
        brolly.apply(&manifest(&format!("{annotation} | brolly.dev/waive=other, {name}"))).await;
        assert_eq!(brolly.get("/admin").await.by(), "a", "{annotation}");
    }

    brolly.apply(&manifest("whitelist-source-range=10.0.0.0/8 | brolly.dev/waive=whitelist-source-range")).await;
    assert_eq!(brolly.get("/admin").await.status, 403, "only what cannot be served can be waived");
    let unreadable = Ingress::new("web", &["test ImplementationSpecific /admin(/open a"]);
    brolly.apply(&format!("{broader}{}", unreadable.with("use-regex=true | denylist-source-range=127.0.0.1"))).await;
    assert_eq!((brolly.get("/admin/x").await.status, brolly.get("/").await.status), (500, 200));
}

#[test]
fn check_reports_on_each_annotation_and_each_setting() {
    let annotations = "ssl-redirect=false | load-balance=ewma | proxy-buffer-size=8k | proxy-body-sise=1m | server-snippet=root /srv; \
        | cors-max-age=5 | custom-headers=x | brolly.dev/waive=custom-headers | nginx.org/websocket-services=a | cert-manager.io/issuer=x";
    let data = json!({"enable-modsecurity": "true", "use-geoip2": "", "use-proxy-protocol": "true", "odd": "1"});
    let list = json!({"apiVersion": "v1", "kind": "List", "items": [
        Ingress::new("web", &["test Prefix / a"]).class(Some("nginx")).with(annotations).0,
        {"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "ingress-nginx-controller"}, "data": data},
        {"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "app"}, "data": {"colour": "blue"}},
    ]});
    let mut check = std::process::Command::new(BINARY);
    let file = tempfile::tempfile().unwrap();
    std::os::unix::fs::FileExt::write_all_at(&file, serde_saphyr::to_string(&list).unwrap().as_bytes(), 0).unwrap();
    let output = check.args(["check", "-"]).stdin(file).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    let report =
        String::from_utf8(output.stdout).unwrap().replace("metadata.annotations.nginx.ingress.kubernetes.io", "…");
    insta::assert_snapshot!(report, @r"
    <stdin>:9: note: Ingress default/web: …/ssl-redirect: supported
    <stdin>:10: note: Ingress default/web: …/load-balance: differs: ewma picks the endpoint with the fewest requests in flight
    <stdin>:11: note: Ingress default/web: …/proxy-buffer-size: not needed: responses stream, and Brolly sizes its own buffers
    <stdin>:12: note: Ingress default/web: …/proxy-body-sise: not needed: there is no such annotation, and ingress-nginx ignored it too; did you mean proxy-body-size?
    <stdin>:13: error: Ingress default/web: …/server-snippet: line 1: root: a snippet cannot read or write files. The Ingress's paths answer 500 until you fix or remove the annotation, or list it in brolly.dev/waive
    <stdin>:14: note: Ingress default/web: …/cors-max-age: not needed: it has no effect without another annotation, which is absent, off or unusable
    <stdin>:15: note: Ingress default/web: …/custom-headers: not needed: it is turned off (waived)
    <stdin>:17: note: Ingress default/web: metadata.annotations.nginx.org/websocket-services: not needed: it is for another controller, and ingress-nginx ignored it too
    <stdin>:28: warning: Ingress default/web: spec.rules[0].http.paths[0].backend.service: Service default/a does not exist
    <stdin>:37: error: ConfigMap ingress-nginx-controller: data.enable-modsecurity: unsupported: Brolly has no web application firewall
    <stdin>:38: note: ConfigMap ingress-nginx-controller: data.use-geoip2: not needed: it is off
    <stdin>:39: note: ConfigMap ingress-nginx-controller: data.use-proxy-protocol: supported
    <stdin>:40: note: ConfigMap ingress-nginx-controller: data.odd: not needed: there is no such key, and ingress-nginx ignored it too
    2 objects checked: 2 errors, 1 warning
    ");
}

#[tokio::test]
async fn deep_paths_are_told_apart_and_one_that_is_too_long_hurts_only_itself() {
    let [a, b] = ["a", "b"].map(Server::start);
    let (deep, endless) = ("/a".repeat(2000), "/b".repeat(200_000));
    let rules = ["test Prefix / a", &format!("test Prefix {deep}/b b"), &format!("test Prefix {endless} b")];
    let brolly = Brolly::start("").await;
    for annotations in ["", "denylist-source-range=192.0.2.1"] {
        brolly.apply(&format!("{}{}", services(&[&a, &b]), Ingress::new("web", &rules).with(annotations))).await;
        assert_eq!(brolly.get(&format!("{deep}/a")).await.by(), "a");
        assert_eq!(brolly.get(&format!("{deep}/b/c")).await.by(), "b");
        assert_eq!(brolly.get(&endless[..5000]).await.status, 500);
    }
    brolly.logged(json!({"field": "spec.rules[2].http.paths[0].path", "cause": "is longer than 4096 bytes"})).await;
}

#[tokio::test]
async fn a_port_may_be_named_by_its_target_and_an_external_name_is_dialled_there() {
    let a = Server::start("a");
    let external = json!({"apiVersion": "v1", "kind": "Service", "metadata": {"name": "external"}, "spec": {
        "type": "ExternalName", "externalName": "127.0.0.1", "ports": [{"port": 80, "targetPort": a.address.port()}]}});
    let service = services(&[&a]).replacen(r#""port":80"#, r#""port":80,"targetPort":"app""#, 1);
    let rules = ["test Prefix /target a:app", "test Prefix /external external"];
    let brolly = Brolly::start(&format!("{service}---\n{external}\n{}", Ingress::new("web", &rules))).await;
    assert_eq!(brolly.get("/target").await.by(), "a");
    assert_eq!(brolly.get("/external").await.by(), "a");
}
