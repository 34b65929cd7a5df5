//! How many things each of many clients holds, in fixed memory.

use std::hash::{BuildHasher, Hash, RandomState};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const SLOTS: usize = 1 << 16;

/// Clients are known by a keyed hash. Those that share a slot are counted together, so a count may be a little high.
///
/// What is never given back is forgotten after one to two `lifetime`s.
pub struct Tally {
    hasher: RandomState,
    started: Instant,
    slots: Box<[Mutex<Counts>]>,
}

/// A client's place in a [`Tally`].
#[derive(Clone, Copy)]
pub struct Account<'a> {
    counts: &'a Mutex<Counts>,
    period: u32,
}

#[derive(Default)]
struct Counts {
    period: u32,
    current: u32,
    previous: u32,
}

impl Default for Tally {
    fn default() -> Self {
        Self {
            hasher: RandomState::new(),
            started: Instant::now(),
            slots: (0..SLOTS).map(|_| Mutex::default()).collect(),
        }
    }
}

impl Tally {
    pub fn accounts<const N: usize>(&self, clients: [impl Hash; N], lifetime: Duration) -> [Account<'_>; N] {
        let period = self.started.elapsed().div_duration_f64(lifetime) as u64 as u32;
        clients.map(|client| Account { counts: &self.slots[self.hasher.hash_one(client) as usize % SLOTS], period })
    }
}

impl Account<'_> {
    pub fn held(self) -> usize {
        self.with(|counts| counts.current as usize + counts.previous as usize)
    }

    pub fn add(self) {
        self.with(|counts| counts.current = counts.current.saturating_add(1));
    }

    pub fn give_back(self) {
        self.with(|counts| {
            let count = if counts.current > 0 { &mut counts.current } else { &mut counts.previous };
            *count = count.saturating_sub(1);
        });
    }

    fn with<T>(self, work: impl FnOnce(&mut Counts) -> T) -> T {
        let mut counts = self.counts.lock();
        match self.period.wrapping_sub(counts.period) {
            // An account that was opened just before the period ended.
            0 | u32::MAX => {}
            1 => *counts = Counts { period: self.period, current: 0, previous: counts.current },
            _ => *counts = Counts { period: self.period, current: 0, previous: 0 },
        }
        work(&mut counts)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_held_is_given_back_or_forgotten() {
        let counts = Mutex::default();
        let at = |period| Account { counts: &counts, period };
        (0..3).for_each(|_| at(7).add());
        at(8).give_back();
        at(8).add();
        assert_eq!([7, 8, 9, 10].map(|period| at(period).held()), [3, 3, 1, 0]);
        at(10).give_back();
        assert_eq!(at(10).held(), 0);
    }
}
