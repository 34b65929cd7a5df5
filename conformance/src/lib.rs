//! The commands `decode`, `replay` and `conform`, what they check, and their reports.
//!
//! This crate is a part of the program `bsf-node`, and promises nothing to other users.

#[macro_use]
extern crate console;

pub mod conform;
pub mod decode;
mod outline;
mod page;
mod recent;
pub mod replay;
mod report;
mod tester;
mod ub;
mod value;
mod verify;
