//! Where a message's AVPs are, so that one pass over it serves every later search.

use dictionaries::AvpKey;

use super::avp::code_and_length;
use super::{Avp, Avps, HEADER_LENGTH, MAX_LENGTH, padded, word};

/// A prime that keeps the base protocol's routing AVPs apart, from each other and from most of 3GPP's.
const SLOTS: u32 = 47;
/// In a slot: the search must go on past the AVP that it points at.
const FURTHER: u8 = 0x80;

/// The AVPs outside any group, by their codes' remainders.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Index {
    /// 0 for no AVP, or else an AVP's offset in words. Of a long message, only the start has offsets of its own.
    slots: [u8; SLOTS as usize],
    /// No impossible length cut the pass short.
    pub(super) is_whole: bool,
}

impl Index {
    #[inline]
    pub(crate) fn new(message: &[u8]) -> Self {
        let mut index = Self { slots: [0; SLOTS as usize], is_whole: true };
        // `filled` has a bit for each slot. Reading the slot itself would wait for the writes before it.
        let (mut at, mut place, mut filled) = (HEADER_LENGTH, 0, 0_u64);
        while let Some(rest) = message.get(at..).filter(|rest| !rest.is_empty()) {
            let Some((code, length)) = code_and_length(rest) else { return Self { is_whole: false, ..index } };
            place = if at / 4 < usize::from(FURTHER) { (at / 4) as u8 } else { place | FURTHER };
            let slot = (code % SLOTS) as usize;
            match filled & 1 << slot {
                0 => index.slots[slot] = place,
                _ => index.slots[slot] |= FURTHER,
            }
            filled |= 1 << slot;
            at += padded(length);
        }
        index
    }

    /// The first AVP of `message` with this code and vendor.
    #[inline(always)]
    pub(crate) fn find<'a>(&self, message: &'a [u8], key: AvpKey) -> Option<Avp<'a>> {
        let slot = self.slots[(key.code % SLOTS) as usize];
        let from = message.get(usize::from(slot & !FURTHER) * 4..)?;
        match slot {
            0 => None,
            FURTHER.. => search(from, key),
            _ => Avps::new(from).next().filter(|avp| avp.is(key)),
        }
    }

    /// Every AVP of `message` with this code and vendor.
    #[inline(always)]
    pub(crate) fn find_all<'a>(
        &self,
        message: &'a [u8],
        key: AvpKey,
    ) -> impl Iterator<Item = Avp<'a>> + Clone + use<'a> {
        let slot = self.slots[(key.code % SLOTS) as usize];
        let from = usize::from(slot & !FURTHER) * 4;
        let to = match slot {
            0 => 0,
            FURTHER.. => message.len(),
            _ => from + (word(message, from + 4).unwrap_or(0) as usize & MAX_LENGTH),
        };
        Avps::new(message.get(from..to).unwrap_or_default()).filter(move |avp| avp.is(key))
    }
}

#[inline(never)]
fn search(avps: &[u8], key: AvpKey) -> Option<Avp<'_>> {
    Avps::new(avps).get(key)
}
