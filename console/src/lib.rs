//! What every command needs of its process: standard output, logs, the runtime and the exit status.
//!
//! This crate is a part of the program `bsf-node`, and promises nothing to other users.

#[macro_use]
pub mod output;

pub mod exit;
pub mod logging;
pub mod runtime;
