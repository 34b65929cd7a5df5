//! A bound on requests in flight, divided so that no caller can shut out the others.

use std::collections::hash_map::Entry;
use std::hash::{BuildHasher, RandomState};

use parking_lot::Mutex;

/// For whom a request asks.
#[derive(Clone, Copy)]
pub enum Claimant<'a> {
    /// Somebody who has proved nothing yet.
    Unproven,
    /// A NAF, by the name of its policy so that replicas count as one, and the peer that speaks for it, if any.
    Naf { policy: &'a str, agent: Option<&'a str> },
}

impl Claimant<'_> {
    pub fn is_unproven(self) -> bool {
        matches!(self, Self::Unproven)
    }
}

/// The unproven get at most half of the places, and one place in eight is kept for them once they have been seen.
///
/// A NAF may hold only as many as are still free. What its agent holds counts against it too, so an agent gains
/// nothing by naming many NAFs, and a greedy NAF leaves room for the others behind its agent.
#[derive(Default)]
pub(crate) struct FairRoom {
    hasher: RandomState,
    counts: Mutex<Counts>,
}

#[derive(Default)]
struct Counts {
    known: usize,
    unproven: usize,
    has_seen_unproven: bool,
    /// By the hash of a policy or an agent.
    held: foldhash::HashMap<u64, usize>,
}

/// One request's place, until it is dropped.
pub(crate) struct Seat<'a> {
    room: &'a FairRoom,
    /// The policy and the agent. The unproven have neither.
    holders: [Option<u64>; 2],
    /// How many were inside when it came.
    pub(crate) ahead: usize,
}

impl FairRoom {
    /// One of `limit` places, if there is one left for this claimant.
    pub(crate) fn enter(&self, limit: usize, claimant: Claimant<'_>) -> Option<Seat<'_>> {
        let holders = match claimant {
            Claimant::Unproven => [None; 2],
            Claimant::Naf { policy, agent } => [Some(("policy", policy)), agent.map(|agent| ("agent", agent))]
                .map(|holder| holder.map(|holder| self.hasher.hash_one(holder))),
        };
        let mut counts = self.counts.lock();
        let ahead = counts.known + counts.unproven;
        let free = limit.saturating_sub(ahead);
        let is_admitted = if claimant.is_unproven() {
            counts.admit_unproven(limit, free)
        } else {
            counts.admit(holders, limit, free)
        };
        is_admitted.then(|| Seat { room: self, holders, ahead })
    }
}

impl Counts {
    fn admit_unproven(&mut self, limit: usize, free: usize) -> bool {
        self.has_seen_unproven = true;
        let has_room = free > 0 && self.unproven < limit.div_ceil(2);
        self.unproven += usize::from(has_room);
        has_room
    }

    fn admit(&mut self, holders: [Option<u64>; 2], limit: usize, free: usize) -> bool {
        let kept_for_unproven = if self.has_seen_unproven { (limit / 8).saturating_sub(self.unproven) } else { 0 };
        let held: usize = holders.iter().flatten().filter_map(|holder| self.held.get(holder)).sum();
        let has_room = held + kept_for_unproven < free;
        if has_room {
            self.known += 1;
            holders.into_iter().flatten().for_each(|holder| *self.held.entry(holder).or_default() += 1);
        }
        has_room
    }
}

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        let mut counts = self.room.counts.lock();
        *if self.holders == [None; 2] { &mut counts.unproven } else { &mut counts.known } -= 1;
        for holder in self.holders.into_iter().flatten() {
            if let Entry::Occupied(mut held) = counts.held.entry(holder) {
                *held.get_mut() -= 1;
                if *held.get() == 0 {
                    held.remove();
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn naf<'a>(policy: &'a str, agent: Option<&'a str>) -> Claimant<'a> {
        Claimant::Naf { policy, agent }
    }

    /// What each gets of 64 places, if they flood in turn and keep what they got.
    fn flood(room: &FairRoom, claimants: &[Claimant]) -> Vec<usize> {
        let fill = |claimant: &Claimant| std::iter::from_fn(|| room.enter(64, *claimant)).collect::<Vec<_>>();
        let seats: Vec<_> = claimants.iter().map(fill).collect();
        seats.iter().map(Vec::len).collect()
    }

    #[test]
    fn a_naf_gets_half_of_what_is_free_and_leaves_nothing_behind() {
        let room = FairRoom::default();
        for _ in 0..2 {
            assert_eq!(flood(&room, &["a", "b", "a", "c"].map(|policy| naf(policy, None))), [32, 16, 0, 8]);
        }
        assert!(room.counts.lock().held.is_empty());
    }

    #[test]
    fn a_greedy_naf_leaves_room_behind_its_agent_and_many_names_gain_an_agent_nothing() {
        let (room, agent) = (FairRoom::default(), Some("dra"));
        assert_eq!(flood(&room, &[naf("a", agent), naf("b", agent), naf("dra", None)]), [22, 7, 18]);
        let names: Vec<_> = (0..100).map(|number| number.to_string()).collect();
        let many: Vec<_> = names.iter().map(|name| naf(name, agent)).collect();
        assert_eq!(flood(&room, &many).iter().sum::<usize>(), 32);
    }

    #[test]
    fn neither_kind_takes_every_place_from_the_other() {
        let room = FairRoom::default();
        assert_eq!(flood(&room, &[Claimant::Unproven, naf("a", None), naf("b", None)]), [32, 16, 8]);
        let mut crowd = ["a", "b", "c", "d", "e", "f", "g"].map(|policy| naf(policy, None)).to_vec();
        crowd.push(Claimant::Unproven);
        assert_eq!(flood(&room, &crowd), [28, 14, 7, 4, 2, 1, 0, 8]);
    }
}
