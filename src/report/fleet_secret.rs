//! Follows the Secret that holds the fleet's key, and fills it in if it is empty.
//!
//! The chart creates the Secret without data, so its manifests are the same on every render and hold no secret. The
//! first replica writes a random key. The write has a `resourceVersion` precondition, so only one key wins.

use std::time::Duration;

use futures_util::TryStreamExt;
use k8s_openapi::api::core::v1::Secret;
use kube::{
    Api, Client,
    api::{Patch, PatchParams},
    runtime::watcher::{self, Event},
};
use serde_json::json;

use crate::fleet::{Fleet, SharedSecret};

/// The entry of the Secret's `data`.
const KEY: &str = "key";
const MIN_RETRY_DELAY: Duration = Duration::from_secs(1);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(10);

/// The Secret is in the client's own namespace.
pub async fn follow(client: Client, name: String, fleet: Fleet) {
    let (api, mut delay) = (Api::<Secret>::default_namespaced(client), MIN_RETRY_DELAY);
    loop {
        if let Err(cause) = watch(&api, &name, &fleet).await {
            fleet.set_secret(Err(format!("cannot use the Secret {name}: {cause}")));
        }
        tokio::time::sleep(delay).await;
        delay = MAX_RETRY_DELAY.min(delay * 2);
    }
}

async fn watch(api: &Api<Secret>, name: &str, fleet: &Fleet) -> Result<(), String> {
    let config = watcher::Config::default().fields(&format!("metadata.name={name}"));
    let (mut events, mut exists) = (Box::pin(watcher::watcher(api.clone(), config)), false);
    while let Some(event) = events.try_next().await.map_err(|error| error.to_string())? {
        match event {
            Event::InitApply(secret) | Event::Apply(secret) => {
                exists = true;
                match secret.data.as_ref().and_then(|data| data.get(KEY)).filter(|key| !key.0.is_empty()) {
                    Some(key) => {
                        fleet.set_secret(SharedSecret::new(&key.0).map_err(|why| format!("Secret {name}: {why}")))
                    }
                    None => fill_in(api, name, &secret).await?,
                }
            }
            Event::InitDone if !exists => fleet.set_secret(Err(format!("the Secret {name} does not exist"))),
            Event::Init | Event::InitDone | Event::Delete(_) => {}
        }
    }
    Ok(())
}

/// The watch then delivers the key that won.
async fn fill_in(api: &Api<Secret>, name: &str, empty: &Secret) -> Result<(), String> {
    let patch = json!({
        "metadata": {"resourceVersion": empty.metadata.resource_version},
        "stringData": {KEY: SharedSecret::generate()?},
    });
    let params = PatchParams { field_manager: Some(super::MANAGER.into()), ..PatchParams::default() };
    match tokio::time::timeout(super::WRITE_TIMEOUT, api.patch(name, &params, &Patch::Merge(patch))).await {
        Ok(Ok(_)) => Ok(()),
        Ok(Err(kube::Error::Api(status))) if status.code == 409 => Ok(()),
        Ok(Err(error)) => Err(error.to_string()),
        Err(elapsed) => Err(elapsed.to_string()),
    }
}
