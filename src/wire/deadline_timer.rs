//! A timer for deadlines that keep moving later.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use tokio::time::{Instant, Sleep, sleep_until};

/// An idle deadline moves with every request, and resetting a timer each time is expensive. This timer is left to fire
/// early, and is reset only then.
#[derive(Default)]
pub struct DeadlineTimer(Option<Pin<Box<Sleep>>>);

impl DeadlineTimer {
    pub fn poll(&mut self, due: Instant, cx: &mut Context<'_>) -> Poll<()> {
        let sleep = self.0.get_or_insert_with(|| Box::pin(sleep_until(due)));
        if sleep.deadline() > due {
            sleep.as_mut().reset(due);
        }
        loop {
            ready!(sleep.as_mut().poll(cx));
            if sleep.deadline() >= due {
                return Poll::Ready(());
            }
            sleep.as_mut().reset(due);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::{future::poll_fn, time::Duration};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn it_rings_at_the_latest_deadline_given_whichever_way_that_moved() {
        for (first, second) in [(5, 9), (9, 5)] {
            let (start, mut timer) = (Instant::now(), DeadlineTimer::default());
            let after = |seconds| start + Duration::from_secs(seconds);
            assert!(poll_fn(|cx| Poll::Ready(timer.poll(after(first), cx))).await.is_pending());
            poll_fn(|cx| timer.poll(after(second), cx)).await;
            assert_eq!(start.elapsed().as_secs(), second);
        }
    }
}
