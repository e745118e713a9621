//! Finds the namespaces in which a user may have permissions, so that only those need access reviews.
//!
//! Kubernetes has no API for that question. The RoleBindings answer it for RBAC. They are only a hint: the API server
//! still decides each permission.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
    time::{Duration, Instant},
};

use kube::{Client, api::ListParams, core::Request};
use serde::Deserialize;
use tokio::sync::Mutex;

/// How long a new RoleBinding may go unnoticed.
const BINDINGS_TTL: Duration = Duration::from_secs(10);
const LIST_TIMEOUT: Duration = Duration::from_secs(10);

/// The namespaces of each subject's RoleBindings.
type Index = HashMap<Subject, BTreeSet<String>>;

pub struct RoleBindings {
    /// Uses Brolly's own service account.
    client: Client,
    /// The index is `None` if the RoleBindings could not be listed.
    cached: Mutex<Option<(Instant, Option<Arc<Index>>)>>,
}

#[derive(PartialEq, Eq, Hash)]
enum Subject {
    User(String),
    Group(String),
}

#[derive(Deserialize)]
struct List {
    items: Vec<Binding>,
}

#[derive(Deserialize)]
struct Binding {
    metadata: Metadata,
    subjects: Option<Vec<SubjectRef>>,
}

#[derive(Deserialize)]
struct Metadata {
    namespace: String,
}

#[derive(Deserialize)]
struct SubjectRef {
    kind: String,
    name: String,
    namespace: Option<String>,
}

impl RoleBindings {
    pub fn new(client: Client) -> Self {
        Self { client, cached: Mutex::default() }
    }

    /// The namespaces with a RoleBinding for the user or one of the groups. `None` if Brolly cannot list RoleBindings.
    pub async fn namespaces_of(&self, user: &str, groups: &[String]) -> Option<BTreeSet<String>> {
        let index = self.index().await?;
        let subjects = groups.iter().cloned().map(Subject::Group).chain([Subject::User(user.into())]);
        Some(subjects.filter_map(|subject| index.get(&subject)).flatten().cloned().collect())
    }

    async fn index(&self) -> Option<Arc<Index>> {
        let mut cached = self.cached.lock().await;
        if cached.as_ref().is_none_or(|(time, _)| time.elapsed() >= BINDINGS_TTL) {
            let listed = self.list().await.inspect_err(|error| tracing::debug!(%error, "cannot list RoleBindings"));
            *cached = Some((Instant::now(), listed.ok().map(Arc::new)));
        }
        cached.as_ref()?.1.clone()
    }

    async fn list(&self) -> anyhow::Result<Index> {
        // With the resource version 0, the API server answers from its cache.
        let request =
            Request::new("/apis/rbac.authorization.k8s.io/v1/rolebindings").list(&ListParams::default().match_any())?;
        let List { items } = tokio::time::timeout(LIST_TIMEOUT, self.client.request(request)).await??;
        let mut index = Index::new();
        for Binding { metadata, subjects } in items {
            for SubjectRef { kind, name, namespace } in subjects.unwrap_or_default() {
                let subject = match &*kind {
                    "Group" => Subject::Group(name),
                    "ServiceAccount" => {
                        let namespace = namespace.as_ref().unwrap_or(&metadata.namespace);
                        Subject::User(format!("system:serviceaccount:{namespace}:{name}"))
                    }
                    _ => Subject::User(name),
                };
                index.entry(subject).or_default().insert(metadata.namespace.clone());
            }
        }
        Ok(index)
    }
}
