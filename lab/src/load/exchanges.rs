//! A lane whose every request is a future of its own: Nbsp and Ub.

use std::time::{Duration, Instant};

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::time::{sleep_until, timeout};

use super::schedule::{Schedule, Step};
use super::tally::{Tally, Times, Verdict};
use super::{RECONNECT_PAUSE, TICK};

/// Runs the schedule. `exchange` makes request number `index`, and fails if it gets no answer.
pub(super) async fn run<F>(mut schedule: Schedule, tally: &Mutex<Tally>, exchange: impl Fn(u64) -> F)
where
    F: Future<Output = Result<Verdict, String>>,
{
    let patience: Duration = schedule.plan.timeout;
    let mut pending = FuturesUnordered::new();
    // Without a rate, a server that refuses connections would otherwise be called as fast as the CPU allows.
    let mut paused_until = Instant::now();
    loop {
        let now = Instant::now();
        let paused = schedule.plan.rate.is_none() && now < paused_until;
        let wake = match schedule.next(now, Some(pending.len()).filter(|_| !paused)) {
            Step::Send { index, due } => {
                tally.lock().counts.sent += 1;
                let exchange = timeout(patience, exchange(index));
                pending.push(async move { (exchange.await, Times { due, sent: now }) });
                continue;
            }
            Step::Skip => {
                tally.lock().counts.unsent += 1;
                continue;
            }
            Step::Done if pending.is_empty() => return,
            Step::Done => now + TICK,
            Step::Wait(until) => until.min(now + TICK),
        };
        let (outcome, times) = tokio::select! {
            biased;
            Some(finished) = pending.next() => finished,
            () = sleep_until(wake.into()) => continue,
        };
        let mut tally = tally.lock();
        match outcome.unwrap_or_else(|_| Err("no answer in time".into())) {
            Ok(verdict) => tally.answer(verdict, times, Instant::now()),
            Err(error) => {
                tally.counts.lost += 1;
                tally.last_error = Some(error);
                paused_until = Instant::now() + RECONNECT_PAUSE;
            }
        }
    }
}
