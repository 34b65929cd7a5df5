//! What became of the requests.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use serde::Serialize;

/// Latencies are kept in microseconds, to three digits, up to an hour.
const MAX_MICROS: u64 = 3_600_000_000;

/// The plain counts.
#[derive(Clone, Copy, Default, Serialize)]
pub(super) struct Counts {
    pub(super) sent: u64,
    pub(super) answered: u64,
    pub(super) succeeded: u64,
    /// Sent, and not answered within the time-out or before the connection ended.
    pub(super) lost: u64,
    /// Due, and not sent within the time-out.
    pub(super) unsent: u64,
}

impl Counts {
    /// Each count of `self` combined with the same of `other`.
    pub(super) fn combine(self, other: Self, with: fn(u64, u64) -> u64) -> Self {
        Self {
            sent: with(self.sent, other.sent),
            answered: with(self.answered, other.answered),
            succeeded: with(self.succeeded, other.succeeded),
            lost: with(self.lost, other.lost),
            unsent: with(self.unsent, other.unsent),
        }
    }
}

/// When a request was due, and when it left.
#[derive(Clone, Copy)]
pub(super) struct Times {
    pub(super) due: Instant,
    pub(super) sent: Instant,
}

/// A Diameter result or an HTTP status; 0 for an answer that has none, or is not what it must be.
#[derive(Clone, Copy)]
pub(super) struct Verdict {
    pub(super) result: u32,
    pub(super) success: bool,
}

impl Verdict {
    pub(super) const UNUSABLE: Self = Self { result: 0, success: false };
}

/// One lane's record, or the sum of all.
pub(super) struct Tally {
    pub(super) counts: Counts,
    pub(super) results: BTreeMap<u32, u64>,
    /// Of all answers, from when the request was due.
    pub(super) latency: Histogram<u64>,
    pub(super) success_latency: Histogram<u64>,
    /// Of all answers, from when the request left.
    pub(super) service_time: Histogram<u64>,
    pub(super) reconnections: u64,
    pub(super) last_error: Option<String>,
    /// What the peer said with its first refusal.
    pub(super) first_refusal: Option<String>,
}

impl Default for Tally {
    fn default() -> Self {
        let histogram = || Histogram::new_with_bounds(1, MAX_MICROS, 3).expect("the bounds are in order");
        Self {
            counts: Counts::default(),
            results: BTreeMap::new(),
            latency: histogram(),
            success_latency: histogram(),
            service_time: histogram(),
            reconnections: 0,
            last_error: None,
            first_refusal: None,
        }
    }
}

impl Tally {
    pub(super) fn answer(&mut self, verdict: Verdict, times: Times, now: Instant) {
        let micros = |elapsed: Duration| elapsed.as_micros() as u64;
        self.counts.answered += 1;
        *self.results.entry(verdict.result).or_default() += 1;
        self.latency.saturating_record(micros(now - times.due));
        self.service_time.saturating_record(micros(now - times.sent));
        if verdict.success {
            self.counts.succeeded += 1;
            self.success_latency.saturating_record(micros(now - times.due));
        }
    }

    pub(super) fn refused(&mut self, words: impl FnOnce() -> String) {
        self.first_refusal.get_or_insert_with(words);
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.counts = self.counts.combine(other.counts, u64::saturating_add);
        other.results.iter().for_each(|(result, count)| *self.results.entry(*result).or_default() += count);
        self.latency += &other.latency;
        self.success_latency += &other.success_latency;
        self.service_time += &other.service_time;
        self.reconnections += other.reconnections;
        self.last_error = self.last_error.take().or_else(|| other.last_error.clone());
        self.first_refusal = self.first_refusal.take().or_else(|| other.first_refusal.clone());
    }
}
