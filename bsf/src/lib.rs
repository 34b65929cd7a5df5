//! The BSF and the Zn-Proxy as services: one adapter for each interface, and sources of vectors behind one trait.
//!
//! This crate is a part of the program `bsf-node`, and promises nothing to other users.

pub mod audit;
mod bootstraps;
mod countries;
mod dispatch;
mod domains;
pub mod nafs;
pub mod nbsp;
mod partners;
pub mod proxy;
mod results;
mod service;
pub mod sources;
mod stack;
pub mod ub;
mod zn;
mod zpn;

pub use self::bootstraps::Bootstraps;
pub use self::dispatch::Dispatch;
pub use self::partners::Partners;
pub use self::service::{Bsf, Caller, Rules, Settings};
pub use self::stack::Stack;
