//! Each layer alone, and then all of them over sockets on loopback.

mod asp;
mod dialogue;
mod network;
mod support;
