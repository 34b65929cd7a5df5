//! A GBA Bootstrapping Server Function and Zn-Proxy, with lab and conformance tools.

#[macro_use]
extern crate console;

mod admin;
mod check;
mod cli;
mod config;
mod demo;
mod process;
mod serve;
mod state;

use std::process::ExitCode;

use clap::Parser;
use console::{exit, logging, output};

/// A batch of requests allocates, and later frees, more at once than the C library's fast path holds.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let cli = cli::Cli::parse();
    logging::init();
    let outcome = cli.command.run().and_then(|()| output::finish());
    logging::flush();
    exit::report(outcome)
}
