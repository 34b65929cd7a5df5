//! A rate limit for each of many clients, in bounded memory.

use std::hash::{BuildHasher, Hash, RandomState};

use parking_lot::Mutex;

use crate::rate::{Bucket, Rate, clock};

const SHARDS: usize = 256;
/// With [`SHARDS`], about a million clients whose buckets are not full.
const MAX_PER_SHARD: usize = 4096;

/// Clients are known by a keyed hash, so an entry has a fixed size and holds no identity.
pub struct Limiter {
    hasher: RandomState,
    shards: [Mutex<Shard>; SHARDS],
}

#[derive(Default)]
struct Shard {
    buckets: foldhash::HashMap<u64, Bucket>,
    /// New clients until the next sweep. It is in proportion to the size, so each pays a constant share of it.
    until_sweep: usize,
}

impl Default for Limiter {
    fn default() -> Self {
        Self { hasher: RandomState::new(), shards: std::array::from_fn(|_| Mutex::default()) }
    }
}

impl Limiter {
    /// Whether the client is within `rate`. While the table is full, no new client is.
    pub fn admit(&self, client: impl Hash, rate: Rate) -> bool {
        // With the rate, or what a client used of a slow one would keep it out after a reload has raised that.
        let client = self.hasher.hash_one((client, rate));
        self.shards[client as usize % SHARDS].lock().admit(client, rate)
    }
}

impl Shard {
    fn admit(&mut self, client: u64, rate: Rate) -> bool {
        let now = clock();
        if let Some(bucket) = self.buckets.get(&client) {
            return bucket.admit_at(rate, now);
        }
        if self.until_sweep == 0 {
            self.buckets.retain(|_, bucket| !bucket.is_full_at(now));
            self.until_sweep = self.buckets.len() / 8 + 8;
        }
        self.until_sweep -= 1;
        self.buckets.len() < MAX_PER_SHARD && self.buckets.entry(client).or_default().admit_at(rate, now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_client_has_its_own_rate() {
        let (limiter, rate) = (Limiter::default(), "2/h".parse().unwrap());
        let admitted = ["a", "a", "a", "b", "b", "b"].map(|client| limiter.admit(client, rate));
        assert_eq!(admitted, [true, true, false, true, true, false]);
    }

    #[test]
    fn the_table_is_bounded_and_forgets_idle_clients() {
        let flood = |rate: &str| {
            let (mut shard, rate) = (Shard::default(), rate.parse().unwrap());
            let admitted = (0..3 * MAX_PER_SHARD as u64).filter(|&client| shard.admit(client, rate)).count();
            (admitted, shard.buckets.len())
        };
        assert_eq!(flood("1/h"), (MAX_PER_SHARD, MAX_PER_SHARD));
        let (admitted, kept) = flood("1/1ns");
        assert!(admitted == 3 * MAX_PER_SHARD && kept < 100);
    }
}
