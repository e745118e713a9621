//! Gathers samples into Prometheus metric families at scrape time.

use std::collections::BTreeMap;

use prometheus::{
    proto,
    proto::{LabelPair, Metric, MetricFamily, MetricType},
};

use super::counters::{BUCKETS, Histogram};

type Labels<'a> = &'a [(&'a str, &'a str)];

/// The most series that are buffered for one family. A series is several times larger in memory than as text, so a
/// large family is encoded in chunks.
const CHUNK_SERIES: usize = 64;

pub struct MetricFamilies<'a> {
    pending: BTreeMap<&'static str, MetricFamily>,
    sink: &'a mut dyn FnMut(MetricFamily),
}

impl MetricFamilies<'_> {
    /// Passes to `sink` every family that `collect` adds, and the process-wide metrics.
    pub(super) fn gather(collect: impl FnOnce(&mut MetricFamilies), mut sink: impl FnMut(MetricFamily)) {
        let mut families = MetricFamilies { pending: BTreeMap::new(), sink: &mut sink };
        collect(&mut families);
        super::refusal::collect(&mut families);
        families.pending.into_values().for_each(&mut sink);
        #[cfg(target_os = "linux")]
        prometheus::core::Collector::collect(&prometheus::process_collector::ProcessCollector::for_self())
            .into_iter()
            .for_each(sink);
    }

    pub fn counter(&mut self, name: &'static str, help: &str, labels: Labels<'_>, value: u64) {
        let mut counter = proto::Counter::default();
        counter.set_value(value as f64);
        self.push(name, help, MetricType::COUNTER, labels, |metric| metric.set_counter(counter));
    }

    pub fn gauge(&mut self, name: &'static str, help: &str, labels: Labels<'_>, value: impl Into<f64>) {
        let mut gauge = proto::Gauge::default();
        gauge.set_value(value.into());
        self.push(name, help, MetricType::GAUGE, labels, |metric| metric.set_gauge(gauge));
    }

    pub fn dropped(&mut self, sink: &str, count: u64) {
        self.counter(
            "brolly_dropped_records_total",
            "Records dropped because their destination was full or rejected them.",
            &[("sink", sink)],
            count,
        );
    }

    /// Adds the sum of `shards`, unless nothing has been observed.
    pub(super) fn histogram<'a>(
        &mut self,
        name: &'static str,
        help: &str,
        labels: Labels<'_>,
        shards: impl Iterator<Item = &'a Histogram> + Clone,
    ) {
        let in_bucket = |bucket: usize| shards.clone().map(|shard| shard.buckets[bucket].get()).sum::<u64>();
        let mut count = 0;
        let buckets = BUCKETS.iter().enumerate().map(|(position, bound)| {
            count += in_bucket(position);
            let mut bucket = proto::Bucket::default();
            bucket.set_upper_bound(*bound as f64 / 1e6);
            bucket.set_cumulative_count(count);
            bucket
        });
        let mut histogram = proto::Histogram::default();
        histogram.set_bucket(buckets.collect());
        count += in_bucket(BUCKETS.len());
        histogram.set_sample_count(count);
        histogram.set_sample_sum(shards.map(|shard| shard.micros.get() as f64 / 1e6).sum());
        if count > 0 {
            self.push(name, help, MetricType::HISTOGRAM, labels, |metric| metric.set_histogram(histogram));
        }
    }

    fn push(
        &mut self,
        name: &'static str,
        help: &str,
        kind: MetricType,
        labels: Labels<'_>,
        fill: impl FnOnce(&mut Metric),
    ) {
        let family = self.pending.entry(name).or_insert_with(|| {
            let mut family = MetricFamily::default();
            family.set_name(name.into());
            family.set_help(help.into());
            family.set_field_type(kind);
            family
        });
        let pair = |(name, value): &(&str, &str)| {
            let mut pair = LabelPair::default();
            pair.set_name((*name).into());
            pair.set_value((*value).into());
            pair
        };
        let mut metric = Metric::default();
        metric.set_label(labels.iter().map(pair).collect());
        fill(&mut metric);
        family.mut_metric().push(metric);
        if family.get_metric().len() == CHUNK_SERIES {
            self.pending.remove(name).into_iter().for_each(&mut self.sink);
        }
    }
}
