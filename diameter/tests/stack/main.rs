//! The stack through its public interface, on loopback sockets.

mod agents;
mod callers;
mod codec;
mod peers;
mod routing;
mod serving;
mod shares;
mod support;
mod validation;
