//! Rate limits.

use std::fmt;
use std::num::NonZeroU32;
use std::str::FromStr;
use std::sync::LazyLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// So many events in a period, written `500/s`, `10/min` or `3/10s`. They may all come at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Rate {
    pub count: u32,
    pub period: Duration,
}

impl Rate {
    /// Rounded down; none if that leaves nothing.
    pub fn per_second(self) -> Option<NonZeroU32> {
        NonZeroU32::new((f64::from(self.count) / self.period.as_secs_f64()) as u32)
    }

    /// The time between events, and the period.
    fn in_nanos(self) -> (u64, u64) {
        let period = self.period.as_nanos() as u64;
        (period / u64::from(self.count), period)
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

text::deserialize_from_str!(Rate, "a rate in quotes, like \"500/s\"");

/// A token bucket in one word and without a lock: it holds the time at which it will be full again.
#[derive(Debug, Default)]
pub struct Bucket(AtomicU64);

impl Bucket {
    /// Takes a token, if `rate` has left one.
    pub fn admit(&self, rate: Rate) -> bool {
        self.admit_at(rate, clock())
    }

    /// Whether the bucket is as good as new, so that a table of buckets can forget it.
    pub(crate) fn is_full_at(&self, now: u64) -> bool {
        self.0.load(Relaxed) <= now
    }

    pub fn fill(&self) {
        self.0.store(0, Relaxed);
    }

    pub(crate) fn admit_at(&self, rate: Rate, now: u64) -> bool {
        let (cost, period) = rate.in_nanos();
        self.take(cost, period, now)
    }

    /// Takes a token that `cost` refills, unless the bucket would then need longer than `depth` to fill.
    fn take(&self, cost: u64, depth: u64, now: u64) -> bool {
        let take = |full_at: u64| Some(full_at.max(now) + cost).filter(|later| later - now <= depth.max(cost));
        self.0.fetch_update(Relaxed, Relaxed, take).is_ok()
    }
}

/// One rate for known callers and for those who have proved nothing yet.
///
/// Either kind alone may use the whole rate. When both want it, the unproven get a quarter and the others the rest.
/// For that, a quarter of the burst is kept for the unproven once they have been seen.
///
/// Each rate is counted apart, or what was spent of a slow one would hold back a fast one, as after a reload.
#[derive(Debug, Default)]
pub struct FairBucket(Mutex<Vec<(Rate, Shares)>>);

#[derive(Debug, Default)]
struct Shares {
    all: Bucket,
    quarter: Bucket,
}

impl FairBucket {
    /// Takes a token, if `rate` has left one for this kind of caller.
    pub fn admit(&self, rate: Rate, unproven: bool) -> bool {
        self.admit_at(rate, unproven, clock())
    }

    fn admit_at(&self, rate: Rate, unproven: bool, now: u64) -> bool {
        let mut rates = self.0.lock();
        let place = rates.iter().position(|(known, _)| *known == rate).unwrap_or_else(|| {
            rates.retain(|(_, shares)| shares.all.0.load(Relaxed) > now);
            rates.push((rate, Shares::default()));
            rates.len() - 1
        });
        rates[place].1.admit(rate, unproven, now)
    }
}

impl Shares {
    fn admit(&self, rate: Rate, unproven: bool, now: u64) -> bool {
        let (cost, period) = rate.in_nanos();
        // Whoever may dig deeper into the bucket gets each new token first.
        let depth = match unproven {
            true if self.quarter.take(4 * cost, period, now) => period,
            true => period / 2,
            false if self.quarter.0.load(Relaxed) != 0 => period / 4 * 3,
            false => period,
        };
        self.all.take(cost, depth, now)
    }
}

/// Nanoseconds since it was first read.
pub(crate) fn clock() -> u64 {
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
    fn a_flood_of_either_kind_leaves_the_other_its_share() {
        // What each kind gets in 100 s, if it asks every so many milliseconds.
        let served = |every: [u64; 2]| {
            let (bucket, rate, mut served) = (FairBucket::default(), "100/s".parse().unwrap(), [0; 2]);
            for (millis, kind) in (1..100_000).flat_map(|millis| [(millis, 1), (millis, 0)]) {
                let admitted = millis % every[kind] == 0 && bucket.admit_at(rate, kind == 1, millis * 1_000_000);
                served[kind] += u64::from(admitted);
            }
            served.map(|count| (count + 100) / 500 * 5)
        };
        assert_eq!(served([1, u64::MAX]), [100, 0]);
        assert_eq!(served([u64::MAX, 1]), [0, 100]);
        assert_eq!(served([20, 1]), [50, 50]);
        assert_eq!(served([1, 100]), [90, 10]);
        assert_eq!(served([1, 1]), [75, 25]);
    }

    #[test]
    fn what_was_spent_of_one_rate_does_not_count_for_another() {
        let bucket = FairBucket::default();
        let admitted = |rate: &str| (0..10).filter(|_| bucket.admit_at(rate.parse().unwrap(), false, 1)).count();
        assert_eq!(["1/h", "4/s", "1/h", "4/s"].map(admitted), [1, 4, 0, 0]);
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
