//! The flags that make Brolly serve Ingresses as ingress-nginx did.

use clap::builder::BoolishValueParser;

use super::flags::object_key;
use crate::{
    compile::Settings,
    object_key::Key,
    source::{Id, Kind},
};

#[derive(clap::Args)]
pub struct NginxFlags {
    /// Give Ingresses ingress-nginx's defaults, and follow the settings in this ConfigMap
    #[arg(long, env = "BROLLY_NGINX_CONFIGMAP", value_name = "NAMESPACE/NAME", value_parser = object_key, help_heading = "Ingresses")]
    pub nginx_configmap: Option<Key>,
    /// The TLS Secret for hosts that have no certificate of their own
    #[arg(long, env = "BROLLY_DEFAULT_CERTIFICATE", value_name = "NAMESPACE/NAME", value_parser = object_key, help_heading = "Ingresses")]
    default_certificate: Option<Key>,
    /// The Service for requests that match no path, and for the pages of custom-http-errors
    #[arg(long, env = "BROLLY_DEFAULT_BACKEND", value_name = "NAMESPACE/NAME", value_parser = object_key, help_heading = "Ingresses")]
    default_backend: Option<Key>,
    /// Translate nginx snippets in annotations. With false, an Ingress that has one responds with 500
    #[arg(
        long,
        env = "BROLLY_ALLOW_SNIPPETS",
        value_name = "BOOL",
        default_value = "true",
        help_heading = "Ingresses"
    )]
    #[arg(action = clap::ArgAction::Set, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_parser = BoolishValueParser::new())]
    allow_snippets: bool,
}

impl NginxFlags {
    pub fn apply(&self, mut settings: Settings) -> Settings {
        let named = [
            (Kind::ConfigMap, &self.nginx_configmap),
            (Kind::Secret, &self.default_certificate),
            (Kind::Service, &self.default_backend),
        ];
        settings.named_objects.extend(named.into_iter().filter_map(|(kind, key)| Some(Id::new(kind, key.as_ref()?))));
        Settings {
            nginx_config_map: self.nginx_configmap.clone(),
            default_certificate: self.default_certificate.clone(),
            default_backend: self.default_backend.clone(),
            refuses_snippets: !self.allow_snippets,
            ..settings
        }
    }
}
