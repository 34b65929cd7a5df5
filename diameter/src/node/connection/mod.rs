//! The tokio side of a peer. One task for each peer owns its machine, its connection and its requests in flight;
//! other tasks reach it only through its [`Link`].

mod admission;
mod driver;
mod duplicates;
mod handshake;
mod intake;
mod link;
mod listen;
mod memory;
mod open;
mod pace;
mod pending;
mod screen;
mod serving;
mod share;
mod tasks;
mod wire;

pub(crate) use driver::drive;
pub(crate) use handshake::Dialler;
pub(crate) use link::{Command, Conduct, Inbox, Link, Offer, Refusal};
#[cfg(test)]
pub(crate) use listen::greet;
pub(crate) use listen::listen;
pub(crate) use memory::Memory;
pub(crate) use pending::{Outcome, Ticket};
pub use share::Requester;
pub(crate) use share::Share;
