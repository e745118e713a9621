//! Loads the cluster's objects with the user's permissions, and learns the controller's settings from the cluster.

use std::{collections::BTreeSet, time::Duration};

use anyhow::{Context, bail};
use futures_util::future::join_all;
use tokio::time::timeout;

use super::{
    ControllerFlags, Offline, gateways,
    reader::{self, Found, Reader},
    settings::{Flag, learn},
};
use crate::{
    api,
    cli::admin_client::LazyConnection,
    compile::Settings,
    controller::ChangeReceiver,
    explain::{cluster_evidence::Events, names_host},
    object_key::Key,
    source::{
        Change, Id, Kind, Objects,
        cluster::{read, read::ReadError},
    },
};

const LOAD_TIMEOUT: Duration = Duration::from_secs(20);
/// Most names in a cluster do not resolve outside it, so this does not wait long.
const DNS_TIMEOUT: Duration = Duration::from_millis(500);

impl Offline {
    /// With several installations, `host` selects the one whose class an object for that host has.
    pub async fn from_cluster(
        connection: &LazyConnection,
        flags: &ControllerFlags,
        host: Option<&str>,
    ) -> anyhow::Result<Self> {
        let loaded = timeout(LOAD_TIMEOUT, Self::load(connection, flags, host)).await;
        loaded.with_context(|| format!("the API server did not list the objects within {LOAD_TIMEOUT:?}"))?
    }

    async fn load(connection: &LazyConnection, flags: &ControllerFlags, host: Option<&str>) -> anyhow::Result<Self> {
        let (namespace, client) = (&connection.config().await?.default_namespace, connection.client().await?);
        let (reader, mut found) = (Reader { client, namespace }, Found::default());
        let kinds = Kind::ALL.into_iter().filter(|kind| !kind.is_on_demand());
        let (listed, events) = tokio::join!(reader.list(kinds.collect(), &mut found), reader.events());
        listed?;

        let mut notes = Vec::new();
        let mut candidates =
            Vec::from_iter(connection.installations().await.into_iter().flatten().map(|it| learn(it.args(), it.env())));
        if candidates.is_empty() {
            candidates = published_flags(&reader, &mut found).await;
        }
        let candidates = candidates.iter().map(|learned| flags.over(learned)).collect::<anyhow::Result<Vec<_>>>()?;
        let has_events = events.is_some();
        let events = events.unwrap_or_default();
        let mut settings = match choose(candidates, &found.objects, host) {
            Some(settings) => settings,
            None if flags.any_given() => flags.over(&[])?,
            None => {
                found.gaps.settings_unknown = true;
                notes.push(
                    "could not see Brolly's settings in its pods or its IngressClass, so the defaults are assumed. The \
                     chart's value rbac.settingsReaders lets you read them"
                        .into(),
                );
                flags.over(&guess_flags(&found.objects, &events))?
            }
        };

        let gateway_kinds = Vec::from_iter(Kind::GATEWAY_API.into_iter().filter(|_| settings.gateway.enabled));
        reader.list(gateway_kinds.clone(), &mut found).await?;
        let can_list = |kind: &Kind| found.gaps.partly_listed.get(kind).is_none_or(|listed| !listed.is_empty());
        if !Kind::ALL.into_iter().chain(gateway_kinds).any(|kind| crate::explain::makes_routes(kind) && can_list(&kind))
        {
            bail!("you may not list Routes or Ingresses in the namespace {namespace}; name your namespace with -n");
        }
        notes.extend(gateways::stand_in(&mut found, &mut settings));
        // A ConfigMap that a flag names may name others, so there can be a second round.
        for _ in 0..2 {
            reader.get(missing_references(&found.objects, &settings), &settings.named_objects, &mut found).await;
        }
        if !found.objects.ids().any(|id| id.kind.is_gateway_route()) {
            // The other kinds of Gateway API matter only to its routes.
            found.gaps.partly_listed.retain(|kind, _| *kind == Kind::HTTPRoute || Kind::ALL.contains(kind));
        }
        notes.extend(reader::describe(&found.gaps));
        notes.extend((!has_events).then(|| "could not see Events, which have the health of Ingresses".into()));

        let Found { objects, change_set, mut gaps } = found;
        (gaps.reported, gaps.outside_cluster) = (events.warnings(&objects), true);
        let mut receiver = ChangeReceiver::new(flags.scope.nameserver);
        receiver.objects = objects;
        let compiled = Self::compile(receiver, &change_set, settings, DNS_TIMEOUT).await?;
        Ok(Self { gaps, events: Some(events), notes, ..compiled })
    }
}

