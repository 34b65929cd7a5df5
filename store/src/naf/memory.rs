//! A single NAF's tickets and pushed keys, in its own memory.

use std::collections::{BTreeSet, HashMap};

use parking_lot::Mutex;

use super::ticket::Ticket;
use crate::entry::{Secret, unix_time};

#[derive(Default)]
pub(super) struct Memory {
    spent: Mutex<Spent>,
    pushes: Mutex<Pushes>,
}

#[derive(Default)]
struct Spent {
    /// Each one's time, and half of its `id`. Two that agree in both by chance make a nonce stale, and no more.
    tickets: BTreeSet<(u64, u64)>,
    /// The time of the last ticket that was forgotten.
    floor: u64,
}

#[derive(Default)]
struct Pushes {
    by_name: HashMap<String, Secret>,
    by_expiry: BTreeSet<(u64, String)>,
}

impl Memory {
    pub fn spend(&self, ticket: Ticket, oldest: u64, limit: usize) -> bool {
        let Spent { tickets, floor } = &mut *self.spent.lock();
        let Ticket { issued, id, rival } = ticket;
        // The last half, since a rival has the same first octet.
        let mark = |id: [u8; 16]| (issued, u128::from_be_bytes(id) as u64);
        if issued <= *floor || rival.is_some_and(|rival| tickets.contains(&mark(rival))) || !tickets.insert(mark(id)) {
            return false;
        }
        // Two for each that comes, so that no request pays for a backlog.
        for _ in 0..2 {
            if tickets.len() > limit || tickets.first().is_some_and(|(issued, _)| *issued < oldest) {
                *floor = tickets.pop_first().map_or(*floor, |(issued, _)| issued);
            }
        }
        true
    }

    pub fn keep_push(&self, name: &str, value: &[u8], expires: u64) {
        let mut pushes = self.pushes.lock();
        pushes.by_name.insert(name.to_owned(), value.to_vec().into());
        pushes.by_expiry.insert((expires, name.to_owned()));
    }

    pub fn find_push(&self, name: &str) -> Option<Secret> {
        self.pushes.lock().by_name.get(name).cloned()
    }

    pub fn count_pushes(&self) -> usize {
        self.pushes.lock().by_name.len()
    }

    pub fn sweep(&self) {
        let (Pushes { by_name, by_expiry }, now) = (&mut *self.pushes.lock(), unix_time().as_secs());
        while by_expiry.first().is_some_and(|(expires, _)| *expires <= now)
            && let Some((_, name)) = by_expiry.pop_first()
        {
            by_name.remove(&name);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_ticket_is_taken_twice_however_few_are_remembered() {
        let (memory, mut random) = (Memory::default(), fastrand::Rng::with_seed(7616));
        let mut taken = BTreeSet::new();
        for now in 100..5000 {
            let ticket = Ticket { issued: now - random.u64(..20), id: [random.u8(..2); 16], rival: None };
            assert!(!memory.spend(ticket, now - random.u64(5..50), random.usize(5..30)) || taken.insert(ticket));
            assert!(memory.spent.lock().tickets.len() < 30);
        }
        assert!(taken.len() > 1000);
    }

    #[test]
    fn an_expired_push_is_erased() {
        let memory = Memory::default();
        memory.keep_push("old", b"1", 1);
        memory.keep_push("new", b"2", u64::MAX);
        memory.sweep();
        assert_eq!((memory.count_pushes(), memory.find_push("new").unwrap().to_vec()), (1, b"2".to_vec()));
    }
}
