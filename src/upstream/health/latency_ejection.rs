//! Latency ejection: finds the endpoints that are much slower than the rest of their pool.

use std::time::Duration;

use tokio::time::Instant;

use crate::upstream::config::Ejection;

/// Consecutive slow evaluations before an ejection. One is too few: it may be a single stall, or the first sign of the
/// whole pool slowing down.
const SLOW_ROUNDS: u32 = 2;
/// A mean whose weight has decayed below this is too old to use.
const STALE: f64 = 0.25;

/// What is known of one endpoint's latency. Times are in seconds.
#[derive(Debug, Default)]
pub struct Latency {
    /// The decaying sum of each round's mean. Rounds are weighted equally, not by their number of responses, because a
    /// slow endpoint gives few responses and its fast past would outweigh them.
    sum: f64,
    weight: f64,
    samples: u64,
    latest: f64,
    fresh: bool,
    slow_rounds: u32,
    ejected_until: Option<Instant>,
    ejections: u32,
    returned: Option<Instant>,
}

#[derive(Debug, PartialEq)]
pub enum Verdict {
    Ejected {
        mean: Duration,
        median: Duration,
    },
    /// Back in rotation, for the given reason.
    Returned(&'static str),
}

impl Latency {
    pub fn is_ejected(&self) -> bool {
        self.ejected_until.is_some()
    }

    /// Adds one round: `count` responses with a `total` latency, `elapsed` after the previous round.
    pub fn add_round(&mut self, count: u64, total: Duration, elapsed: Duration, config: &Ejection) {
        let decay = 0.5_f64.powf(elapsed.div_duration_f64(config.half_life));
        (self.sum, self.weight) = (self.sum * decay, self.weight * decay);
        self.fresh = count > 0 && !self.is_ejected();
        if self.fresh {
            self.latest = total.as_secs_f64() / count as f64;
            (self.sum, self.weight, self.samples) = (self.sum + self.latest, self.weight + 1.0, self.samples + count);
        }
    }

    /// Clears the samples, so that the endpoint is evaluated only on new responses.
    fn readmit(&mut self, now: Instant) {
        *self = Self { ejections: self.ejections, returned: Some(now), ..Self::default() };
    }

    fn mean(&self) -> f64 {
        self.sum / self.weight
    }

    fn eject(&mut self, config: &Ejection, now: Instant) {
        let reset_backoff = self.returned.is_none_or(|returned| now - returned >= config.length.longest);
        self.ejections = if reset_backoff { 1 } else { self.ejections.saturating_add(1) };
        self.ejected_until = Some(now + config.length.nth(self.ejections));
    }
}

pub struct Candidate<'a> {
    pub latency: &'a mut Latency,
    /// Out of rotation for some other reason.
    pub down: bool,
}

/// Evaluates one round. Returns the index of each endpoint that is ejected or returns.
pub fn evaluate(all: &mut [Candidate<'_>], config: &Ejection, now: Instant) -> Vec<(usize, Verdict)> {
    let count = |all: &[Candidate<'_>], test: fn(&Candidate<'_>) -> bool| all.iter().filter(|it| test(it)).count();
    let out = |all: &[Candidate<'_>]| count(all, |it| it.down || it.latency.is_ejected());
    let most_out = (all.len() * config.panic_percent / 100).min(all.len().saturating_sub(1));
    let most_ejected = (all.len() * config.max_percent / 100).max(1);

    let (mut verdicts, panic) = (Vec::new(), out(all) > most_out);
    for (at, Candidate { latency, .. }) in all.iter_mut().enumerate() {
        if latency.ejected_until.is_some_and(|until| panic || until <= now) {
            latency.readmit(now);
            verdicts.push((at, Verdict::Returned(if panic { "panic" } else { "returned" })));
        }
    }
    let room =
        most_out.saturating_sub(out(all)).min(most_ejected.saturating_sub(count(all, |it| it.latency.is_ejected())));
    for (at, median) in outliers(all, config).into_iter().take(room) {
        let latency = &mut all[at].latency;
        latency.eject(config, now);
        let [mean, median] = [latency.mean(), median].map(Duration::from_secs_f64);
        verdicts.push((at, Verdict::Ejected { mean, median }));
    }
    verdicts
}

/// The indexes of the slow endpoints, slowest first, each with the median that it was compared to.
fn outliers(all: &mut [Candidate<'_>], config: &Ejection) -> Vec<(usize, f64)> {
    let has_enough_data = |Candidate { latency, down }: &Candidate<'_>| {
        !down && !latency.is_ejected() && latency.samples >= config.min_samples && latency.weight > STALE
    };
    let mut eligible: Vec<_> = all.iter_mut().enumerate().filter(|(_, it)| has_enough_data(it)).collect();
    if eligible.len() < config.min_endpoints {
        return Vec::new();
    }
    let [median_mean, median_latest] = [Latency::mean, |latency: &Latency| latency.latest].map(|measure| {
        let mut values: Vec<f64> = eligible.iter().map(|(_, it)| measure(it.latency)).collect();
        // The lower median. Otherwise, of two endpoints, the slow one would be the median.
        *values.select_nth_unstable_by((eligible.len() - 1) / 2, f64::total_cmp).1
    });
    let is_outlier = |own: f64, median: f64| {
        own > median * config.factor
            && own - median >= config.min_delta.as_secs_f64()
            && own >= config.min_latency.as_secs_f64()
    };
    for (_, Candidate { latency, .. }) in eligible.iter_mut().filter(|(_, it)| it.latency.fresh) {
        latency.slow_rounds = if is_outlier(latency.latest, median_latest) { latency.slow_rounds + 1 } else { 0 };
    }
    eligible.retain(|(_, Candidate { latency, .. })| {
        latency.fresh && latency.slow_rounds >= SLOW_ROUNDS && is_outlier(latency.mean(), median_mean)
    });
    eligible.sort_by(|(_, a), (_, b)| b.latency.mean().total_cmp(&a.latency.mean()));
    eligible.into_iter().map(|(at, _)| (at, median_mean)).collect()
}

#[cfg(test)]
mod tests;
