//! `ssl-passthrough`: a host's TLS connections go to the backend of its path `/`, still encrypted.

use super::Builder;
use crate::{
    api::{Problem, Reason},
    compile::ingress::{annotations, rules::Rule},
    routing::HostPattern,
    snapshot::{Action, RouteMode},
};

impl Builder<'_, '_> {
    pub(super) fn pass_through(&mut self, host: &str, rules: &[Rule<'_>]) {
        let field = annotations::field("ssl-passthrough");
        let Some(root) = rules.iter().find(|rule| rule.host == host && rule.text() == "/") else {
            let message = format!(
                "it applies only to the path /, which {host} does not have; Brolly terminates TLS for that host"
            );
            return self.lookup.problems.push(Problem::new(Reason::AnnotationIgnored, field, message));
        };
        let pattern = HostPattern::new(host);
        let mut on_host = self.out.configs.values().filter(|route| route.placement.matcher.hosts.contains(&pattern));
        let skips_access_control = on_host.any(|route| route.controls_access());
        let key = self.key(host, &root.name());
        let Some(action) = self.out.configs.get_mut(&key).and_then(|route| route.action.as_mut()) else { return };
        if skips_access_control {
            let message = format!(
                "it would skip the access control of {host}, because Brolly does not decrypt the connection. Its connections are closed until you remove one or the other"
            );
            self.lookup.problems.push(Problem::new(Reason::AnnotationRefused, field, message));
            *action = Action::default();
        }
        action.mode = RouteMode::TlsPassthrough;
    }
}
