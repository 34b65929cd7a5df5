//! The `check` command.

use std::path::PathBuf;

use crate::config::Config;
use crate::error::Result;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The configuration file
    #[arg(short, long, value_name = "FILE")]
    config: PathBuf,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let config = Config::load(&args.config)?;
    for warning in &config.warnings {
        errln!("warning: {}", crate::text::safe(warning));
    }
    outln!("{} is valid.", args.config.display());
    Ok(())
}
