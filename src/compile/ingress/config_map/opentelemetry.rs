//! The keys that name an OpenTelemetry collector, and choose a sampler.

use std::sync::Arc;

use crate::{
    api::ServerName,
    compile::ingress::{annotations::reader::Reader, global_settings::Globals},
    otlp::environment,
    telemetry::spans::{Collector, Sampler, TracingConfig, Transport},
};

/// The defaults are ingress-nginx's. It sends spans over gRPC, so that is what its collector expects.
pub fn read(reader: &mut Reader<'_>, globals: &mut Globals) {
    let port = reader.get("otlp-collector-port", |text| text.parse::<u16>().or(Err("it is not a port number")));
    let url = reader.get("otlp-collector-host", |host| {
        let host = host.parse::<ServerName>()?;
        let host = if host.contains(':') { format!("[{}]", &*host) } else { host.to_string() };
        environment::parse_url(&format!("http://{host}:{}", port.unwrap_or(4317))).map_err(str::to_owned)
    });
    let ratio = reader.get("otel-sampler-ratio", environment::parse_rate).unwrap_or(0.01);
    let rates = [("AlwaysOn", 1.0), ("AlwaysOff", 0.0), ("TraceIdRatioBased", ratio)];
    let sampler = Sampler {
        rate: reader.choice("otel-sampler", &rates).unwrap_or(1.0),
        follows_parent: reader.switch("otel-sampler-parent-based").unwrap_or(true),
    };
    let (name, is_on_by_default) = (reader.text("otel-service-name"), reader.is_on("enable-opentelemetry"));
    globals.clients.tracing = url.map(|url| {
        let resource = environment::resource(Some(name.unwrap_or("nginx")));
        let collector = Collector { url, transport: Transport::Grpc, headers: Default::default(), resource };
        Arc::new(TracingConfig { collector: collector.into(), sampler, is_on_by_default })
    });
}
