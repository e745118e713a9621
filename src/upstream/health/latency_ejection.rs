//! Latency ejection: which endpoints of a pool are so much slower than the others that they should go.

use std::time::Duration;

use tokio::time::Instant;

use crate::upstream::config::Ejection;

/// A single stall is no verdict, and when a whole pool slows, one endpoint is bound to show it first.
const SLOW_ROUNDS: u32 = 2;
/// A mean whose weight has decayed to this says nothing of the present.
const STALE: f64 = 0.25;

/// What is known of one endpoint's latency. Times are in seconds.
#[derive(Debug, Default)]
pub struct Latency {
    /// Of the rounds' means, each weighing 1 when new. Were each response to weigh 1, an endpoint that has slowed
    /// would hide behind its own past, since it now gives few.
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
    /// For this reason.
    Returned(&'static str),
}

impl Latency {
    pub fn is_ejected(&self) -> bool {
        self.ejected_until.is_some()
    }

    /// Takes in one round: `count` responses that took `total` together, `elapsed` after the round before.
    pub fn absorb(&mut self, count: u64, total: Duration, elapsed: Duration, config: &Ejection) {
        let decay = 0.5_f64.powf(elapsed.div_duration_f64(config.half_life));
        (self.sum, self.weight) = (self.sum * decay, self.weight * decay);
        self.fresh = count > 0 && !self.is_ejected();
        if self.fresh {
            self.latest = total.as_secs_f64() / count as f64;
            (self.sum, self.weight, self.samples) = (self.sum + self.latest, self.weight + 1.0, self.samples + count);
        }
    }

    /// It starts with no samples, so it is judged only on how it does from now on.
    fn readmit(&mut self, now: Instant) {
        *self = Self { ejections: self.ejections, returned: Some(now), ..Self::default() };
    }

    fn mean(&self) -> f64 {
        self.sum / self.weight
    }

    fn eject(&mut self, config: &Ejection, now: Instant) {
        let forgiven = self.returned.is_none_or(|returned| now - returned >= config.length.longest);
        self.ejections = if forgiven { 1 } else { self.ejections.saturating_add(1) };
        self.ejected_until = Some(now + config.length.nth(self.ejections));
    }
}

pub struct Subject<'a> {
    pub latency: &'a mut Latency,
    /// Out of rotation for some other reason.
    pub down: bool,
}

/// Judges one round, and returns the position of each endpoint that has gone or come back.
pub fn judge(all: &mut [Subject<'_>], config: &Ejection, now: Instant) -> Vec<(usize, Verdict)> {
    let count = |all: &[Subject<'_>], test: fn(&Subject<'_>) -> bool| all.iter().filter(|it| test(it)).count();
    let out = |all: &[Subject<'_>]| count(all, |it| it.down || it.latency.is_ejected());
    let most_out = (all.len() * config.panic_percent / 100).min(all.len().saturating_sub(1));
    let most_ejected = (all.len() * config.max_percent / 100).max(1);

    let (mut verdicts, panic) = (Vec::new(), out(all) > most_out);
    for (at, Subject { latency, .. }) in all.iter_mut().enumerate() {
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

/// Their positions, slowest first, each with the median that it was measured against.
fn outliers(all: &mut [Subject<'_>], config: &Ejection) -> Vec<(usize, f64)> {
    let has_status = |Subject { latency, down }: &Subject<'_>| {
        !down && !latency.is_ejected() && latency.samples >= config.min_samples && latency.weight > STALE
    };
    let mut judged: Vec<_> = all.iter_mut().enumerate().filter(|(_, it)| has_status(it)).collect();
    if judged.len() < config.min_endpoints {
        return Vec::new();
    }
    let [usual, usual_now] = [Latency::mean, |latency: &Latency| latency.latest].map(|measure| {
        let mut values: Vec<f64> = judged.iter().map(|(_, it)| measure(it.latency)).collect();
        // The lower of two middles, or with two endpoints the slow one would drag the median up to itself.
        *values.select_nth_unstable_by((judged.len() - 1) / 2, f64::total_cmp).1
    });
    let stands_out = |own: f64, median: f64| {
        own > median * config.factor
            && own - median >= config.min_delta.as_secs_f64()
            && own >= config.min_latency.as_secs_f64()
    };
    for (_, Subject { latency, .. }) in judged.iter_mut().filter(|(_, it)| it.latency.fresh) {
        latency.slow_rounds = if stands_out(latency.latest, usual_now) { latency.slow_rounds + 1 } else { 0 };
    }
    judged.retain(|(_, Subject { latency, .. })| {
        latency.fresh && latency.slow_rounds >= SLOW_ROUNDS && stands_out(latency.mean(), usual)
    });
    judged.sort_by(|(_, a), (_, b)| b.latency.mean().total_cmp(&a.latency.mean()));
    judged.into_iter().map(|(at, _)| (at, usual)).collect()
}

#[cfg(test)]
mod tests;
