//! The format of the case files in `e2e/nginx/cases`. `docs/testing.md` describes it.

use std::{collections::BTreeMap, path::Path};

use serde::{Deserialize, de::DeserializeOwned};

pub type Map = BTreeMap<String, String>;

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Case {
    #[serde(rename = "case")]
    pub title: String,
    /// The keys of ingress-nginx's ConfigMap.
    pub configmap: Map,
    /// Other ConfigMaps, by name.
    pub configmaps: BTreeMap<String, Map>,
    /// The Service for the flag `--default-backend`.
    pub default_backend: Option<String>,
    /// Whether the case must also hold without `--nginx-configmap`.
    pub both_modes: bool,
    /// Names from `differences.yaml`.
    pub differs: Vec<String>,
    /// The oldest comes first.
    pub ingresses: Vec<Ingress>,
    // The short form for a case with one Ingress.
    annotations: Map,
    paths: Option<Vec<String>>,
    tls: bool,
    requests: String,
    #[serde(skip)]
    pub file: String,
    #[serde(skip)]
    host: String,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Ingress {
    #[serde(skip)]
    pub name: String,
    namespace: Option<String>,
    host: Option<String>,
    /// Each is `PATH [SERVICE [TYPE]]`.
    paths: Option<Vec<String>>,
    pub default_backend: Option<String>,
    pub tls: bool,
    /// Without their prefix.
    pub annotations: Map,
}

pub struct IngressPath<'a> {
    pub path: &'a str,
    pub service: &'a str,
    pub kind: &'a str,
}

/// One line of a case's `requests`.
pub struct Request {
    pub line: String,
    /// What nginx must answer, or `closed`.
    pub status: String,
    pub method: String,
    pub is_https: bool,
    pub host: String,
    pub target: String,
    pub headers: Vec<(String, String)>,
    /// Written like headers, with an `@` before the name.
    pub options: Map,
    /// Some line of nginx's transcript must start with each of these, or none if it starts with `no `.
    pub guards: Vec<String>,
}

pub fn read_yaml<T: DeserializeOwned>(file: &str) -> T {
    let text = read(&format!("e2e/nginx/{file}"));
    serde_saphyr::from_str(&text).unwrap_or_else(|error| panic!("{file}: {error}"))
}

/// A file of the repository.
pub fn read(path: &str) -> String {
    let whole = Path::new(env!("CARGO_MANIFEST_DIR")).join(path);
    std::fs::read_to_string(whole).unwrap_or_else(|error| panic!("{path}: {error}"))
}

/// The names of the files in a folder of the repository.
pub fn files_in(folder: &str) -> Vec<String> {
    let entries = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)).unwrap();
    let mut names = Vec::from_iter(entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()));
    names.sort();
    names
}

pub fn all() -> Vec<Case> {
    let of_file = |file: String| {
        let cases: Vec<Case> = read_yaml(&format!("cases/{file}"));
        cases.into_iter().enumerate().map(move |(number, case)| case.complete(&file, number + 1))
    };
    files_in("e2e/nginx/cases").into_iter().flat_map(of_file).collect()
}

impl Case {
    /// Gives the case a host of its own, and its Ingresses their names.
    fn complete(mut self, file: &str, number: usize) -> Self {
        let name = format!("{}-{number}", file.trim_end_matches(".yaml"));
        (self.file, self.host) = (file.into(), format!("{name}.example.test"));
        if self.ingresses.is_empty() {
            let (annotations, paths) = (self.annotations.clone(), self.paths.take());
            self.ingresses.push(Ingress { annotations, paths, tls: self.tls, ..Ingress::default() });
        }
        for (position, ingress) in self.ingresses.iter_mut().enumerate() {
            ingress.name = format!("{name}-{position}");
            ingress.host.get_or_insert_with(|| "<host>".into());
        }
        let host = self.host.clone();
        self.fill("<host>", &host);
        assert!(!self.requests().is_empty(), "{file}: {} has no requests", self.title);
        self
    }

    pub fn fill(&mut self, placeholder: &str, value: &str) {
        let of_ingresses = self.ingresses.iter_mut().flat_map(|it| it.annotations.values_mut().chain(&mut it.host));
        for text in of_ingresses.chain(self.configmap.values_mut()).chain([&mut self.requests]) {
            *text = text.replace(placeholder, value);
        }
    }

    /// An indented line continues the line before it.
    pub fn requests(&self) -> Vec<Request> {
        let joined = self.requests.replace("\n  ", " ");
        joined.lines().map(|line| Request::parse(line, &self.host)).collect()
    }
}

impl Ingress {
    pub fn namespace(&self) -> &str {
        self.namespace.as_deref().unwrap_or("default")
    }

    pub fn host(&self) -> &str {
        self.host.as_deref().unwrap_or_default()
    }

    pub fn paths(&self) -> Vec<IngressPath<'_>> {
        let Some(paths) = &self.paths else { return vec![IngressPath { path: "/", service: "app", kind: "Prefix" }] };
        let split = paths.iter().map(|line| line.split(' '));
        split
            .map(|mut words| IngressPath {
                path: words.next().unwrap(),
                service: words.next().unwrap_or("app"),
                kind: words.next().unwrap_or("ImplementationSpecific"),
            })
            .collect()
    }
}

impl Request {
    /// Reads `STATUS METHOD URL | Name: value | ... => guard => ...`.
    fn parse(line: &str, own_host: &str) -> Self {
        let mut sections = line.split(" => ");
        let mut fields = sections.next().unwrap().split(" | ");
        let [status, method, url] = Vec::from_iter(fields.next().unwrap().split(' '))[..] else {
            panic!("expected STATUS METHOD URL: {line}")
        };
        let (host, target) = match url.strip_prefix("http://").or(url.strip_prefix("https://")) {
            Some(rest) => rest.split_at(rest.find('/').unwrap()),
            None => (own_host, url),
        };
        let pairs = fields.map(|field| field.split_once(": ").unwrap_or((field, "")));
        let (options, headers): (Vec<_>, _) =
            pairs.map(|(name, value)| (name.to_owned(), value.to_owned())).partition(|(name, _)| name.starts_with('@'));
        Self {
            line: line.into(),
            status: status.into(),
            method: method.into(),
            is_https: url.starts_with("https://"),
            host: host.into(),
            target: target.into(),
            headers,
            options: options.into_iter().collect(),
            guards: sections.map(Into::into).collect(),
        }
    }
}
