//! What each filter means for a request whose path can be read in several ways, such as `/a/../b` or `/a%2Fb`.

use super::{Chain, Filter};

pub struct PathRole {
    /// The filter controls or limits access, or responds in place of the backend. A request must not get round it by being routed
    /// by another reading of its path, unless that route has an equal filter.
    pub is_guard: bool,
    pub spelling: Spelling,
}

/// The spelling of the path that a route's filters and backend receive. The highest need among the filters applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Spelling {
    AsSent,
    /// Dot segments are resolved, because another service makes decisions based on the path.
    WithoutDotSegments,
    /// The reading that matched the route, because the filter matches or changes the path.
    AsRouted,
}

impl Filter {
    /// Whether it keeps some clients out.
    pub fn controls_access(&self) -> bool {
        match self {
            Self::Script(script) => script.may_refuse(),
            Self::IpFilter(_)
            | Self::AddressRules(_)
            | Self::BasicAuth(_)
            | Self::ForwardAuth(_)
            | Self::Jwt(_)
            | Self::AnyOf(_)
            | Self::InternalOnly => true,
            _ => false,
        }
    }

    pub fn path_role(&self) -> PathRole {
        let (is_guard, spelling) = match self {
            Self::IpFilter(_) | Self::BasicAuth(_) | Self::Jwt(_) | Self::Respond(_) => (true, Spelling::AsSent),
            Self::RateLimit(_) | Self::ConcurrencyLimit(_) | Self::ZoneLimit(_) => (true, Spelling::AsSent),
            Self::ForwardAuth(_) => (true, Spelling::WithoutDotSegments),
            Self::Redirect(_) => (true, Spelling::AsRouted),
            Self::Rewrite(_) | Self::ReplacePath(_) => (false, Spelling::AsRouted),
            Self::AddressRules(_) | Self::InternalOnly => (true, Spelling::AsSent),
            Self::AnyOf(_) => (true, Spelling::WithoutDotSegments),
            Self::Script(script) if script.matches_path() => (script.may_respond(), Spelling::AsRouted),
            Self::Script(script) => (script.may_respond(), Spelling::WithoutDotSegments),
            Self::ProxyPass(_) => (false, Spelling::AsRouted),
            Self::RequestHeaders(_)
            | Self::ResponseHeaders(_)
            | Self::Body(_)
            | Self::Template(_)
            | Self::Trace(_)
            | Self::Breaker(_)
            | Self::Cors(_)
            | Self::Mirror(_)
            | Self::ErrorPages(_)
            | Self::ResponseRewrite(_)
            | Self::RouteVariables(_)
            | Self::DropUnderscores
            | Self::HttpsRedirect(_)
            | Self::SetHeaders(_)
            | Self::Standby(_)
            | Self::KeepResponseHeaders
            | Self::ResponseRules(_)
            | Self::BodyReplace(_)
            | Self::Compress(_)
            | Self::BandwidthLimit(_)
            | Self::AccessLog(_)
            | Self::HashBy(_)
            | Self::SpanName(_)
            | Self::Split(_)
            | Self::Backend(_)
            | Self::Canary(_) => (false, Spelling::AsSent),
        };
        PathRole { is_guard, spelling }
    }
}

impl Chain {
    /// The name of a guard in this chain that `other` does not have.
    pub fn guard_missing_from(&self, other: Option<&Self>) -> Option<&'static str> {
        let others = || other.into_iter().flat_map(|chain| &chain.0).filter(|entry| entry.is_active());
        let mut guards = self.0.iter().filter(|entry| entry.is_active() && entry.filter.path_role().is_guard);
        guards.find(|guard| !others().any(|entry| entry.filter == guard.filter)).map(|guard| guard.name)
    }

    pub fn spelling(&self) -> Spelling {
        let active = self.0.iter().filter(|entry| entry.is_active());
        active.map(|entry| entry.filter.path_role().spelling).max().unwrap_or(Spelling::AsSent)
    }
}
