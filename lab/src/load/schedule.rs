//! When each request is due.
//!
//! At a fixed rate that is settled in advance, whatever the server does. So a stall shows as the latency of every
//! request that it held up, and not of one.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// What to offer, over all connections together.
#[derive(Clone)]
pub(super) struct Plan {
    /// Requests a second. Without it, each answer makes the next request due.
    pub(super) rate: Option<f64>,
    /// Whether the gaps are random, as between independent callers, and not all alike.
    pub(super) random: bool,
    /// The most requests without an answer.
    pub(super) in_flight: u64,
    pub(super) lanes: u64,
    pub(super) start: Instant,
    pub(super) duration: Duration,
    pub(super) requests: u64,
    pub(super) timeout: Duration,
    pub(super) interrupted: Arc<AtomicBool>,
}

/// One connection's share of a [`Plan`].
pub(super) struct Schedule {
    pub(super) plan: Plan,
    /// Of the next request, among those of all lanes.
    index: u64,
    /// When that is due, in mean gaps since the start.
    turn: f64,
    room: usize,
}

#[derive(Debug, PartialEq)]
pub(super) enum Step {
    /// Send request number `index`.
    Send {
        index: u64,
        due: Instant,
    },
    /// A request waited for its whole time-out and could not be sent.
    Skip,
    /// Nothing is to be done before then, unless an answer comes.
    Wait(Instant),
    Done,
}

impl Schedule {
    pub(super) fn new(plan: Plan, lane: u64) -> Self {
        let room = plan.in_flight / plan.lanes + u64::from(lane < plan.in_flight % plan.lanes);
        Self { plan, index: lane, turn: lane as f64, room: room as usize }
    }

    /// The requests that are left, if the lane should give them up after being unable to send for so long.
    ///
    /// A run with a rate or a duration ends by itself.
    pub(super) fn stranded(&self, down: Duration) -> Option<u64> {
        let Plan { rate, duration, requests, timeout, lanes, .. } = self.plan;
        let endless = rate.is_none() && duration == Duration::MAX;
        (endless && down >= timeout).then(|| requests.saturating_sub(self.index).div_ceil(lanes))
    }

    /// What to do at `now`, with `in_flight` requests unanswered; `None` if nothing can be sent at present.
    pub(super) fn next(&mut self, now: Instant, in_flight: Option<usize>) -> Step {
        let Plan { rate, start, duration, requests, timeout, lanes, .. } = self.plan;
        let offset = match rate {
            Some(rate) => Duration::try_from_secs_f64(self.turn / rate).unwrap_or(Duration::MAX),
            None => now.saturating_duration_since(start),
        };
        if offset >= duration || self.index >= requests || self.plan.interrupted.load(Relaxed) {
            return Step::Done;
        }
        let due = start + offset;
        let step = if due > now {
            return Step::Wait(due);
        } else if now - due >= timeout {
            Step::Skip
        } else if in_flight.is_some_and(|in_flight| in_flight < self.room) {
            Step::Send { index: self.index, due }
        } else {
            return Step::Wait(due + timeout);
        };
        self.index += lanes;
        // Exponential gaps make a Poisson process.
        self.turn += lanes as f64 * if self.plan.random { -(1.0 - fastrand::f64()).ln() } else { 1.0 };
        step
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(rate: Option<f64>) -> Plan {
        let (duration, timeout) = (Duration::from_secs(10), Duration::from_secs(3));
        let (start, interrupted) = (Instant::now(), Arc::default());
        Plan { rate, random: false, in_flight: 5, lanes: 2, start, duration, requests: u64::MAX, timeout, interrupted }
    }

    #[test]
    fn a_stall_does_not_move_the_times_that_requests_are_due() {
        let mut schedule = Schedule::new(plan(Some(1.0)), 1);
        let start = schedule.plan.start;
        let at = |seconds| start + Duration::from_secs(seconds);
        assert_eq!(schedule.next(at(0), Some(0)), Step::Wait(at(1)));
        assert_eq!(schedule.next(at(2), None), Step::Wait(at(4)));
        assert_eq!(schedule.next(at(5), Some(0)), Step::Skip);
        assert_eq!(schedule.next(at(5), Some(0)), Step::Send { index: 3, due: at(3) });
        assert_eq!(schedule.next(at(5), Some(1)), Step::Send { index: 5, due: at(5) });
        let rest = [(); 3].map(|()| schedule.next(at(99), Some(0)));
        assert_eq!(rest, [Step::Skip, Step::Skip, Step::Done]);
    }

    #[test]
    fn random_gaps_are_exponential_at_the_same_rate() {
        fastrand::seed(1);
        let mut schedule = Schedule::new(Plan { random: true, timeout: Duration::MAX, ..plan(Some(2000.0)) }, 0);
        let end = schedule.plan.start + schedule.plan.duration;
        let next = || if let Step::Send { due, .. } = schedule.next(end, Some(0)) { Some(due) } else { None };
        let due: Vec<_> = std::iter::from_fn(next).collect();
        let long = due.windows(2).filter(|pair| pair[1] - pair[0] > Duration::from_millis(1)).count();
        // One of two lanes, for ten seconds; a share of 1/e is longer than the mean.
        assert!((9700..10_300).contains(&due.len()) && (3500..3860).contains(&long), "{} {long}", due.len());
    }

    #[test]
    fn lanes_share_the_requests_in_flight() {
        let admitted = |lane| {
            let mut schedule = Schedule::new(plan(None), lane);
            (0..9).filter(|&busy| matches!(schedule.next(Instant::now(), Some(busy)), Step::Send { .. })).count()
        };
        assert_eq!([0, 1].map(admitted), [3, 2]);
    }
}
