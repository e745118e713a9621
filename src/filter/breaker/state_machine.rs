//! A route breaker's state machine: `Standby → Tripped ↔ Recovering → Standby`.

use std::time::Duration;

use tokio::time::Instant;

use super::statistics::Measure;
use crate::expr::Expr;

#[derive(Debug, PartialEq)]
pub struct Rule {
    pub condition: Expr<Measure>,
    pub check_period: Duration,
    pub tripped_for: Duration,
    pub recover_over: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum State {
    Standby,
    Tripped,
    Recovering,
}

/// The whole state is one timestamp, so that workers can read it from one atomic.
#[derive(Clone, Copy, Debug)]
pub struct StateMachine {
    /// When the recovery starts or started. `None` in standby.
    pub recovery: Option<Instant>,
}

impl StateMachine {
    pub fn state(self, now: Instant) -> State {
        self.recovery.map_or(State::Standby, |start| if now < start { State::Tripped } else { State::Recovering })
    }

    /// The fraction of requests that may go to the pool, from 0 to 1.
    pub fn share(self, rule: &Rule, now: Instant) -> f64 {
        match self.recovery {
            Some(start) if now < start => 0.0,
            Some(start) if now < start + rule.recover_over => (now - start).div_duration_f64(rule.recover_over),
            _ => 1.0,
        }
    }

    pub fn step(&mut self, rule: &Rule, condition_holds: bool, now: Instant) -> State {
        if condition_holds && self.state(now) != State::Tripped {
            self.recovery = Some(now + rule.tripped_for);
        }
        self.recovery = self.recovery.filter(|start| now < *start + rule.recover_over);
        self.state(now)
    }
}

#[cfg(test)]
mod tests {
    use super::{State::*, *};

    #[test]
    fn traffic_stops_ramps_up_in_a_line_and_can_stop_again_on_the_way() {
        let (start, seconds) = (Instant::now(), Duration::from_secs);
        let rule = Rule {
            condition: Expr::All(vec![]),
            check_period: seconds(1),
            tripped_for: seconds(10),
            recover_over: seconds(4),
        };
        let mut machine = StateMachine { recovery: None };
        for (second, holds, state, share) in [
            (0, false, Standby, 1.0),
            (1, true, Tripped, 0.0),
            (10, true, Tripped, 0.0),
            (12, false, Recovering, 0.25),
            (13, true, Tripped, 0.0),
            (26, false, Recovering, 0.75),
            (27, false, Standby, 1.0),
        ] {
            let now = start + seconds(second);
            assert_eq!((machine.step(&rule, holds, now), machine.share(&rule, now)), (state, share), "at {second}");
        }
    }
}
