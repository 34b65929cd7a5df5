//! HMAC-SHA-256, as the `hmac` crate's core and its buffer.
//!
//! The crate's `Hmac` is the same pair, but is copied in order to finish. A push finishes five, of a block or two each.

use hmac::KeyInit;
use hmac::block_api::HmacCore;
use hmac::digest::block_api::{Buffer, FixedOutputCore, UpdateCore};
use sha2::Sha256;

use crate::Secret;

/// Both parts zeroise.
#[derive(Clone)]
pub(crate) struct Hmac {
    core: HmacCore<Sha256>,
    buffer: Buffer<HmacCore<Sha256>>,
}

impl Hmac {
    #[inline(always)]
    pub(crate) fn new(key: &[u8]) -> Self {
        Self { core: HmacCore::new_from_slice(key).expect("HMAC takes a key of any length"), buffer: <_>::default() }
    }

    #[inline(always)]
    pub(crate) fn update(&mut self, octets: &[u8]) {
        self.buffer.digest_blocks(octets, |blocks| self.core.update_blocks(blocks));
    }

    /// This uses it up: drop it next.
    #[inline(never)]
    pub(crate) fn finish(&mut self) -> Secret<32> {
        Secret::written_by(|mac| self.core.finalize_fixed_core(&mut self.buffer, mac.into()))
    }
}

#[cfg(test)]
mod tests {
    use hmac::Mac;

    use super::*;

    #[test]
    fn it_agrees_with_the_crates_own_at_every_length_and_cut() {
        let octets: Vec<u8> = (0..200).collect();
        for (length, key) in (0..octets.len()).flat_map(|length| [16, 32, 64, 65].map(|key| (length, &octets[..key]))) {
            let (message, mut ours) = (&octets[..length], Hmac::new(key));
            message.chunks(1 + length % 70).for_each(|piece| ours.update(piece));
            let theirs = hmac::Hmac::<Sha256>::new_from_slice(key).unwrap().chain_update(message).finalize();
            assert_eq!(ours.finish().expose()[..], theirs.into_bytes()[..]);
        }
    }
}
