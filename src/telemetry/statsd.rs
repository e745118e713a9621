//! Sends metrics to statsd: gauges as values, counters as increments, and labels as DogStatsD tags.

use std::{collections::HashMap, fmt::Write, io, net::SocketAddr, sync::Arc, time::Duration};

use prometheus::proto::{Metric, MetricFamily, MetricType};
use tokio::net::UdpSocket;

use super::{MetricFamilies, server::MetricsSource};

/// Small enough to avoid IP fragmentation on common networks.
const MAX_DATAGRAM: usize = 1400;

pub struct Statsd {
    /// `host:port`. It is resolved again for each report.
    pub address: String,
    pub prefix: String,
    /// Added to each gauge as a tag. A server keeps only a gauge's last value, while it adds up counters.
    pub replica: String,
    pub interval: Duration,
}

impl Statsd {
    pub async fn run(self, source: Arc<dyn MetricsSource>) {
        let (mut totals, mut failing) = (HashMap::new(), false);
        loop {
            tokio::time::sleep(self.interval).await;
            let (before, mut lines) = (std::mem::take(&mut totals), Vec::new());
            MetricFamilies::gather(
                |out| source.collect(out),
                |family| lines.extend(self.lines(&family, &before, &mut totals)),
            );
            let error = self.send(&lines).await.err();
            if let Some(error) = error.as_ref().filter(|_| !failing) {
                tracing::warn!(address = self.address, %error, "cannot send to statsd");
            }
            failing = error.is_some();
        }
    }

    /// `before` holds each counter's total at the previous report. The current totals are written to `totals`.
    fn lines(
        &self,
        family: &MetricFamily,
        before: &HashMap<String, f64>,
        totals: &mut HashMap<String, f64>,
    ) -> Vec<String> {
        let mut lines = Vec::new();
        let name = family.name().strip_prefix("brolly_").unwrap_or(family.name());
        let name = if self.prefix.is_empty() { name.into() } else { format!("{}.{name}", self.prefix) };
        for metric in family.get_metric() {
            let mut count = |suffix: &str, bound: Option<f64>, total: f64| {
                let (name, tags) = (format!("{name}{suffix}"), tags(metric, bound.map(|bound| format!("le:{bound}"))));
                let key = format!("{name}{tags}");
                let increment = total - before.get(&key).filter(|earlier| **earlier <= total).unwrap_or(&0.0);
                totals.insert(key, total);
                lines.extend((increment > 0.0).then(|| format!("{name}:{increment}|c{tags}")));
            };
            let histogram = metric.get_histogram();
            match family.get_field_type() {
                MetricType::COUNTER => count("", None, metric.get_counter().get_value()),
                MetricType::HISTOGRAM => {
                    count("_count", None, histogram.get_sample_count() as f64);
                    count("_sum", None, histogram.get_sample_sum());
                    for bucket in histogram.get_bucket() {
                        count("_bucket", Some(bucket.upper_bound()), bucket.cumulative_count() as f64);
                    }
                }
                _ => lines.push(format!(
                    "{name}:{}|g{}",
                    metric.get_gauge().get_value(),
                    tags(metric, Some(format!("replica:{}", sanitise(&self.replica))))
                )),
            }
        }
        lines
    }

    async fn send(&self, lines: &[String]) -> io::Result<()> {
        let address = tokio::net::lookup_host(&self.address).await?.min().ok_or(io::ErrorKind::NotFound)?;
        let any: SocketAddr = if address.is_ipv4() { ([0; 4], 0).into() } else { ([0; 16], 0).into() };
        let (socket, mut datagram) = (UdpSocket::bind(any).await?, String::new());
        for (at, line) in lines.iter().enumerate() {
            let _ = writeln!(datagram, "{line}");
            if lines.get(at + 1).is_none_or(|next| datagram.len() + next.len() >= MAX_DATAGRAM) {
                socket.send_to(std::mem::take(&mut datagram).as_bytes(), address).await?;
            }
        }
        Ok(())
    }
}

fn tags(metric: &Metric, extra: Option<String>) -> String {
    let labels = metric.get_label().iter().filter(|label| !label.value().is_empty());
    let all: Vec<_> =
        labels.map(|label| format!("{}:{}", label.name(), sanitise(label.value()))).chain(extra).collect();
    if all.is_empty() { String::new() } else { format!("|#{}", all.join(",")) }
}

fn sanitise(value: &str) -> String {
    value.replace(|c: char| matches!(c, '|' | ',' | '#') || c.is_whitespace() || c.is_control(), "_")
}
