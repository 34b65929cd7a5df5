//! What is decided about one peer, without I/O: events and the time go in, actions come out.

mod backoff;
mod capabilities;
mod machine;
mod watchdog;

pub(crate) use capabilities::{Capabilities, Security};
pub use machine::PeerState;
pub(crate) use machine::{Action, Event, Machine, Timers};

#[cfg(test)]
mod tests;
