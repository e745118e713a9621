//! What a caller may see. The API server is asked, with the caller's own token.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use futures_util::{StreamExt, TryStreamExt, stream};
use k8s_openapi::api::authorization::v1::{
    NonResourceAttributes, ResourceAttributes, SelfSubjectAccessReview, SelfSubjectAccessReviewSpec,
};
use kube::{Api, Client, api::PostParams};
use tokio::sync::OnceCell;

use super::request::ApiRequest;
use crate::{
    admin::error::{Error, Result},
    analytics,
    key::Key,
    source::{Id, Kind},
};

const MAX_REVIEWS_AT_ONCE: usize = 16;

pub struct User {
    pub name: String,
    /// It acts as the user.
    pub client: Client,
    permissions: OnceCell<Arc<Permissions>>,
}

/// For each kind, the namespaces in which it may be listed. The empty one stands for all.
pub struct Permissions(HashMap<Kind, HashSet<String>>);

impl User {
    pub fn new(name: String, client: Client) -> Self {
        Self { name, client, permissions: OnceCell::new() }
    }

    async fn is_allowed(&self, spec: SelfSubjectAccessReviewSpec) -> Result<bool> {
        let review = SelfSubjectAccessReview { spec, ..SelfSubjectAccessReview::default() };
        let reviewed =
            Api::<SelfSubjectAccessReview>::all(self.client.clone()).create(&PostParams::default(), &review).await?;
        Ok(reviewed.status.is_some_and(|status| status.allowed))
    }

    async fn may(&self, verb: &str, Id { kind, key }: &Id) -> Result<bool> {
        let resource = kind.resource();
        let attributes = ResourceAttributes {
            verb: Some(verb.into()),
            group: Some(resource.group),
            resource: Some(resource.plural),
            namespace: Some(key.namespace().into()),
            name: Some(key.name().into()),
            ..ResourceAttributes::default()
        };
        self.is_allowed(SelfSubjectAccessReviewSpec {
            resource_attributes: Some(attributes),
            non_resource_attributes: None,
        })
        .await
    }

    async fn listable(&self, places: Vec<Id>) -> Result<Vec<Id>> {
        let reviews =
            stream::iter(places).map(|place| async move { Ok(self.may("list", &place).await?.then_some(place)) });
        reviews
            .buffer_unordered(MAX_REVIEWS_AT_ONCE)
            .try_filter_map(|place| std::future::ready(Ok(place)))
            .try_collect()
            .await
    }

    /// Kubernetes cannot say where a user has rights, so each namespace is tried for what is not allowed everywhere.
    async fn look_around(&self, request: &ApiRequest) -> Result<Arc<Permissions>> {
        let mut allowed = self.listable(everywhere().collect()).await?;
        let rest: Vec<Id> =
            everywhere().filter(|place| place.kind.is_namespaced() && !allowed.contains(place)).collect();
        if !rest.is_empty() {
            let namespaces: Vec<Key> = request
                .ask(|controller| {
                    let named: BTreeSet<_> = controller
                        .intake
                        .objects
                        .ids()
                        .map(|id| id.key.namespace())
                        .filter(|name| !name.is_empty())
                        .collect();
                    named.into_iter().map(|namespace| Key::new(namespace, "")).collect()
                })
                .await?;
            let places = rest
                .iter()
                .flat_map(|place| namespaces.iter().map(|namespace| Id::new(place.kind, namespace)))
                .collect();
            allowed.extend(self.listable(places).await?);
        }
        Ok(Permissions::of(allowed))
    }
}

fn everywhere() -> impl Iterator<Item = Id> {
    Kind::ALL.into_iter().filter(|kind| kind.has_status()).map(|kind| Id { kind, key: Key::new("", "") })
}

impl Permissions {
    fn of(places: impl IntoIterator<Item = Id>) -> Arc<Self> {
        let mut all = HashMap::<_, HashSet<_>>::new();
        places
            .into_iter()
            .for_each(|place| _ = all.entry(place.kind).or_default().insert(place.key.namespace().into()));
        Arc::new(Self(all))
    }

    pub fn can_list(&self, Id { kind, key }: &Id) -> bool {
        self.0.get(kind).is_some_and(|namespaces| namespaces.contains("") || namespaces.contains(key.namespace()))
    }

    pub fn can_list_somewhere(&self, kind: Kind) -> bool {
        self.0.contains_key(&kind)
    }

    pub fn scope(&self) -> analytics::Scope {
        let mut scope = analytics::Scope::default();
        for (kind, namespace) in
            self.0.iter().flat_map(|(kind, namespaces)| namespaces.iter().map(|it| (kind.to_string(), it)))
        {
            match namespace.as_str() {
                "" => scope.kinds.push(kind),
                _ => scope.realms.push(analytics::realm(&kind, namespace)),
            }
        }
        scope
    }
}

impl ApiRequest {
    /// Refuses a user who may list nothing at all.
    pub async fn permissions(&self) -> Result<Arc<Permissions>> {
        let Some(user) = &self.user else { return Ok(Permissions::of(everywhere())) };
        let permissions = user.permissions.get_or_try_init(|| user.look_around(self)).await?;
        if permissions.0.is_empty() {
            return Err(self.forbidden(
                "list Pools, Backends, Routes, Listeners or Ingresses in any namespace that Brolly serves",
            ));
        }
        Ok(permissions.clone())
    }

    pub async fn require(&self, verb: &str, id: &Id) -> Result<()> {
        match &self.user {
            Some(user) if !user.may(verb, id).await? => Err(self.forbidden(format_args!("{verb} {id}"))),
            _ => Ok(()),
        }
    }

    /// For what is no object. RBAC grants it through `nonResourceURLs`.
    pub async fn require_url(&self, verb: &str, path: &str) -> Result<()> {
        let attributes = NonResourceAttributes { verb: Some(verb.into()), path: Some(path.into()) };
        let spec = SelfSubjectAccessReviewSpec { resource_attributes: None, non_resource_attributes: Some(attributes) };
        match &self.user {
            Some(user) if !user.is_allowed(spec).await? => {
                Err(self.forbidden(format_args!("{verb} the non-resource URL {path}")))
            }
            _ => Ok(()),
        }
    }

    pub fn forbidden(&self, what: impl std::fmt::Display) -> Error {
        Error::forbidden(format_args!("{} may not {what}", self.user.as_ref().map_or("you", |user| &user.name)))
    }
}
