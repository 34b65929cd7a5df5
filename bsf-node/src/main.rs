//! A GBA Bootstrapping Server Function and Zn-Proxy, with lab and conformance tools.

#[macro_use]
#[allow(dead_code, unused_macros)]
mod output;

mod admin;
mod applications;
mod audit;
#[allow(dead_code, unused_imports)]
mod bsf;
mod check;
mod cli;
#[allow(dead_code, unused_imports)]
mod config;
mod conform;
mod decode;
#[allow(dead_code)]
mod error;
#[allow(dead_code, unused_imports)]
mod http;
#[allow(dead_code)]
mod lab;
mod load;
mod logging;
mod manual;
#[allow(dead_code, unused_imports)]
mod metrics;
mod nafs;
#[allow(dead_code)]
mod proxy;
mod rate;
mod record;
mod replay;
mod report;
#[allow(dead_code)]
mod runtime;
mod sbi;
mod serve;
mod store;
mod tester;
#[allow(dead_code)]
mod text;
mod ub;
mod verify;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    let cli = cli::Cli::parse();
    logging::init();
    let outcome = cli.command.run().and_then(|()| output::finish());
    logging::flush();
    error::report(outcome)
}
