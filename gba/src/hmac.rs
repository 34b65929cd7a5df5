//! HMAC-SHA-256 (RFC 2104) on `sha2`'s compression function.
//!
//! A push is five HMACs of a block or two each. At that size the `hmac` crate's buffering costs about as much as the
//! hashing, and it cannot run several side by side. The tests hold this against it.

use sha2::block_api::compress256;
use sha2::{Digest, Sha256};
use zeroize::optimization_barrier;

use crate::Secret;

const BLOCK: usize = 64;
/// A block's last eight octets hold the message's length.
const LENGTH_AT: usize = BLOCK - 8;
/// FIPS 180-4 §5.3.3.
const INITIAL: [u32; 8] =
    [0x6a09_e667, 0xbb67_ae85, 0x3c6e_f372, 0xa54f_f53a, 0x510e_527f, 0x9b05_688c, 0x1f83_d9ab, 0x5be0_cd19];

/// An HMAC in progress.
pub(crate) struct Hmac {
    pub(crate) message: Message,
    outer: [u32; 8],
}

impl Hmac {
    #[inline(always)]
    pub(crate) fn new(key: &[u8]) -> Self {
        let message = Message { state: INITIAL, block: [0; BLOCK], length: BLOCK };
        let mut hmac = Self { message, outer: INITIAL };
        let block = &mut hmac.message.block;
        match block.get_mut(..key.len()) {
            Some(start) => start.copy_from_slice(key),
            None => block[..32].copy_from_slice(&Sha256::digest(key)),
        }
        for (state, pad) in [(&mut hmac.message.state, 0x36), (&mut hmac.outer, 0x36 ^ 0x5c)] {
            block.iter_mut().for_each(|octet| *octet ^= pad);
            compress(state, block);
        }
        *block = [0; BLOCK];
        hmac
    }

    /// The MAC of the message so far.
    pub(crate) fn finish(&self) -> Secret<32> {
        let [mac] = self.finish_each(|_, _| ());
        mac
    }

    /// The MACs of `N` messages that begin as this one, and that `append` ends. The beginning is not hashed again.
    ///
    /// Each step is taken for all before the next, so that the processor overlaps their rounds.
    #[inline(always)]
    pub(crate) fn finish_each<const N: usize>(&self, append: impl Fn(usize, &mut Message)) -> [Secret<32>; N] {
        let mut all: [Message; N] = std::array::from_fn(|_| self.message.clone());
        for (number, message) in all.iter_mut().enumerate() {
            append(number, message);
            message.pad();
        }
        all.iter_mut().for_each(|message| compress(&mut message.state, &message.block));
        for message in &mut all {
            message.block = [0; BLOCK];
            message.block[..32].copy_from_slice(&digest(&message.state));
            (message.state, message.length) = (self.outer, BLOCK + 32);
            message.pad();
        }
        all.iter_mut().for_each(|message| compress(&mut message.state, &message.block));
        std::array::from_fn(|number| Secret::new(digest(&all[number].state)))
    }
}

impl Drop for Hmac {
    fn drop(&mut self) {
        self.outer = [0; 8];
        optimization_barrier(&self.outer);
    }
}

/// The keyed hash of a message so far.
#[derive(Clone)]
pub(crate) struct Message {
    state: [u32; 8],
    /// The octets not yet hashed, then zeros.
    block: [u8; BLOCK],
    /// In octets, with the key's block.
    length: usize,
}

impl Message {
    /// Inlined, a piece of known length becomes a plain store.
    #[inline(always)]
    pub(crate) fn append(&mut self, piece: &[u8]) {
        let at = self.length % BLOCK;
        if at + piece.len() < BLOCK {
            self.block[at..at + piece.len()].copy_from_slice(piece);
            self.length += piece.len();
        } else {
            self.append_across_blocks(piece);
        }
    }

    fn append_across_blocks(&mut self, piece: &[u8]) {
        let at = self.length % BLOCK;
        let (head, rest) = piece.split_at(BLOCK - at);
        self.block[at..].copy_from_slice(head);
        compress(&mut self.state, &self.block);
        let (blocks, tail) = rest.as_chunks();
        blocks.iter().for_each(|block| compress(&mut self.state, block));
        self.block = [0; BLOCK];
        self.block[..tail.len()].copy_from_slice(tail);
        self.length += piece.len();
    }

    /// Makes the last block (FIPS 180-4 §5.1.1).
    #[inline(always)]
    fn pad(&mut self) {
        let at = self.length % BLOCK;
        self.block[at] = 0x80;
        if at >= LENGTH_AT {
            compress(&mut self.state, &self.block);
            self.block = [0; BLOCK];
        }
        self.block[LENGTH_AT..].copy_from_slice(&(self.length as u64 * 8).to_be_bytes());
    }
}

impl Drop for Message {
    fn drop(&mut self) {
        (self.state, self.block) = ([0; 8], [0; BLOCK]);
        optimization_barrier(self);
    }
}

fn compress(state: &mut [u32; 8], block: &[u8; BLOCK]) {
    compress256(state, std::slice::from_ref(block));
}

#[inline(always)]
fn digest(state: &[u32; 8]) -> [u8; 32] {
    let mut digest = [0; 32];
    digest.as_chunks_mut().0.iter_mut().zip(state).for_each(|(octets, word)| *octets = word.to_be_bytes());
    digest
}

#[cfg(test)]
mod tests {
    use ::hmac::{KeyInit, Mac};

    use super::*;

    #[test]
    fn agrees_with_the_hmac_crate_at_every_length_and_split() {
        let octets: Vec<u8> = (0..=255u8).map(|n| n.wrapping_mul(37) ^ 0x5a).collect();
        for (key, length) in [0, 16, 32, 64, 65, 200].into_iter().flat_map(|key| (0..200).map(move |n| (key, n))) {
            let (key, message) = (&octets[50..50 + key], &octets[..length]);
            let expected = |ending: &[u8]| {
                let theirs = ::hmac::Hmac::<Sha256>::new_from_slice(key).unwrap();
                Secret::new(theirs.chain_update(message).chain_update(ending).finalize().into_bytes().into())
            };
            let mut hmac = Hmac::new(key);
            hmac.message.append(message);
            assert_eq!(hmac.finish(), expected(&[]), "key {}, message {length}", key.len());
            let endings = [1, 64, 130].map(|length| &octets[7..7 + length]);
            assert_eq!(hmac.finish_each(|number, message| message.append(endings[number])), endings.map(expected));
        }
    }
}
