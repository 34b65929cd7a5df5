//! A GBA Bootstrapping Server Function and Zn-Proxy, with lab and conformance tools.

#[macro_use]
mod output;

mod admin;
mod applications;
mod audit;
mod bsf;
mod check;
mod cli;
mod config;
mod conform;
mod decode;
mod error;
mod http;
mod lab;
mod load;
mod logging;
mod manual;
mod metrics;
mod nafs;
mod process;
mod proxy;
mod rate;
mod record;
mod replay;
mod report;
mod runtime;
mod sbi;
mod serve;
mod store;
mod tester;
mod text;
mod ub;
mod verify;

use std::process::ExitCode;

use clap::Parser;

/// A batch of requests allocates, and later frees, more at once than the C library's fast path holds.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let cli = cli::Cli::parse();
    logging::init();
    let outcome = cli.command.run().and_then(|()| output::finish());
    logging::flush();
    error::report(outcome)
}
