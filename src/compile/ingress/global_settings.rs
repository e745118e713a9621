//! The settings that all Ingresses share. They come from flags and, in compatibility mode, from a ConfigMap.

use std::{collections::BTreeSet, time::Duration};

use http::{HeaderName, StatusCode};

use super::{
    annotations::{Annotations, ExternalAuth, Inherited},
    snippet::{Block, VariableUse},
};
use crate::{
    api::ListenerTls,
    filter::{Maps, access_log::AccessLogging, response_header_rules::Edit, rewrite_directives::Statement},
    object_key::Key,
    snapshot::ClientSettings,
};

pub struct Globals {
    pub is_compatibility_mode: bool,
    /// Of everything that these settings were read from.
    pub hash: u64,
    /// Why no Ingress can be served: the ConfigMap has an access control that Brolly cannot enforce.
    pub refusal: Option<String>,
    pub allows_snippets: bool,
    /// The pool of `--default-backend`.
    pub default_backend: Option<Key>,

    /// Values for the annotations that an Ingress leaves out.
    pub defaults: Annotations,
    /// nginx's `http` block, from which every host inherits.
    pub http: Block,
    pub server_snippet: Option<String>,
    pub location_snippet: Option<String>,
    /// The variables that those snippets define.
    pub variables: BTreeSet<String>,
    pub uses: VariableUse,
    pub maps: Maps,
    /// Refuses the blocked user agents and referers, before a host's own script runs.
    pub blocking_script: Vec<Statement>,
    pub auth: Option<ExternalAuth>,
    pub paths_without_auth: Vec<String>,
    pub paths_without_https: Vec<String>,
    pub request_headers: Vec<Edit>,
    pub drops_underscores: bool,
    /// `None` allows any.
    pub allowed_custom_headers: Option<Vec<HeaderName>>,
    /// For a client that is over a limit on its connections, and over one on its rate.
    pub limit_statuses: [StatusCode; 2],
    /// For the redirects to HTTPS and of `from-to-www-redirect`.
    pub redirect_status: StatusCode,
    pub logging: AccessLogging,
    pub body_timeout: Option<Duration>,
    pub upstream_idle_timeout: Option<Duration>,
    pub staples_ocsp: bool,

    // These apply to the listeners, and so to Routes as well.
    pub clients: ClientSettings,
    pub proxy_protocol: bool,
    pub tls: Option<ListenerTls>,
    /// Whether a host with no other certificate gets a self-signed one.
    pub has_fallback_certificate: bool,
}

impl Globals {
    pub fn inherited(&self) -> Inherited<'_> {
        Inherited {
            defaults: &self.defaults,
            variables: &self.variables,
            uses: self.uses,
            limit_statuses: self.limit_statuses,
        }
    }
}

impl Default for Globals {
    fn default() -> Self {
        Self {
            is_compatibility_mode: false,
            hash: 0,
            refusal: None,
            allows_snippets: true,
            default_backend: None,
            defaults: Annotations::new(),
            http: Block::default(),
            server_snippet: None,
            location_snippet: None,
            variables: BTreeSet::new(),
            uses: VariableUse::default(),
            maps: Maps::default(),
            blocking_script: Vec::new(),
            auth: None,
            paths_without_auth: Vec::new(),
            paths_without_https: Vec::new(),
            request_headers: Vec::new(),
            drops_underscores: false,
            allowed_custom_headers: None,
            limit_statuses: [StatusCode::SERVICE_UNAVAILABLE; 2],
            redirect_status: StatusCode::PERMANENT_REDIRECT,
            logging: AccessLogging::default(),
            body_timeout: None,
            upstream_idle_timeout: None,
            staples_ocsp: false,
            clients: ClientSettings::default(),
            proxy_protocol: false,
            tls: None,
            has_fallback_certificate: false,
        }
    }
}
