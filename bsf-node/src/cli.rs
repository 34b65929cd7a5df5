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
#[allow(clippy::large_enum_variant, reason = "there is only ever one")]
pub(crate) enum Command {
    // Running a node.
    /// Run the node
    Serve(crate::serve::Args),
    /// Validate a configuration and the files that it names
    Check(crate::check::Args),
    /// Show a running node's peers and counters
    Status(crate::admin::command::Args),
    /// Print a shell's completion script
    #[command(display_order = 1000)]
    Completions(crate::manual::Completions),
    /// Write the man pages
    #[command(hide = true)]
    Manpages(crate::manual::Manpages),
    // Lab peers.
    /// Run a whole push on loopback, with no set-up, and show every step
    Demo(crate::lab::demo::Args),
    /// Write a commented configuration and test subscribers
    Init(crate::lab::init::Args),
    /// Run a lab HSS
    Hss(crate::lab::hss::Args),
    /// Ask a BSF for a GPI and its keys, as a Push-NAF does
    Push(crate::lab::push::Args),
    /// The UE's side of a push
    Gpi(crate::lab::gpi::Args),
    /// Bootstrap with a BSF over Ub, as a UE does
    Bootstrap(crate::lab::bootstrap::Args),
    /// Ask a BSF for the key of a B-TID, as a NAF does
    Key(crate::lab::key::Args),
    // Captures and conformance.
    /// Show the Diameter in a capture or in hex, and check its keys
    Decode(crate::decode::Args),
    /// Play a capture at a live node, and compare the answers
    Replay(crate::replay::Args),
    /// Run conformance cases against any BSF
    Conform(crate::conform::Args),
    // Load.
    /// Offer a BSF load, and measure its throughput and latency
    Load(crate::load::Args),
}

impl Command {
    pub(crate) fn run(self) -> Result<()> {
        match self {
            // Running a node.
            Self::Serve(args) => crate::serve::run(args),
            Self::Check(args) => crate::check::run(args),
            Self::Status(args) => crate::admin::command::run(args),
            Self::Completions(args) => crate::manual::completions(args),
            Self::Manpages(args) => crate::manual::manpages(args),
            // Lab peers.
            Self::Demo(args) => crate::lab::demo::run(args),
            Self::Init(args) => crate::lab::init::run(args),
            Self::Hss(args) => crate::lab::hss::run(args),
            Self::Push(args) => crate::lab::push::run(args),
            Self::Gpi(args) => crate::lab::gpi::run(args),
            Self::Bootstrap(args) => crate::lab::bootstrap::run(args),
            Self::Key(args) => crate::lab::key::run(args),
            // Captures and conformance.
            Self::Decode(args) => crate::decode::run(args),
            Self::Replay(args) => crate::replay::run(args),
            Self::Conform(args) => crate::conform::run(args),
            // Load.
            Self::Load(args) => crate::load::run(args),
        }
    }
}
