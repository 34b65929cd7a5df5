//! The stack through its public interface, on loopback sockets.

mod codec;
mod peers;
mod routing;
mod serving;
mod shares;
mod support;
mod validation;
