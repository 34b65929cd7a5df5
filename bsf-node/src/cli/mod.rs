//! The command line. Each command is a module with `Args` and `run`.

mod manual;

use clap::{Parser, Subcommand};
use text::error::Result;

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
    Completions(manual::Completions),
    /// Write the man pages
    #[command(hide = true)]
    Manpages(manual::Manpages),
    // Lab peers.
    /// Run a whole push on loopback, with no set-up, and show every step
    Demo(crate::demo::Args),
    /// Write a commented configuration and test subscribers
    Init(lab::init::Args),
    /// Run a lab HSS
    Hss(lab::hss::Args),
    /// Ask a BSF for a GPI and its keys, as a Push-NAF does
    Push(lab::push::Args),
    /// The UE's side of a push
    Gpi(lab::gpi::Args),
    /// Bootstrap with a BSF over Ub, as a UE does
    Bootstrap(lab::bootstrap::Args),
    /// Ask a BSF for the key of a B-TID, as a NAF does
    Key(lab::key::Args),
    // Captures and conformance.
    /// Show the Diameter in a capture or in hex, and check its keys
    Decode(conformance::decode::Args),
    /// Play a capture at a live node, and compare the answers
    Replay(conformance::replay::Args),
    /// Run conformance cases against any BSF
    Conform(conformance::conform::Args),
    // Load.
    /// Offer a BSF load, and measure its throughput and latency
    Load(lab::load::Args),
}

impl Command {
    pub(crate) fn run(self) -> Result<()> {
        match self {
            // Running a node.
            Self::Serve(args) => crate::serve::run(args),
            Self::Check(args) => crate::check::run(args),
            Self::Status(args) => crate::admin::command::run(args),
            Self::Completions(args) => manual::completions(args),
            Self::Manpages(args) => manual::manpages(args),
            // Lab peers.
            Self::Demo(args) => crate::demo::run(args),
            Self::Init(args) => lab::init::run(args),
            Self::Hss(args) => lab::hss::run(args),
            Self::Push(args) => lab::push::run(args),
            Self::Gpi(args) => lab::gpi::run(args),
            Self::Bootstrap(args) => lab::bootstrap::run(args),
            Self::Key(args) => lab::key::run(args),
            // Captures and conformance.
            Self::Decode(args) => conformance::decode::run(args),
            Self::Replay(args) => conformance::replay::run(args),
            Self::Conform(args) => conformance::conform::run(args),
            // Load.
            Self::Load(args) => lab::load::run(args),
        }
    }
}
