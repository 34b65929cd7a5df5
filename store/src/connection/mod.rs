//! The connection to Redis or Valkey: commands that end in bounded time, and recovery without help.
//!
//! A task for each known server puts questions to it twice a second (`watch`, `probe`). From their answers
//! `topology` decides which primaries may be used, and `commands` sends each command to the right one.
//!
//! The `redis` crate speaks the protocol. Its cluster client is not used: it learns of a failover only from a reset or
//! a redirect, which a silent primary never sends, and it holds back every command while it tries to reach one.

mod commands;
mod fault;
mod probe;
mod server;
mod slots;
mod topology;
mod view;
mod watch;

pub(crate) use self::commands::Connection;
pub use self::server::{Layout, Server, ServerSettings, ServerTls};
