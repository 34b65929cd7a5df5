//! Both ends of AKA (TS 33.102 §6.3) with Milenage, for labs and tests. A BSF runs none of this.

mod centre;
mod milenage;
mod usim;

pub use centre::{AuthenticationCentre, Quintet, Triplet, WrongAuts};
pub use milenage::Milenage;
pub use usim::{AkaFailure, AkaResponse, Usim};

/// TS 33.102 §C.3.2: the low five bits of a sequence number are IND, which picks a slot on the card.
const IND_BITS: u32 = 5;
const SLOTS: usize = 1 << IND_BITS;
/// §C.3.2: Δ, the furthest that SEQ may jump ahead.
const MAX_JUMP: u64 = 1 << 28;

/// A 48-bit sequence number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub struct Sqn(u64);

impl Sqn {
    const MAX: u64 = (1 << 48) - 1;

    /// `None` if the number needs more than 48 bits.
    pub fn new(number: u64) -> Option<Self> {
        (number <= Self::MAX).then_some(Self(number))
    }

    /// The number.
    pub fn get(self) -> u64 {
        self.0
    }

    fn from_octets(octets: [u8; 6]) -> Self {
        Self(octets.iter().fold(0, |number, octet| number << 8 | u64::from(*octet)))
    }

    fn octets(self) -> [u8; 6] {
        part(&self.0.to_be_bytes(), 2)
    }

    fn seq(self) -> u64 {
        self.0 >> IND_BITS
    }

    fn ind(self) -> usize {
        self.0 as usize % SLOTS
    }

    /// The next SEQ, in the next slot, so that GPIs may arrive out of order.
    fn next(self) -> Self {
        Self(((self.seq() + 1) << IND_BITS | ((self.ind() + 1) % SLOTS) as u64) & Self::MAX)
    }

    /// Whether a card whose highest number is `highest` takes this one to be within reach.
    fn is_in_reach_of(self, highest: Self) -> bool {
        self.seq().saturating_sub(highest.seq()) <= MAX_JUMP
    }
}

fn xor<const N: usize>(left: [u8; N], right: [u8; N]) -> [u8; N] {
    std::array::from_fn(|at| left[at] ^ right[at])
}

/// The `N` octets that begin at `from`.
fn part<const N: usize>(octets: &[u8], from: usize) -> [u8; N] {
    std::array::from_fn(|at| octets[from + at])
}

/// Concatenates parts whose lengths add up to `N`.
fn join<const N: usize>(parts: &[&[u8]]) -> [u8; N] {
    let mut octets = parts.iter().copied().flatten();
    std::array::from_fn(|_| *octets.next().expect("the parts fill the array"))
}

#[cfg(test)]
mod tests;
