//! Whole nodes on a simulated network, in virtual time.

mod network;
mod schedules;

pub(crate) use network::Port;
