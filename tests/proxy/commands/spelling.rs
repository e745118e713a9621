//! `brolly check` on the misspellings that Brolly would otherwise skip.

use crate::harness::*;

fn check(manifest: &str, flags: &[&str]) -> (i32, String) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, manifest).unwrap();
    command(&[&["check", file.path().to_str().unwrap()], flags].concat())
}

fn of_kind(api_version: &str, kind: &str) -> (i32, String) {
    check(&format!("apiVersion: {api_version}\nkind: {kind}\nmetadata: {{name: web}}\n"), &[])
}

#[test]
fn a_miscased_or_misspelt_kind_is_an_error() {
    for (api_version, kind, message) in [
        (
            "networking.k8s.io/v1",
            "ingress",
            r#":2: error: ingress web: kind: "ingress" is not a kind of networking.k8s.io/v1; did you mean Ingress?"#,
        ),
        ("networking.k8s.io/v1", "Ingres", "did you mean Ingress?"),
        ("networking.k8s.io/v1", "Ingresses", "did you mean Ingress?"),
        ("networking.k8s.io/v1", "Ignress", "did you mean Ingress?"),
        ("networking.k8s.io/v1", "Ingressclass", "did you mean IngressClass?"),
        ("extensions/v1beta1", "ingress", "did you mean Ingress?"),
        ("networking.k8s/v1", "Ingress", ":1: error: Ingress web: apiVersion: Ingress is in networking.k8s.io/v1"),
        ("v1", "Ingress", "Ingress is in networking.k8s.io/v1, not v1"),
        ("v1", "Serivce", "did you mean Service?"),
        ("gateway.networking.k8s.io/v1", "HttpRoute", "did you mean HTTPRoute?"),
        ("brolly.dev/v1alpha1", "route", "did you mean Route?"),
    ] {
        let (code, output) = of_kind(api_version, kind);
        assert!(code == 1 && output.contains(message) && output.contains(": 1 error"), "{kind}: {output}");
    }
}

#[test]
fn the_kinds_of_other_projects_are_skipped() {
    for (api_version, kind) in [
        ("networking.k8s.io/v1", "NetworkPolicy"),
        ("v1", "Pod"),
        ("v1", "ServiceAccount"),
        ("v1", "Endpoints"),
        ("rbac.authorization.k8s.io/v1", "Role"),
        ("serving.knative.dev/v1", "Service"),
        ("route.openshift.io/v1", "Route"),
        ("config.openshift.io/v1", "Ingress"),
        ("networking.istio.io/v1", "Gateway"),
        ("gateway.networking.x-k8s.io/v1alpha1", "XListenerSet"),
    ] {
        assert_eq!(of_kind(api_version, kind), (0, "0 objects checked: 0 errors, 0 warnings\n".into()), "{kind}");
    }
}

#[tokio::test]
async fn an_unknown_annotation_of_brolly_is_a_warning() {
    let server = Server::start("web");
    let annotated = |annotations| {
        service("web", &[&server]) + &Ingress::new("web", &["a Prefix / web"]).with(annotations).to_string()
    };
    let on_route = route("web", "filters: [{respond: {status: 200}}]")
        .replace("{name: web}", "{name: web, annotations: {brolly.dev/outlier-detection: 'false'}}");
    for (manifest, message) in [
        (annotated("brolly.dev/outlier-detecton=false"), "has no effect; did you mean brolly.dev/outlier-detection?"),
        (annotated("brolly.io/waive=x"), "did you mean brolly.dev/waive?"),
        (annotated("brolly.dev/Waive=x"), "did you mean brolly.dev/waive?"),
        (annotated("brolly.dev/zzz=x"), "brolly.dev/zzz: is not an annotation of Brolly"),
        (on_route, "applies only to Ingresses"),
    ] {
        let (code, output) = check(&manifest, &[]);
        assert!(code == 0 && output.contains(": warning: ") && output.contains(message), "{output}");
        assert_eq!(check(&manifest, &["--strict"]).0, 1);
    }
    let known = annotated("brolly.dev/outlier-detection=false | brolly.dev/changed-by=1 ann | example.com/other=x");
    assert_eq!(check(&known, &["--strict"]).0, 0);
}
