//! Stand-ins for a BSF's neighbours: an HSS, a UE and NAFs, with subscriber files and a load generator.
//!
//! This crate is a part of the program `bsf-node`, and promises nothing to other users.

#[macro_use]
extern crate console;

pub mod bootstrap;
pub mod card;
pub mod client;
pub mod gpi;
pub mod handset;
pub mod hss;
pub mod init;
pub mod key;
pub mod ladder;
pub mod load;
pub mod nbsp;
pub mod options;
pub mod push;
pub mod sample;
pub mod show;
pub mod subscribers;
mod system;
pub mod ua;
pub mod values;
pub mod zn;
pub mod zpn;

pub use self::system::{now, random};
