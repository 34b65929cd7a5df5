//! Whole nodes on a simulated network, in virtual time.

mod agents;
mod comebacks;
mod network;
mod schedules;

pub(crate) use network::Port;
