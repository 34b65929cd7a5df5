//! The counter of a GPI's key stream, as a flavour of the `ctr` crate's.

use ctr::CtrFlavor;
use ctr::cipher::array::Array;
use ctr::cipher::consts::U16;

/// TS 33.223 §5.3.4: only the low 16 bits count, and they wrap without a carry. The crate's own flavours are wider.
pub(crate) enum Ctr16BE {}

#[derive(Clone)]
pub(crate) struct Position {
    iv: u128,
    blocks_done: u16,
}

impl CtrFlavor<U16> for Ctr16BE {
    type CtrNonce = Position;
    /// The narrowest that the crate allows.
    type Backend = u32;
    const NAME: &'static str = "16BE";

    fn remaining(position: &Position) -> Option<usize> {
        Some((u16::MAX - position.blocks_done).into())
    }

    fn current_block(Position { iv, blocks_done }: &Position) -> Array<u8, U16> {
        (iv & !0xffff | u128::from((*iv as u16).wrapping_add(*blocks_done))).to_be_bytes().into()
    }

    fn next_block(position: &mut Position) -> Array<u8, U16> {
        let block = Self::current_block(position);
        position.blocks_done = position.blocks_done.wrapping_add(1);
        block
    }

    fn from_nonce(iv: &Array<u8, U16>) -> Position {
        Position { iv: u128::from_be_bytes((*iv).into()), blocks_done: 0 }
    }

    fn set_from_backend(position: &mut Position, blocks_done: u32) {
        position.blocks_done = blocks_done as u16;
    }

    fn as_backend(position: &Position) -> u32 {
        position.blocks_done.into()
    }
}
