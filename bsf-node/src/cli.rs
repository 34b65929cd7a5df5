//! The command line. Each command is a module with `Args` and `run`.

use clap::{Parser, Subcommand};

use crate::error::Result;

/// A GBA Bootstrapping Server Function and Zn-Proxy, with lab and conformance tools.
#[derive(Parser)]
#[command(name = "bsf-node", version, max_term_width = 100)]
#[command(after_help = "Exit status: 0 done, 1 the job failed or a check found a fault, 2 bad usage or configuration.")]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    // Running a node.
    /// Validate a configuration and the files that it names
    Check(crate::check::Args),
    // Lab peers.
    /// The UE's side of a push
    Gpi(crate::lab::gpi::Args),
    // Captures and conformance.

    // Load.
}

impl Command {
    pub(crate) fn run(self) -> Result<()> {
        match self {
            // Running a node.
            Self::Check(args) => crate::check::run(args),
            // Lab peers.
            Self::Gpi(args) => crate::lab::gpi::run(args),
            // Captures and conformance.

            // Load.
        }
    }
}
