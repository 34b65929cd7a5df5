//! The NAF: an authentication proxy before HTTP applications (TS 24.109 clause 7), and a Push-NAF that they can call.
//! The decisions are those of `gba::ua`; this crate adds nonces, the keys' whereabouts, limits and HTTP.
//!
//! This crate is a part of the program `bsf-node`, and promises nothing to other users.

mod failure;
mod gateway;
mod keys;
mod nonces;
mod proxy;
mod push;
mod server;
mod settings;
mod state;

pub use self::server::{Server, ServiceStatus, Status};
pub use self::settings::{Bsfs, Limits, Service, Settings};
