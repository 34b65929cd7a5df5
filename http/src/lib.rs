//! Serving HTTP: listeners, TLS, limits and draining.
//!
//! This crate is a part of the program `bsf-node`, and promises nothing to other users.

mod address;
mod balancer;
mod batched;
mod boxed;
mod connection;
mod listener;
mod parting;
mod resumption;
mod server;
mod service;
mod spelling;
mod stream;
mod turnstile;

pub use self::address::{Address, network};
pub use self::server::{Server, open_connections, within_file_limit};
pub use self::service::{Body, Connection, Options, Payload, Protocols, Request, Response, Service, response};
pub use self::spelling::spell;
pub use self::stream::{Activity, BodyError, Stream};
