//! The stack through its public interface, on loopback sockets.

mod codec;
mod peers;
mod routing;
mod serving;
mod support;
mod validation;
