//! How many requests may wait for one source.
//!
//! A fixed bound is not enough: behind a slow HSS a full queue takes longer than the time-out, and then every request
//! spends a vector and fails. So the bound follows how long requests take.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crate::room::{Claimant, FairRoom, Seat};

/// One NAF gets half of the limit at most.
const MIN_LIMIT: usize = 128;
const MAX_LIMIT: usize = 8192;

pub struct Queue {
    waiting: FairRoom,
    limit: AtomicUsize,
    timeout: Duration,
}

/// One request's place, until it is dropped.
pub struct Place<'a> {
    queue: &'a Queue,
    seat: Seat<'a>,
    joined: Instant,
}

impl Queue {
    pub fn new(timeout: Duration) -> Self {
        Self { waiting: FairRoom::default(), limit: AtomicUsize::new(MAX_LIMIT), timeout }
    }

    /// A place, unless the queue is full or the claimant has its share of it.
    pub fn join(&self, claimant: Claimant<'_>) -> Option<Place<'_>> {
        Some(Place {
            queue: self,
            seat: self.waiting.enter(self.limit.load(Relaxed), claimant)?,
            joined: Instant::now(),
        })
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        let (Queue { limit, timeout, .. }, waited) = (self.queue, self.joined.elapsed());
        if waited > *timeout / 2 {
            limit.fetch_min(MIN_LIMIT.max(self.seat.ahead / 2), Relaxed);
        } else if waited < *timeout / 4 {
            let _ = limit.fetch_update(Relaxed, Relaxed, |limit| (limit < MAX_LIMIT).then_some(limit + 1));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::*;

    const TIMEOUT: Duration = Duration::from_secs(1000);
    const NAF: Claimant = Claimant::Naf { policy: "naf", agent: None };

    /// Keeps the queue full before a source that serves `count` requests in turn, in `each`. Returns their waits.
    fn saturate(queue: &Queue, each: Duration, count: u32) -> Vec<Duration> {
        let mut places = VecDeque::new();
        let serve = |tick| {
            places.extend(std::iter::from_fn(|| queue.join(NAF)).map(|place| (place, tick)));
            let (mut place, since) = places.pop_front().unwrap();
            let waited = each * (tick + 1 - since);
            place.joined -= waited;
            waited
        };
        (0..count).map(serve).collect()
    }

    #[test]
    fn the_queue_shrinks_until_a_slow_source_answers_in_time_and_grows_again() {
        let queue = Queue::new(TIMEOUT);
        let waits = saturate(&queue, TIMEOUT / 1000, 20_000);
        assert!(waits[MAX_LIMIT / 2 - 1] > 4 * TIMEOUT);
        assert!(waits[5000..].iter().all(|waited| *waited < TIMEOUT * 3 / 5));

        saturate(&queue, TIMEOUT / 100_000, 10_000);
        assert_eq!(std::iter::from_fn(|| queue.join(NAF)).collect::<Vec<_>>().len(), MAX_LIMIT / 2);
    }
}
