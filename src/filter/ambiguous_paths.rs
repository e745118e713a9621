//! What each filter means for a request whose path can be read in several ways, such as `/a/../b` or `/a%2Fb`.

use super::{Chain, Filter};

pub struct PathSensitivity {
    /// The filter controls or limits access, or responds in place of the backend. A request must not get round it by being routed
    /// by another reading of its path, unless that route has an equal filter.
    pub is_guard: bool,
    pub spelling: PathNormalisation,
}

/// The spelling of the path that a route's filters and backend receive. The highest need among the filters applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PathNormalisation {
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

    pub fn path_sensitivity(&self) -> PathSensitivity {
        let (is_guard, spelling) = match self {
            Self::IpFilter(_) | Self::BasicAuth(_) | Self::Jwt(_) | Self::Respond(_) => {
                (true, PathNormalisation::AsSent)
            }
            Self::RateLimit(_) | Self::ConcurrencyLimit(_) | Self::ZoneLimit(_) => (true, PathNormalisation::AsSent),
            Self::ForwardAuth(_) => (true, PathNormalisation::WithoutDotSegments),
            Self::Redirect(_) => (true, PathNormalisation::AsRouted),
            Self::Rewrite(_) | Self::ReplacePath(_) => (false, PathNormalisation::AsRouted),
            Self::AddressRules(_) | Self::InternalOnly => (true, PathNormalisation::AsSent),
            Self::AnyOf(_) => (true, PathNormalisation::WithoutDotSegments),
            Self::Script(script) if script.matches_path() => (script.may_respond(), PathNormalisation::AsRouted),
            Self::Script(script) => (script.may_respond(), PathNormalisation::WithoutDotSegments),
            Self::ProxyPass(_) => (false, PathNormalisation::AsRouted),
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
            | Self::Canary(_) => (false, PathNormalisation::AsSent),
        };
        PathSensitivity { is_guard, spelling }
    }
}

impl Chain {
    /// The name of a guard in this chain that `other` does not have.
    pub fn guard_missing_from(&self, other: Option<&Self>) -> Option<&'static str> {
        let others = || other.into_iter().flat_map(|chain| &chain.0).filter(|entry| entry.is_active());
        let mut guards = self.0.iter().filter(|entry| entry.is_active() && entry.filter.path_sensitivity().is_guard);
        guards.find(|guard| !others().any(|entry| entry.filter == guard.filter)).map(|guard| guard.name)
    }

    pub fn spelling(&self) -> PathNormalisation {
        let active = self.0.iter().filter(|entry| entry.is_active());
        active.map(|entry| entry.filter.path_sensitivity().spelling).max().unwrap_or(PathNormalisation::AsSent)
    }
}
