//! The pauses between attempts to connect.

use std::time::Duration;

const FIRST_PAUSE: Duration = Duration::from_millis(100);

/// Doubles from 100 ms up to Tc (RFC 6733 §2.1). The jitter parts two ends that keep meeting.
#[derive(Debug, Default)]
pub(super) struct Backoff {
    failures: u32,
}

impl Backoff {
    pub(super) fn next_pause(&mut self, longest: Duration, random: &mut fastrand::Rng) -> Duration {
        let pause = FIRST_PAUSE.saturating_mul(1 << self.failures.min(20)).min(longest);
        self.failures = self.failures.saturating_add(1);
        pause.mul_f64(1.0 - random.f64() / 4.0)
    }
}
