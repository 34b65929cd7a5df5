//! Sparing a producer that is overloaded (TS 29.500 §6.4).

use std::time::Duration;

use tokio::time::Instant;

use crate::headers::Overload;

/// A longer Retry-After is an outage. A shorter one passes before a balancer or the NRF could act on it.
const OUTAGE: Duration = Duration::from_secs(5);
/// After this long, a call counts half.
const HALF_LIFE: Duration = Duration::from_secs(1);
/// Annex A's K: calls that are sent for each that is accepted.
const SURPLUS: f64 = 2.0;
/// Recent rejections that hold nothing back yet.
const TOLERATED: f64 = 20.0;

#[derive(Default)]
pub(super) struct Throttle {
    /// A Retry-After: when it ends, and how long it was.
    pause: Option<(Instant, Duration)>,
    /// The latest OCI, and when it came.
    overload: Option<(Overload, Instant)>,
    /// Recent requests, those that were held back included, and how many of them the producer accepted.
    offered: f64,
    accepted: f64,
    counted: Option<Instant>,
}

impl Throttle {
    pub(super) fn is_paused(&self, now: Instant) -> bool {
        self.pause.is_some_and(|(until, _)| now < until)
    }

    pub(super) fn is_out_of_service(&self, now: Instant) -> bool {
        self.pause.is_some_and(|(until, length)| now < until && length > OUTAGE)
    }

    /// Whether a request may be sent. `chance` is a random number from 0 up to 1.
    pub(super) fn admit(&mut self, now: Instant, chance: f64) -> bool {
        let asked = self.overload.filter(|(overload, since)| now < *since + overload.validity);
        if self.is_paused(now) || asked.is_some_and(|(overload, _)| chance * 100.0 < f64::from(overload.percent)) {
            return false;
        }
        self.age(now);
        let is_held = chance < (self.offered - SURPLUS * self.accepted - TOLERATED) / (self.offered + 1.0);
        self.offered += f64::from(u8::from(is_held));
        !is_held
    }

    /// Takes note of a response.
    pub(super) fn count(&mut self, now: Instant, accepted: bool) {
        self.age(now);
        self.offered += 1.0;
        self.accepted += f64::from(u8::from(accepted));
    }

    pub(super) fn pause(&mut self, now: Instant, length: Duration) {
        self.pause = self.pause.max(Some((now + length, length)));
    }

    /// §6.4.3.4.2: only a newer OCI replaces the last, or starts its time afresh.
    pub(super) fn reduce(&mut self, now: Instant, overload: Overload) {
        if self.overload.is_none_or(|(last, _)| last.issued < overload.issued) {
            self.overload = Some((overload, now));
        }
    }

    fn age(&mut self, now: Instant) {
        let passed = self.counted.replace(now).map_or(Duration::ZERO, |then| now.saturating_duration_since(then));
        let left = 0.5_f64.powf(passed.div_duration_f64(HALF_LIFE));
        (self.offered, self.accepted) = (self.offered * left, self.accepted * left);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Trial(Throttle, Instant, fastrand::Rng);

    impl Trial {
        fn new() -> Self {
            Self(Throttle::default(), Instant::now(), fastrand::Rng::with_seed(1))
        }

        /// Offers 1,000 requests a second to a producer that takes `capacity`. Returns how many the last second sent.
        fn run(&mut self, seconds: u32, capacity: u32) -> u32 {
            let Self(throttle, now, random) = self;
            let mut sent = 0;
            for tick in 0..1000 * seconds {
                sent *= u32::from(tick % 1000 != 0);
                *now += Duration::from_millis(1);
                if throttle.admit(*now, random.f64()) {
                    sent += 1;
                    throttle.count(*now, sent <= capacity);
                }
            }
            sent
        }
    }

    #[test]
    fn traffic_follows_what_the_producer_accepts_and_comes_back() {
        let mut trial = Trial::new();
        assert_eq!(trial.run(2, 1000), 1000);
        assert!((150..300).contains(&trial.run(20, 100)));
        assert!((1..30).contains(&trial.run(20, 0)));
        assert_eq!(trial.run(10, 1000), 1000);
    }

    #[test]
    fn a_repeated_oci_does_not_last_longer() {
        let (mut trial, validity) = (Trial::new(), Duration::from_secs(2));
        let overload = Overload { issued: jiff::Timestamp::UNIX_EPOCH, validity, percent: 70 };
        for _ in 0..2 {
            trial.0.reduce(trial.1, overload);
            assert!((250..350).contains(&trial.run(1, 1000)));
        }
        assert_eq!(trial.run(1, 1000), 1000);
    }

    #[test]
    fn only_a_long_pause_is_an_outage() {
        let mut trial = Trial::new();
        trial.0.pause(trial.1, Duration::from_secs(2));
        assert!(!trial.0.is_out_of_service(trial.1) && trial.run(1, 1000) == 0);
        trial.0.pause(trial.1, Duration::from_secs(6));
        trial.0.pause(trial.1, Duration::from_secs(1));
        assert!(trial.run(5, 1000) == 0 && trial.0.is_out_of_service(trial.1));
        assert!(trial.run(2, 1000) == 1000 && !trial.0.is_out_of_service(trial.1));
    }
}
