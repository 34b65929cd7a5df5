//! The plumbing of a 5G core (TS 29.500): models, the HTTP/2 client, the NRF and tokens.
//!
//! This crate is a part of the program `bsf-node`, and promises nothing to other users.

mod api_root;
pub mod client;
mod coding;
pub mod headers;
mod instance_id;
pub mod json;
pub mod model;
pub mod nrf;
pub mod problem;
pub mod producers;
pub mod request;
mod subscriber;
pub mod token;

pub use self::api_root::{ApiRoot, Origin, escape};
pub use self::instance_id::NfInstanceId;
pub use self::nrf::tokens::bearer;
pub use self::subscriber::Subscriber;
pub use self::token::TokenKey;
