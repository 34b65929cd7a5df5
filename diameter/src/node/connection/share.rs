//! On whose behalf a request is sent, and how a peer's pending places are divided among those who ask.

use std::hash::{BuildHasher, Hasher};
use std::sync::LazyLock;

use foldhash::HashMap;
use foldhash::fast::RandomState;

/// For whom a request is sent. A peer's rate and pending places are divided so that none can shut out the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Requester<'a> {
    /// A client that is known by this name, in any letter case.
    Named(&'a str),
    /// Somebody who has not proved who they are. Together, such requesters get at most half of a peer's pending
    /// places. Of its [`max_rate`](crate::PeerConfig::max_rate) they get what the others leave, and at least a quarter.
    Unproven,
}

/// A group is a peer, the replicas of one wildcard, or the application itself. However many members it names, they
/// get no more than the group's part.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Share {
    group: u64,
    member: Member,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Member {
    /// The group has no other.
    Sole,
    Unnamed,
    Named(u64),
}

impl Share {
    pub(crate) const APPLICATION: Self = Self { group: 0, member: Member::Unnamed };
    const UNPROVEN: Self = Self { group: 1, member: Member::Sole };

    pub(crate) fn of_peer(host: &str, agent: bool) -> Self {
        Self { group: number(0, host), member: if agent { Member::Unnamed } else { Member::Sole } }
    }

    #[inline]
    pub(crate) fn of(self, requester: Requester<'_>) -> Self {
        match (requester, self.member) {
            (Requester::Unproven, _) => Self::UNPROVEN,
            (Requester::Named(name), Member::Unnamed) => {
                Self { member: Member::Named(number(self.group, name)), ..self }
            }
            (Requester::Named(_), _) => self,
        }
    }

    pub(super) fn is_unproven(self) -> bool {
        self == Self::UNPROVEN
    }
}

fn number(group: u64, name: &str) -> u64 {
    static SEED: LazyLock<RandomState> = LazyLock::new(RandomState::default);
    let mut hasher = SEED.build_hasher();
    hasher.write_u64(group);
    name.bytes().for_each(|letter| hasher.write_u8(letter.to_ascii_lowercase()));
    hasher.finish()
}

/// Who holds a peer's pending places.
#[derive(Default)]
pub(super) struct Holdings {
    groups: HashMap<u64, usize>,
    members: HashMap<u64, usize>,
    total: usize,
}

impl Holdings {
    /// A group may hold as much as is still free of `window`, so there is always room for one that holds less. A
    /// window that has just narrowed is overfull; a group that is below an equal part of it then goes by `limit`.
    pub(super) fn has_room_for(&self, share: Share, window: usize, limit: usize) -> bool {
        let group = self.groups.get(&share.group).copied().unwrap_or(0);
        let claim = match share.member {
            // A member stops short of its group's part by what it holds, and by the room for one of a sibling's.
            Member::Named(member) => group + self.members.get(&member).map_or(0, |held| held + 2),
            Member::Sole | Member::Unnamed => group,
        };
        let equal_part = || window / (self.groups.len() + 1);
        claim + self.total < window || (claim + self.total < limit && claim < equal_part())
    }

    pub(super) fn take(&mut self, share: Share) {
        self.total += 1;
        *self.groups.entry(share.group).or_default() += 1;
        if let Member::Named(member) = share.member {
            *self.members.entry(member).or_default() += 1;
        }
    }

    pub(super) fn release(&mut self, share: Share) {
        self.total -= 1;
        decrease(&mut self.groups, share.group);
        if let Member::Named(member) = share.member {
            decrease(&mut self.members, member);
        }
    }
}

fn decrease(counts: &mut HashMap<u64, usize>, key: u64) {
    match counts.get_mut(&key) {
        Some(held @ 2..) => *held -= 1,
        _ => drop(counts.remove(&key)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fill(holdings: &mut Holdings, share: Share, window: usize, limit: usize) -> usize {
        let mut taken = 0;
        while holdings.has_room_for(share, window, limit) {
            holdings.take(share);
            taken += 1;
        }
        taken
    }

    #[test]
    fn a_greedy_member_leaves_room_for_its_sibling_and_for_other_groups() {
        let agent = Share::of_peer("agent.example", true);
        for limit in 3..200 {
            let mut holdings = Holdings::default();
            for share in [agent.of(Requester::Named("a")), agent.of(Requester::Named("b")), Share::APPLICATION] {
                assert!(fill(&mut holdings, share, limit, limit) > 0, "{share:?} of {limit}");
            }
            assert_eq!(fill(&mut holdings, agent.of(Requester::Named("A")), limit, limit), 0);
        }
    }

    #[test]
    fn many_names_gain_a_group_nothing() {
        let (mut holdings, agent) = (Holdings::default(), Share::of_peer("agent.example", true));
        let mut of_name = |name: usize| fill(&mut holdings, agent.of(Requester::Named(&name.to_string())), 100, 100);
        assert_eq!((0..1000).map(&mut of_name).sum::<usize>(), 50);
    }

    #[test]
    fn a_window_that_others_have_overfilled_still_takes_a_newcomer() {
        let mut holdings = Holdings::default();
        assert_eq!(fill(&mut holdings, Share::UNPROVEN, 8192, 8192), 4096);
        assert_eq!(fill(&mut holdings, Share::of_peer("naf.example", false), 128, 8192), 42);
        assert_eq!(fill(&mut holdings, Share::UNPROVEN, 128, 8192), 0);
    }
}
