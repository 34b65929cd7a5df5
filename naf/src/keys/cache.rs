//! The keys in the node's memory: bounded, gone when they expire, and each fetched once however many ask.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use gba::ua::Association;
use parking_lot::{Mutex, RwLock};
use tokio::sync::OnceCell;

use crate::failure::Failure;

pub(super) type Id = [u8; 32];
type Outcome = Result<Arc<Association>, Failure>;

#[derive(Default)]
pub(super) struct Cache {
    held: RwLock<Held>,
    fetching: Mutex<HashMap<Id, Arc<OnceCell<Outcome>>>>,
}

#[derive(Default)]
struct Held {
    by_id: HashMap<Id, Arc<Association>>,
    by_expiry: BTreeSet<(i64, Id)>,
}

impl Cache {
    pub fn get(&self, id: &Id, now: i64) -> Option<Arc<Association>> {
        self.held.read().by_id.get(id).filter(|association| association.expiry() > now).cloned()
    }

    /// Runs `fetch` and keeps its key, unless another request has done so meanwhile, or is at it.
    pub async fn fill(
        &self,
        id: Id,
        now: i64,
        limit: usize,
        fetch: impl Future<Output = Result<Association, Failure>>,
    ) -> Outcome {
        let flight = Flight { cache: self, id, outcome: Some(self.fetching.lock().entry(id).or_default().clone()) };
        let fetch = || async {
            if let Some(association) = self.get(&id, now) {
                return Ok(association);
            }
            let association = Arc::new(fetch.await?);
            self.held.write().insert(id, association.clone(), limit);
            Ok(association)
        };
        flight.outcome.as_ref().expect("taken only by drop").get_or_init(fetch).await.clone()
    }

    /// Drops what has expired, and what is past a limit that was lowered. No request waits for all of it.
    pub fn sweep(&self, now: i64, limit: usize) {
        while self.held.write().drop_first_if(|expiry, held| expiry <= now || held > limit) {}
    }

    pub fn len(&self) -> usize {
        self.held.read().by_id.len()
    }
}

impl Held {
    fn insert(&mut self, id: Id, association: Arc<Association>, limit: usize) {
        match self.by_id.remove(&id) {
            Some(earlier) => self.by_expiry.remove(&(earlier.expiry(), id)),
            None => self.drop_first_if(|_, held| held >= limit),
        };
        self.by_expiry.insert((association.expiry(), id));
        self.by_id.insert(id, association);
    }

    /// `condition` gets the earliest expiry, and the number of keys.
    fn drop_first_if(&mut self, condition: impl FnOnce(i64, usize) -> bool) -> bool {
        let first = self.by_expiry.first().copied().filter(|(expiry, _)| condition(*expiry, self.by_id.len()));
        first.is_some_and(|first| self.by_expiry.remove(&first) && self.by_id.remove(&first.1).is_some())
    }
}

/// A request's share in a fetch. The fetch is forgotten when it has ended, or when all have left it.
struct Flight<'a> {
    cache: &'a Cache,
    id: Id,
    outcome: Option<Arc<OnceCell<Outcome>>>,
}

impl Drop for Flight<'_> {
    fn drop(&mut self) {
        let mut fetching = self.cache.fetching.lock();
        // Under the lock, so that the count is exact.
        drop(self.outcome.take());
        if fetching.get(&self.id).is_some_and(|outcome| outcome.initialized() || Arc::strong_count(outcome) == 1) {
            fetching.remove(&self.id);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use gba::{GbaType, Secret};

    use super::*;

    async fn key(expiry: i64) -> Result<Association, Failure> {
        tokio::task::yield_now().await;
        Ok(Association::new(Secret::new([1; 32]), None, expiry, GbaType::Aka, None))
    }

    #[tokio::test]
    async fn the_key_nearest_to_its_end_makes_room() {
        let cache = Cache::default();
        for (name, expiry) in [(1, 30), (2, 10), (3, 20), (4, 5)] {
            cache.fill([name; 32], 0, 3, key(expiry)).await.unwrap();
        }
        let held = |now| [1, 2, 3, 4].map(|name| cache.get(&[name; 32], now).is_some());
        assert_eq!((held(0), held(20)), ([true, false, true, true], [true, false, false, false]));
        cache.sweep(5, 3);
        assert_eq!(cache.len(), 2);
        cache.sweep(5, 1);
        assert_eq!(held(0), [true, false, false, false]);
    }

    #[tokio::test]
    async fn requests_share_a_fetch_and_leave_nothing_behind() {
        let (cache, fetches) = (Cache::default(), AtomicUsize::new(0));
        let failing = || async {
            fetches.fetch_add(1, Relaxed);
            key(0).await.and(Err(Failure::Stale))
        };
        let (one, other) = tokio::join!(cache.fill([1; 32], 0, 9, failing()), cache.fill([1; 32], 0, 9, failing()));
        assert!(one.is_err() && other.is_err() && fetches.load(Relaxed) == 1);
        tokio::select! {
            biased;
            _ = cache.fill([2; 32], 0, 9, std::future::pending()) => unreachable!(),
            () = tokio::task::yield_now() => {}
        }
        assert_eq!((cache.fetching.lock().len(), cache.len()), (0, 0));
    }
}