/// The flags that the chart has written to each of Brolly's IngressClasses.
async fn published_flags(reader: &Reader<'_>, found: &mut Found) -> Vec<Vec<Flag>> {
    let classes = match read::list_items(reader.client, &Kind::IngressClass.resource(), None, None).await {
        Ok(classes) => classes,
        // `rbac.settingsReaders` allows only reading a class by its name.
        Err(ReadError::Forbidden(_)) => {
            let used = found.objects.ids().filter_map(|id| found.objects.get(id)?.class.as_deref());
            let ids = used.chain([api::DEFAULT_CLASS]).map(|name| Id::new(Kind::IngressClass, &Key::new("", name)));
            let ids = BTreeSet::from_iter(ids);
            let items = join_all(ids.iter().map(|id| read::get_item(reader.client, id))).await;
            for class in join_all(ids.iter().map(|id| read::get(reader.client, id))).await.into_iter().flatten() {
                found.objects.apply(Change::Put(class), &mut found.change_set);
            }
            items.into_iter().flatten().collect()
        }
        Err(_) => Vec::new(),
    };
    let ours = classes.iter().filter(|class| class.body["spec"]["controller"] == api::CONTROLLER);
    let published = ours.filter_map(|class| {
        let text = class.metadata.annotations.as_ref()?.get(api::ingress::annotations::SETTINGS)?;
        Some(learn(&serde_json::from_str::<Vec<String>>(text).ok()?, std::iter::empty()))
    });
    published.collect()
}

/// The settings of the installation that serves most objects, or most of those for `host`.
fn choose(candidates: Vec<Settings>, objects: &Objects, host: Option<&str>) -> Option<Settings> {
    if candidates.len() < 2 {
        return candidates.into_iter().next();
    }
    let all = objects.ids().filter(|id| crate::explain::makes_routes(id.kind)).filter_map(|id| objects.get(id));
    let relevant = Vec::from_iter(all.filter(|object| host.is_none_or(|host| names_host(object, host))));
    candidates
        .into_iter()
        .rev()
        .max_by_key(|settings| relevant.iter().filter(|it| settings.serves(it, objects)).count())
}

/// Without the flags, the classes are those that name Brolly's controller, and those that Brolly has reported on.
fn guess_flags(objects: &Objects, events: &Events) -> Vec<Flag> {
    let served =
        Vec::from_iter(objects.ids().filter_map(|id| objects.get(id)).filter(|it| events.show_that_brolly_serves(it)));
    let declared = objects.ids().filter(|id| id.kind == Kind::IngressClass).map(|id| id.key.name());
    let declared = declared.filter(|name| objects.class(name).is_some_and(|class| class.is_ours));
    let mut classes = BTreeSet::from_iter(served.iter().filter_map(|object| object.class.as_deref()).chain(declared));
    classes.retain(|name| objects.class(name).is_none_or(|class| class.is_ours));
    if classes.is_empty() {
        classes.insert(api::DEFAULT_CLASS);
    }
    let serves_classless = served.iter().any(|object| object.id.kind == Kind::Ingress && object.class.is_none());
    let classless = classes.first().filter(|_| serves_classless).map(|class| Flag::new("classless-ingresses", class));
    // A cluster without Gateway API's CRDs has none of its objects.
    let others = classless.into_iter().chain([Flag::new("gateway-api", "true")]);
    classes.iter().map(|class| Flag::new("ingress-class", class)).chain(others).collect()
}

/// The Secrets, ConfigMaps and Leases that the controller would fetch, and that have not been asked for yet.
fn missing_references(objects: &Objects, settings: &Settings) -> BTreeSet<Id> {
    let referenced = objects.references().filter(|(_, referrer)| match referrer.id.kind {
        Kind::ConfigMap => settings.named_objects.contains(&referrer.id),
        _ => settings.serves(referrer, objects),
    });
    let all = referenced.map(|(id, _)| id).chain(&settings.named_objects).filter(|id| id.kind.is_on_demand());
    all.filter(|id| objects.get(id).is_none() && objects.unavailable_reason(id).is_none()).cloned().collect()
}
