//! What the node and the lab both know of Zh, Zn and Zpn: the applications, reading their messages, and recording them.
//!
//! This crate is a part of the program `bsf-node`, and promises nothing to other users.

pub mod applications;
pub mod guss;
pub mod naf;
pub mod record;
pub mod refusal;
mod start;
pub mod zh;

pub use self::start::start_error;
