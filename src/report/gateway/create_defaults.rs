//! Creates the chart's GatewayClass and shared Gateway, if Gateway API's CRDs were missing when Helm ran.

use std::{str::FromStr, time::Duration};

use serde_json::Value;

use super::api_writes::{Requests, WriteError};
use crate::{
    object_key::Key,
    report::Leadership,
    source::{Id, Kind},
};

const RETRY_INTERVAL: Duration = Duration::from_secs(2);
/// As this field manager, so that a later `helm upgrade` can change the object without a conflict.
const HELM: &str = "helm";

#[derive(Clone)]
pub struct ChartObject {
    id: Id,
    manifest: Value,
}

impl FromStr for ChartObject {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let manifest: Value = serde_json::from_str(text).map_err(|error| format!("expected JSON: {error}"))?;
        let field = |name: &str| manifest["metadata"][name].as_str().ok_or(format!("metadata.{name} is required"));
        let id = match manifest["kind"].as_str() {
            Some("GatewayClass") => Id { kind: Kind::GatewayClass, key: Key::new("", field("name")?) },
            Some("Gateway") => Id { kind: Kind::Gateway, key: Key::new(field("namespace")?, field("name")?) },
            _ => return Err("the kind must be GatewayClass or Gateway".into()),
        };
        Ok(Self { id, manifest })
    }
}

impl ChartObject {
    /// Returns once the object exists. An existing object is never changed.
    pub(super) async fn create(mut self, requests: Requests, mut leadership: Leadership) {
        let mut logged = String::new();
        while leadership.wait_for(|leading| *leading).await.is_ok() {
            match self.try_create(&requests).await.map_err(|error| (error.is_outdated(), error.to_string())) {
                Ok(()) => return,
                Err((false, error)) if error != logged => {
                    tracing::warn!(object = %self.id, error, "cannot create an object of the chart");
                    logged = error;
                }
                // While the CRD is missing, the answer is 404.
                Err(_) => {}
            }
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
    }

    async fn try_create(&mut self, requests: &Requests) -> Result<(), WriteError> {
        if requests.get(&self.id).await?.is_some() {
            return Ok(());
        }
        self.manifest["apiVersion"] = requests.api_version(self.id.kind).into();
        match requests.apply_as(HELM, &self.id, &self.manifest).await {
            // A release of Gateway API without ListenerSets does not have this field.
            Err(WriteError::Refused(_, message)) if message.contains("allowedListeners: field not declared") => {
                self.manifest["spec"].as_object_mut().map(|spec| spec.remove("allowedListeners"));
                requests.apply_as(HELM, &self.id, &self.manifest).await
            }
            result => result,
        }
    }
}
