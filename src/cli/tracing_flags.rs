//! The flags for OpenTelemetry tracing.

use std::sync::Arc;

use crate::{otlp::environment, telemetry::spans::TracingConfig};

#[derive(clap::Args)]
pub struct TracingFlags {
    /// Send spans to this OpenTelemetry collector, such as http://collector.monitoring:4318 [default: from
    /// OTEL_EXPORTER_OTLP_ENDPOINT, or else off]
    // Parsed later, because clap prints invalid values and this one may contain a password.
    #[arg(long, env = "BROLLY_OTLP_ENDPOINT", hide_env_values = true, value_name = "URL", help_heading = "Tracing")]
    otlp_endpoint: Option<String>,
    /// Fraction of new traces to sample, from 0 to 1. A request that is already part of a trace keeps that trace's
    /// decision [default: from OTEL_TRACES_SAMPLER, or else 1]
    #[arg(long, env = "BROLLY_OTLP_SAMPLE_RATE", value_name = "RATE", value_parser = environment::parse_rate, help_heading = "Tracing")]
    otlp_sample_rate: Option<f64>,
}

impl TracingFlags {
    pub fn endpoint(&self) -> Result<Option<http::Uri>, &'static str> {
        self.otlp_endpoint.as_deref().filter(|text| !text.is_empty()).map(environment::parse_url).transpose()
    }

    pub fn config(&self) -> Option<Arc<TracingConfig>> {
        environment::config(self.endpoint().ok()?.as_ref(), self.otlp_sample_rate)
    }
}
