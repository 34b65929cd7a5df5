//! How many requests a server starts, or connections it accepts, before the runtime's other tasks have their turn.
//!
//! Without it, a flood fills the run queue: every step of every request then finds the processor's cache cold, and a
//! Diameter peer waits behind them all. Here the excess waits in order, before any work is spent on it. A request that
//! waits for an HSS or an application holds nothing here.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tokio::sync::Semaphore;

/// For each of the runtime's threads.
pub(crate) const STARTS_PER_TURN: usize = 64;
/// Likewise. A connection brings a challenge and its response, so more could only be refused, at the others' cost.
pub(crate) const ACCEPTS_PER_TURN: usize = STARTS_PER_TURN / 2;

pub(crate) struct Turnstile {
    per_turn: usize,
    left: Semaphore,
    passed: AtomicUsize,
}

impl Turnstile {
    pub(crate) fn new(per_thread: usize) -> Arc<Self> {
        let per_turn = per_thread * tokio::runtime::Handle::current().metrics().num_workers();
        Arc::new(Self { per_turn, left: Semaphore::new(per_turn), passed: AtomicUsize::new(0) })
    }

    pub(crate) async fn pass(self: &Arc<Self>) {
        self.left.acquire().await.expect("it is never closed").forget();
        if self.passed.fetch_add(1, Relaxed) + 1 == self.per_turn {
            // A task of its own, because the request's future is dropped if its client leaves.
            tokio::spawn(self.clone().begin_turn());
        }
    }

    async fn begin_turn(self: Arc<Self>) {
        tokio::task::yield_now().await;
        self.passed.store(0, Relaxed);
        self.left.add_permits(self.per_turn);
    }
}

#[cfg(test)]
mod tests {
    use parking_lot::Mutex;

    use super::*;

    #[tokio::test]
    async fn a_flood_passes_in_order_and_lets_other_work_in() {
        let (turnstile, order) = (Turnstile::new(STARTS_PER_TURN), Arc::new(Mutex::new(Vec::new())));
        let request = |number| {
            let (turnstile, order) = (turnstile.clone(), order.clone());
            tokio::spawn(async move {
                turnstile.pass().await;
                order.lock().push(number);
            })
        };
        let flood: Vec<_> = (0..1000).map(request).collect();
        let seen = order.clone();
        assert_eq!(tokio::spawn(async move { seen.lock().len() }).await.unwrap(), STARTS_PER_TURN);

        // Clients that leave while they wait take no place with them.
        flood[500..900].iter().for_each(|request| request.abort());
        for request in flood {
            let _ = request.await;
        }
        assert_eq!(*order.lock(), (0..500).chain(900..1000).collect::<Vec<_>>());
    }
}
