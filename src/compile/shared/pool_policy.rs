//! Compiles a Pool's policy: load balancing, timeouts, connection reuse and health checks.

use std::{num::NonZero, sync::Arc};

use super::resilience;
use crate::{
    api,
    api::{PoolSpec, Problem, WhenAllDown},
    upstream::config::{HashOn, HealthCheck, Policy, ProbeKind, Reuse, Sticky, Strategy, Timeouts},
};

pub fn compile(spec: &PoolSpec) -> Result<Policy, Problem> {
    let hash_on = match spec.hash_on.as_ref().map(|on| (&on.header, &on.cookie)) {
        None => HashOn::Client,
        Some((Some(header), None)) => HashOn::Header(parse(header, "spec.hashOn.header")?),
        Some((None, Some(cookie))) => HashOn::Cookie((**cookie).into()),
        Some(_) => return Err(Problem::invalid("spec.hashOn", "set exactly one of header and cookie")),
    };
    let (timeouts, connections) = (&spec.timeouts, &spec.connections);
    Ok(Policy {
        strategy: match spec.strategy {
            api::Strategy::RoundRobin => Strategy::RoundRobin,
            api::Strategy::Weighted => Strategy::Weighted,
            api::Strategy::LeastConn => Strategy::LeastConn,
            api::Strategy::IpHash => Strategy::Hash(hash_on),
            api::Strategy::Random => Strategy::Random,
        },
        sticky: spec.sticky_cookie.as_ref().map(|cookie| Sticky {
            name: (*cookie.name).into(),
            max_age: cookie.max_age.as_ref().map(|age| age.get()),
            attributes: "Path=/; HttpOnly; SameSite=Lax".into(),
            secure: false,
        }),
        slow_start: spec.slow_start.as_ref().map(|window| window.get()),
        fail_open: spec.when_all_down == WhenAllDown::FailOpen,
        timeouts: Timeouts {
            connect: timeouts.connect.get(),
            tls_handshake: timeouts.tls_handshake.get(),
            read: timeouts.read.get(),
            write: timeouts.write.get(),
        },
        reuse: Reuse {
            max_idle: connections.max_idle.0 as usize,
            max_open: NonZero::new(connections.max_open.0),
            idle_timeout: connections.idle_timeout.get(),
            tcp_keep_alive: Some(connections.tcp_keep_alive.get()).filter(|silence| !silence.is_zero()),
        },
        health_check: spec.health_check.as_deref().map(health_check).transpose()?.map(Arc::new),
        outlier_detection: None,
        breaker: spec.circuit_breaker.as_deref().map(resilience::breaker),
        ejection: spec.latency_ejection.as_deref().map(resilience::ejection),
        retry: spec.retry.as_deref().map(resilience::retry).transpose()?,
        hedge: spec.hedge.as_deref().map(resilience::hedge),
        tls: None,
    })
}

fn health_check(spec: &api::HealthCheck) -> Result<HealthCheck, Problem> {
    let kind = match (spec.protocol, spec.grpc_service.as_deref()) {
        (Some(api::ProbeProtocol::Grpc), service) => ProbeKind::Grpc(service.unwrap_or_default().into()),
        (_, Some(_)) => return Err(Problem::invalid("spec.healthCheck.grpcService", "needs the protocol GRPC")),
        (Some(api::ProbeProtocol::Tcp), None) => ProbeKind::Tcp,
        (Some(api::ProbeProtocol::Http) | None, None) => ProbeKind::Http,
    };
    Ok(HealthCheck {
        kind,
        path: parse(&spec.path, "spec.healthCheck.path")?,
        method: parse(&spec.method, "spec.healthCheck.method")?,
        host: spec.host.as_ref().map(|host| parse(host, "spec.healthCheck.host")).transpose()?,
        port: spec.port.map(|port| port.0 as u16),
        secure: spec.scheme.map(|scheme| scheme == api::Scheme::Https),
        expected: spec.expected_status.ranges.clone(),
        interval: spec.interval.get(),
        timeout: spec.timeout.get(),
        healthy_threshold: spec.healthy_threshold.0,
        unhealthy_threshold: spec.unhealthy_threshold.0,
        start_unhealthy: spec.start_unhealthy,
    })
}

pub fn parse<T: std::str::FromStr<Err: std::fmt::Display>>(text: &str, field: &str) -> Result<T, Problem> {
    text.parse().map_err(|error| Problem::invalid(field, error))
}
