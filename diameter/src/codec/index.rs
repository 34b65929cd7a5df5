//! Where a message's AVPs are, so that one pass over it serves every later search.

use dictionaries::AvpKey;

use super::{Avp, Avps, HEADER_LENGTH, MAX_LENGTH, word};

/// A prime that keeps apart the codes of the base protocol's routing AVPs.
const SLOTS: u32 = 31;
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
        let mut slots = [0; SLOTS as usize];
        let (mut avps, mut place) = (Avps::new(message.get(HEADER_LENGTH..).unwrap_or_default()), 0);
        loop {
            let offset = (message.len() - avps.rest().len()) / 4;
            let Some(avp) = avps.next() else { return Self { slots, is_whole: avps.rest().is_empty() } };
            place = if offset < usize::from(FURTHER) { offset as u8 } else { place | FURTHER };
            let slot = &mut slots[(avp.code() % SLOTS) as usize];
            *slot = if *slot == 0 { place } else { *slot | FURTHER };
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
