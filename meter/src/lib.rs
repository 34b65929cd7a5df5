//! Counting requests, and limiting how fast they may come.
//!
//! This crate is a part of the program `bsf-node`, and promises nothing to other users.

mod clock;
pub mod limiter;
pub mod metrics;
pub mod queue;
pub mod rate;
mod room;
pub mod tally;

pub use self::clock::unix_now;
pub use self::room::Claimant;
