//! Rate limits.

use std::fmt;
use std::num::NonZeroU32;
use std::str::FromStr;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// So many events in a period, written `500/s`, `10/min` or `3/10s`. They may all come at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Rate {
    pub(crate) count: u32,
    pub(crate) period: Duration,
}

impl Rate {
    /// Rounded down; none if that leaves nothing.
    pub(crate) fn per_second(self) -> Option<NonZeroU32> {
        NonZeroU32::new((f64::from(self.count) / self.period.as_secs_f64()) as u32)
    }
}

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parse = || {
            let (count, period) = text.split_once('/')?;
            let period = period.trim().to_ascii_lowercase();
            let period =
                humantime::parse_duration(&period).or_else(|_| humantime::parse_duration(&format!("1{period}")));
            let rate = Self { count: count.trim().parse().ok()?, period: period.ok()? };
            (rate.count > 0 && !rate.period.is_zero() && rate.period.as_secs() <= 366 * 86_400).then_some(rate)
        };
        parse().ok_or_else(|| format!("{text:?} is not a rate; write it like \"500/s\" or \"10/min\", above zero"))
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}/{}", self.count, humantime::format_duration(self.period))
    }
}

crate::config::deserialize_from_str!(Rate, "a rate in quotes, like \"500/s\"");

/// A token bucket in one word and without a lock: it holds the time at which it will be full again.
#[derive(Debug, Default)]
pub(crate) struct Bucket(AtomicU64);

impl Bucket {
    /// Takes a token, if `rate` has left one.
    pub(crate) fn admit(&self, rate: Rate) -> bool {
        self.admit_at(rate, clock())
    }

    /// Whether the bucket is as good as new, so that a table of buckets can forget it.
    pub(crate) fn is_full(&self) -> bool {
        self.0.load(Relaxed) <= clock()
    }

    pub(crate) fn fill(&self) {
        self.0.store(0, Relaxed);
    }

    fn admit_at(&self, rate: Rate, now: u64) -> bool {
        let period = rate.period.as_nanos() as u64;
        let cost = period / u64::from(rate.count);
        let take = |full_at: u64| Some(full_at.max(now) + cost).filter(|later| later - now <= period);
        self.0.fetch_update(Relaxed, Relaxed, take).is_ok()
    }
}

fn clock() -> u64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_nanos() as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn admits_a_burst_and_then_the_rate() {
        let (bucket, rate) = (Bucket::default(), "4/s".parse().unwrap());
        let admitted = |millis: u64| (0..10).filter(|_| bucket.admit_at(rate, millis * 1_000_000)).count();
        assert_eq!([0, 249, 250, 750, 60_000].map(admitted), [4, 0, 1, 2, 4]);
    }

    #[test]
    fn reads_rates() {
        assert_eq!("10 / Min".parse(), Ok(Rate { count: 10, period: Duration::from_secs(60) }));
        assert_eq!("3/10s".parse(), Ok(Rate { count: 3, period: Duration::from_secs(10) }));
        for bad in ["", "5", "0/s", "5/0s", "-1/s", "5/900years"] {
            assert!(bad.parse::<Rate>().is_err(), "{bad}");
        }
    }
}
