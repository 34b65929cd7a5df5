//! A cluster divides names among 16,384 slots, and slots among its primaries.

use std::ops::RangeInclusive;

pub(super) type Slots = RangeInclusive<u16>;

pub(super) const ALL: Slots = 0..=16383;

/// No name of ours has a hash tag, so all of it counts.
pub(super) fn of(name: &[u8]) -> u16 {
    crc16::State::<crc16::XMODEM>::calculate(name) & ALL.end()
}

/// A name for probes that falls into these slots, which must not be none.
pub(super) fn probe_name(slots: &Slots) -> String {
    let mut names = (0u64..).map(|number| format!("bsf:probe:{number}"));
    names.find(|name| slots.contains(&of(name.as_bytes()))).expect("the numbers reach every slot")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_has_the_slot_that_cluster_keyslot_gives() {
        assert_eq!([of(b"123456789"), of(b"bsf:open")], [0x31c3, 10951]);
    }

    #[test]
    fn every_slot_has_a_name_for_probes() {
        let reached: std::collections::HashSet<_> =
            (0..400_000).map(|number| of(format!("bsf:probe:{number}").as_bytes())).collect();
        assert_eq!(reached.len(), ALL.len());
        assert_eq!(of(probe_name(&(7..=7)).as_bytes()), 7);
    }
}
