//! The `completions` and `manpages` commands, both made from the command line's own definition.

use std::path::PathBuf;

use clap::CommandFactory;
use clap_complete::Shell;
use text::error;
use text::error::Result;

use crate::cli::Cli;

#[derive(clap::Args)]
pub(crate) struct Completions {
    /// The shell to complete for
    shell: Shell,
}

#[derive(clap::Args)]
pub(crate) struct Manpages {
    /// Where to write them; it is created if need be
    folder: PathBuf,
}

pub(crate) fn completions(args: Completions) -> Result<()> {
    // The generator panics if a write fails, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "bsf-node", &mut script);
    out!("{}", String::from_utf8_lossy(&script));
    Ok(())
}

pub(crate) fn manpages(Manpages { folder }: Manpages) -> Result<()> {
    std::fs::create_dir_all(&folder)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), &folder))
        .map_err(|cause| error::file("write to", &folder, &cause))
}
