//! End-to-end tests of the real binary, on loopback.

#[allow(dead_code, unused_imports)]
mod support;

mod cli;
mod lab;
