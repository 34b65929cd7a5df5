//! End-to-end tests of the real binary, on loopback.

#[allow(dead_code, unused_imports)]
mod failover;
mod interop;
mod networks;
mod proxy;
mod roaming;
mod support;

mod admission;
mod agents;
mod bootstrap;
mod captures;
mod certificates;
mod check;
mod cli;
mod guss_timestamp;
mod hlr;
mod lab;
mod limits;
mod load;
mod multihoming;
mod operations;
mod policy;
mod promises;
mod sbi;
mod signals;
mod ua;
mod zpn;
