//! Counting requests by interface, result and latency, without locks or allocation.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

/// Threads count in shards of their own, so that no cache line passes between cores.
const SHARDS: usize = 16;
/// Different results on one interface. A peer chooses some of them; those past the limit count as result 0.
const RESULTS: usize = 32;
/// The latency buckets' upper bounds, in microseconds.
pub const BOUNDS: [u32; 16] = [
    100, 250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000, 2_500_000,
    5_000_000, 10_000_000,
];

/// Where a request was served or sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interface {
    Zpn,
    Zn,
    Ub,
    Nbsp,
    ProxyZpn,
    ProxyZn,
    Ua,
    UaPush,
    NafZn,
    NafZpn,
    Application,
    Zh,
    Hlr,
    N65,
    N68,
    Nrf,
}

impl Interface {
    pub const ALL: [Self; 16] = [
        Self::Zpn,
        Self::Zn,
        Self::Ub,
        Self::Nbsp,
        Self::ProxyZpn,
        Self::ProxyZn,
        Self::Ua,
        Self::UaPush,
        Self::NafZn,
        Self::NafZpn,
        Self::Application,
        Self::Zh,
        Self::Hlr,
        Self::N65,
        Self::N68,
        Self::Nrf,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Zpn => "zpn",
            Self::Zn => "zn",
            Self::Ub => "ub",
            Self::Nbsp => "nbsp",
            Self::ProxyZpn => "proxy-zpn",
            Self::ProxyZn => "proxy-zn",
            Self::Ua => "ua",
            Self::UaPush => "ua-push",
            Self::NafZn => "naf-zn",
            Self::NafZpn => "naf-zpn",
            Self::Application => "application",
            Self::Zh => "zh",
            Self::Hlr => "hlr",
            Self::N65 => "n65",
            Self::N68 => "n68",
            Self::Nrf => "nrf",
        }
    }

    /// Whether we send its requests, rather than answer them.
    pub fn is_upstream(self) -> bool {
        matches!(self, Self::Zh | Self::Hlr | Self::N65 | Self::N68 | Self::Nrf)
            || matches!(self, Self::NafZn | Self::NafZpn | Self::Application)
    }
}

#[repr(align(128))]
struct Counters {
    /// A result, or 0 while the slot is free, and its count. The last slot stays at 0.
    results: [(AtomicU32, AtomicU64); RESULTS + 1],
    buckets: [AtomicU64; BOUNDS.len() + 1],
    micros: AtomicU64,
}

static COUNTERS: [[Counters; Interface::ALL.len()]; SHARDS] =
    [const { [const { Counters::new() }; Interface::ALL.len()] }; SHARDS];

/// Counts a request that began at `started` and has just ended with `result`: a Diameter result or an HTTP status.
pub fn record(interface: Interface, result: impl Into<u32>, started: Instant) {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static SHARD: usize = THREADS.fetch_add(1, Relaxed) % SHARDS);
    COUNTERS[SHARD.with(|&shard| shard)][interface as usize].add(result.into(), started.elapsed());
}

/// What has been counted since the process started.
pub fn totals(interface: Interface) -> Totals {
    let mut totals = Totals::default();
    COUNTERS.iter().for_each(|shard| shard[interface as usize].add_to(&mut totals));
    totals
}

impl Counters {
    const fn new() -> Self {
        Self {
            results: [const { (AtomicU32::new(0), AtomicU64::new(0)) }; _],
            buckets: [const { AtomicU64::new(0) }; _],
            micros: AtomicU64::new(0),
        }
    }

    fn add(&self, result: u32, latency: Duration) {
        let holds_result = |slot: &AtomicU32| match slot.load(Relaxed) {
            0 => slot.compare_exchange(0, result, Relaxed, Relaxed).err().is_none_or(|won| won == result),
            taken => taken == result,
        };
        let slot = self.results[..RESULTS].iter().position(|(slot, _)| result != 0 && holds_result(slot));
        self.results[slot.unwrap_or(RESULTS)].1.fetch_add(1, Relaxed);
        let micros = latency.as_secs() * 1_000_000 + u64::from(latency.subsec_micros());
        self.buckets[BOUNDS.partition_point(|&bound| u64::from(bound) < micros)].fetch_add(1, Relaxed);
        self.micros.fetch_add(micros, Relaxed);
    }

    fn add_to(&self, totals: &mut Totals) {
        for (result, count) in &self.results {
            if let count @ 1.. = count.load(Relaxed) {
                *totals.results.entry(result.load(Relaxed)).or_default() += count;
            }
        }
        for (total, bucket) in totals.buckets.iter_mut().zip(&self.buckets) {
            *total += bucket.load(Relaxed);
        }
        totals.time += Duration::from_micros(self.micros.load(Relaxed));
    }
}

#[derive(Default)]
pub struct Totals {
    pub results: BTreeMap<u32, u64>,
    /// Requests in each of [`BOUNDS`], and beyond the last; not cumulative.
    pub buckets: [u64; BOUNDS.len() + 1],
    pub time: Duration,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_past_the_limit_are_counted_together() {
        let (counters, mut totals) = (Counters::new(), Totals::default());
        counters.add(2001, Duration::from_micros(100));
        for result in 2001..2101 {
            counters.add(result, Duration::from_secs(11));
        }
        counters.add_to(&mut totals);
        assert_eq!((totals.results[&2001], totals.results[&0], totals.results.len()), (2, 68, RESULTS + 1));
        assert_eq!((totals.buckets[0], totals.buckets[BOUNDS.len()]), (1, 100));
    }
}
