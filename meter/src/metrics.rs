//! Counting requests by interface, result and latency. After a thread's first, that takes no lock or allocation.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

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

/// One thread's counters. It alone writes them, so no cache line passes between cores and no addition is atomic.
type Shard = [Counters; Interface::ALL.len()];

static SHARDS: Mutex<Vec<Arc<Shard>>> = Mutex::new(Vec::new());

/// That of a thread which has ended, or else a new one.
fn take_shard() -> Arc<Shard> {
    let mut shards = SHARDS.lock();
    let free = shards.iter_mut().position(|shard| Arc::get_mut(shard).is_some()).unwrap_or_else(|| {
        shards.push(Arc::new([const { Counters::new() }; _]));
        shards.len() - 1
    });
    shards[free].clone()
}

/// Counts a request that began at `started` and has just ended with `result`: a Diameter result or an HTTP status.
pub fn record(interface: Interface, result: impl Into<u32>, started: Instant) {
    thread_local!(static SHARD: Arc<Shard> = take_shard());
    let (result, latency) = (result.into(), started.elapsed());
    SHARD.with(|shard| shard[interface as usize].add(result, latency));
}

/// What has been counted since the process started.
pub fn totals(interface: Interface) -> Totals {
    let mut totals = Totals::default();
    SHARDS.lock().iter().for_each(|shard| shard[interface as usize].add_to(&mut totals));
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
        let raise = |counter: &AtomicU64, by: u64| counter.store(counter.load(Relaxed).wrapping_add(by), Release);
        let takes = |(slot, _): &&(AtomicU32, AtomicU64)| result != 0 && [result, 0].contains(&slot.load(Relaxed));
        let own = self.results[..RESULTS].iter().find(takes).inspect(|(slot, _)| slot.store(result, Relaxed));
        raise(&own.unwrap_or(&self.results[RESULTS]).1, 1);
        let micros = latency.as_secs() * 1_000_000 + u64::from(latency.subsec_micros());
        raise(&self.buckets[BOUNDS.iter().take_while(|&&bound| u64::from(bound) < micros).count()], 1);
        raise(&self.micros, micros);
    }

    fn add_to(&self, totals: &mut Totals) {
        for (result, count) in &self.results {
            if let count @ 1.. = count.load(Acquire) {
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
    fn what_threads_counted_outlives_them_and_their_counters_are_used_again() {
        const THREADS: usize = 4;
        let count = || (0..1000).for_each(|_| record(Interface::Nrf, 200_u16, Instant::now()));
        for _ in 0..10 {
            [count; THREADS].map(std::thread::spawn).into_iter().for_each(|thread| thread.join().unwrap());
        }
        assert_eq!(totals(Interface::Nrf).results[&200], 40_000);
        assert!(SHARDS.lock().len() <= THREADS);
    }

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
