//! Finds out what a caller may see, by sending access reviews with the caller's own token.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::{StreamExt, TryStreamExt, stream};
use k8s_openapi::api::authorization::v1::{
    NonResourceAttributes, ResourceAttributes, SelfSubjectAccessReview, SelfSubjectAccessReviewSpec,
    SelfSubjectRulesReview, SelfSubjectRulesReviewSpec,
};
use kube::{Api, Client, api::PostParams};
use tokio::sync::{Mutex, OnceCell};

use super::{namespaces::RoleBindings, request::ApiRequest};
use crate::{
    admin::error::{Error, Result},
    analytics,
    controller::Controller,
    object_key::Key,
    source::{Id, Kind},
};

const MAX_CONCURRENT_REVIEWS: usize = 16;
/// The more reviews a scan takes, the longer its result is kept.
const SCAN_TTL_PER_NAMESPACE: Duration = Duration::from_secs(1);
pub const MAX_SCAN_TTL: Duration = Duration::from_secs(600);

pub struct User {
    pub name: String,
    /// A client with the user's credentials.
    pub client: Client,
    groups: Vec<String>,
    bindings: Arc<RoleBindings>,
    last_scan: LastScan,
    permissions: OnceCell<Arc<Permissions>>,
}

/// The namespaces in which the latest scan found permissions, and when that result expires. It outlives a [`User`].
pub type LastScan = Arc<Mutex<Option<(Instant, BTreeSet<String>)>>>;

/// For each kind, the namespaces in which the user may list it. An empty name means all namespaces.
pub struct Permissions(HashMap<Kind, HashSet<String>>);

impl User {
    pub(super) fn new(
        name: String,
        groups: Vec<String>,
        client: Client,
        bindings: Arc<RoleBindings>,
        last_scan: LastScan,
    ) -> Self {
        Self { name, client, groups, bindings, last_scan, permissions: OnceCell::new() }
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
            .buffer_unordered(MAX_CONCURRENT_REVIEWS)
            .try_filter_map(|place| std::future::ready(Ok(place)))
            .try_collect()
            .await
    }

    /// Reviews each of `kinds` in each of `namespaces`.
    async fn listable_in(&self, kinds: &[Kind], namespaces: &BTreeSet<String>) -> Result<Vec<Id>> {
        let in_namespace = |name| kinds.iter().map(move |kind| Id::new(*kind, &Key::new(name, "")));
        self.listable(namespaces.iter().map(String::as_str).flat_map(in_namespace).collect()).await
    }

    /// Checks the whole cluster first, then the namespaces of the user's RoleBindings, and only then every namespace.
    async fn discover_permissions(&self, request: &ApiRequest) -> Result<Arc<Permissions>> {
        let has_gateway_api = request.ask(|controller| controller.compiler.settings.gateway.enabled).await?;
        let mut allowed = self.listable(everywhere(has_gateway_api).collect()).await?;
        let denied = everywhere(has_gateway_api).filter(|place| place.kind.is_namespaced() && !allowed.contains(place));
        let kinds: Vec<Kind> = denied.map(|place| place.kind).collect();
        if kinds.is_empty() {
            return Ok(Permissions::of(allowed));
        }
        let in_use = request.ask(namespaces_in_use).await?;
        let bound = self.bindings.namespaces_of(&self.name, &self.groups).await;
        let mut found = match &bound {
            Some(bound) => self.listable_in(&kinds, &(bound & &in_use)).await?,
            None => Vec::new(),
        };
        if found.is_empty() && (bound.is_none() || self.has_opaque_authorizer().await) {
            found = self.scan(&kinds, &in_use).await?;
        }
        allowed.append(&mut found);
        Ok(Permissions::of(allowed))
    }

    /// Whether an authorizer other than RBAC, such as a cloud provider's webhook, may grant permissions.
    async fn has_opaque_authorizer(&self) -> bool {
        let spec = SelfSubjectRulesReviewSpec { namespace: Some("default".into()) };
        let review = SelfSubjectRulesReview { spec, ..SelfSubjectRulesReview::default() };
        let reviewed =
            Api::<SelfSubjectRulesReview>::all(self.client.clone()).create(&PostParams::default(), &review).await;
        reviewed.ok().and_then(|review| review.status).is_none_or(|status| status.incomplete)
    }

    /// Reviews every namespace. Until the result expires, only the namespaces that had permissions are reviewed again.
    async fn scan(&self, kinds: &[Kind], namespaces: &BTreeSet<String>) -> Result<Vec<Id>> {
        let mut last_scan = self.last_scan.lock().await;
        if let Some((_, with_permissions)) = last_scan.as_ref().filter(|(expiry, _)| Instant::now() < *expiry) {
            return self.listable_in(kinds, with_permissions).await;
        }
        let allowed = self.listable_in(kinds, namespaces).await?;
        let expiry = Instant::now() + MAX_SCAN_TTL.min(SCAN_TTL_PER_NAMESPACE * namespaces.len() as u32);
        *last_scan = Some((expiry, allowed.iter().map(|place| place.key.namespace().into()).collect()));
        Ok(allowed)
    }
}

fn namespaces_in_use(controller: &Controller) -> BTreeSet<String> {
    let names: BTreeSet<_> = controller.receiver.objects.ids().map(|id| id.key.namespace()).collect();
    names.into_iter().filter(|name| !name.is_empty()).map(Into::into).collect()
}

/// The cluster-wide scope of each kind that the API shows. The pools that Gateway API's routes share belong to Services.
fn everywhere(has_gateway_api: bool) -> impl Iterator<Item = Id> {
    let shown = |kind: &Kind| kind.has_status();
    let added = Kind::GATEWAY_API.into_iter().filter(shown).chain([Kind::Service]).filter(move |_| has_gateway_api);
    Kind::ALL.into_iter().filter(shown).chain(added).map(|kind| Id { kind, key: Key::new("", "") })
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
    /// Answers 403 if the user may not list anything.
    pub async fn permissions(&self) -> Result<Arc<Permissions>> {
        let Some(user) = &self.user else { return Ok(Permissions::of(everywhere(true))) };
        let permissions = user.permissions.get_or_try_init(|| user.discover_permissions(self)).await?;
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

    /// Requires a permission that RBAC grants through `nonResourceURLs`.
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
