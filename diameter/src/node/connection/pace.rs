//! The highest rate of requests to a peer, and its division between proven and unproven requesters.
//!
//! The rate is a bucket that holds one second's worth. Each kind may always draw it down to a level of its own, so
//! one that is alone gets the whole rate. Below that level it draws only while it keeps to its part of the rate, so
//! the rest of the bucket is there for the other.

use std::num::NonZeroU32;
use std::time::{Duration, Instant};

const SECOND: Duration = Duration::from_secs(1);

pub(super) struct Pace {
    /// The pause between requests at the highest rate.
    interval: Option<Duration>,
    /// When all that was sent would have left, at that rate. It may be a second ahead.
    paid_until: Instant,
    proven: Part,
    unproven: Part,
}

/// A bucket of one kind's own, which fills at a fraction of the rate.
struct Part {
    divisor: u32,
    depth: Duration,
    paid_until: Instant,
}

impl Pace {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            interval: None,
            paid_until: now,
            proven: Part { divisor: 2, depth: 2 * SECOND, paid_until: now },
            unproven: Part { divisor: 4, depth: SECOND, paid_until: now },
        }
    }

    pub(super) fn set_rate(&mut self, per_second: Option<NonZeroU32>) {
        self.interval = per_second.map(|rate| SECOND / rate.get());
    }

    /// Returns whether a request may go now.
    pub(super) fn pay(&mut self, unproven: bool, now: Instant) -> bool {
        let Some(interval) = self.interval else { return true };
        let drawn = self.paid_until.saturating_duration_since(now);
        let (part, to_spare) = match unproven {
            true => (&mut self.unproven, drawn < SECOND / 2 && drawn + 2 * interval <= SECOND),
            false => (&mut self.proven, drawn.is_zero() || drawn + interval <= SECOND * 3 / 4),
        };
        let cost = interval * part.divisor;
        let (owed, depth) = (part.paid_until.saturating_duration_since(now) + cost, part.depth.max(cost));
        let admitted = drawn + interval <= SECOND && (to_spare || owed <= depth);
        if admitted {
            (self.paid_until, part.paid_until) = (now + drawn + interval, now + owed.min(depth));
        }
        admitted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FLOOD: u32 = 1000;

    /// The requests of each kind that pass in 100 s, when so many of them come in each second.
    fn passed(rate: u32, [proven, unproven]: [u32; 2]) -> [u32; 2] {
        let start = Instant::now();
        let (mut pace, mut passed) = (Pace::new(start), [0; 2]);
        pace.set_rate(NonZeroU32::new(rate));
        for tick in 1..=100_000 {
            for (kind, demand) in [(1, unproven), (0, proven)] {
                if tick * demand % 1000 < demand {
                    passed[kind] += u32::from(pace.pay(kind == 1, start + Duration::from_millis(tick.into())));
                }
            }
        }
        passed
    }

    #[test]
    fn either_kind_alone_gets_the_whole_rate_and_no_more() {
        for rate in [2, 5, 100] {
            for total in [passed(rate, [FLOOD, 0])[0], passed(rate, [0, FLOOD])[1]] {
                assert!((99 * rate..=101 * rate).contains(&total), "{total} at {rate}/s");
            }
        }
        assert_eq!(passed(1, [FLOOD, 0])[0], 100);
    }

    #[test]
    fn a_flood_of_one_kind_costs_the_other_nothing_within_its_part() {
        for (rate, demand) in [(2, 1), (5, 1), (5, 2), (100, 1), (100, 70)] {
            assert_eq!(passed(rate, [demand, FLOOD])[0], 100 * demand, "{demand} of {rate}/s");
        }
        // The proven may take the first second's burst whole.
        for (rate, demand) in [(10, 1), (100, 1), (100, 20)] {
            assert!(passed(rate, [FLOOD, demand])[1] >= 99 * demand, "{demand} of {rate}/s");
        }
    }

    #[test]
    fn two_floods_divide_it_three_to_one() {
        let [proven, unproven] = passed(100, [FLOOD, FLOOD]);
        assert!((7400..=7600).contains(&proven) && (2400..=2600).contains(&unproven), "{proven} and {unproven}");
    }

    #[test]
    fn a_burst_of_the_unproven_leaves_half() {
        let now = Instant::now();
        let mut pace = Pace::new(now);
        pace.set_rate(NonZeroU32::new(100));
        assert_eq!([true, false].map(|unproven| (0..200).filter(|_| pace.pay(unproven, now)).count()), [50, 50]);
    }
}
