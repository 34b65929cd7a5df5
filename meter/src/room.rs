//! A bound on requests in flight, shared between known callers and those who have proved nothing yet.

use std::sync::Arc;

use parking_lot::Mutex;

/// The unproven get at most half of the places, and one place in eight is kept for them once they have been seen.
#[derive(Default)]
pub struct FairRoom(Arc<Mutex<Counts>>);

#[derive(Default)]
struct Counts {
    known: usize,
    unproven: usize,
    has_seen_unproven: bool,
}

/// One request's place, until it is dropped.
pub struct Seat {
    room: Arc<Mutex<Counts>>,
    unproven: bool,
    /// How many were inside when it came.
    pub ahead: usize,
}

impl FairRoom {
    /// One of `limit` places, if there is one left for this kind of caller.
    pub fn enter(&self, limit: usize, unproven: bool) -> Option<Seat> {
        let mut counts = self.0.lock();
        counts.has_seen_unproven |= unproven;
        let ahead = counts.known + counts.unproven;
        let (own, share) = match (unproven, counts.has_seen_unproven) {
            (true, _) => (&mut counts.unproven, limit.div_ceil(2)),
            (false, true) => (&mut counts.known, limit - limit / 8),
            (false, false) => (&mut counts.known, limit),
        };
        (ahead < limit && *own < share).then(|| {
            *own += 1;
            Seat { room: self.0.clone(), unproven, ahead }
        })
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut counts = self.room.lock();
        *if self.unproven { &mut counts.unproven } else { &mut counts.known } -= 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neither_kind_takes_every_place_from_the_other() {
        let room = FairRoom::default();
        let fill = |first: bool| {
            let flood = |unproven| std::iter::from_fn(|| room.enter(64, unproven)).collect::<Vec<_>>();
            [flood(first), flood(!first)].map(|seats| seats.len())
        };
        assert_eq!([fill(false), fill(true), fill(false)], [[64, 0], [32, 32], [56, 8]]);
    }
}
