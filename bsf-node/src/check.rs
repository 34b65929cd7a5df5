//! The `check` command.

use std::path::PathBuf;

use bsf::sources::GussFiles;
use console::output;
use serde_json::json;
use text::error::{Result, usage};

use crate::config::{Config, VectorSource};

const MAX_FAULTY_FILES: usize = 20;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The configuration file
    #[arg(short, long, value_name = "FILE")]
    config: PathBuf,
    /// Print the verdict as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let loaded = Config::load(&args.config).and_then(check_guss_files);
    if let Err(error) = &loaded
        && args.json
    {
        output::json(&json!({ "valid": false, "errors": format!("{error:#}").lines().collect::<Vec<_>>() }))?;
    }
    let Config { node, peers, routes, nafs, warnings, .. } = loaded?;
    let (host, peers, routes, nafs) = (&*node.host, peers.len(), routes.len(), nafs.len());
    if args.json {
        let verdict = json!({ "valid": true, "host": host, "peers": peers, "routes": routes, "nafs": nafs, "warnings": warnings });
        return output::json(&verdict);
    }
    warnings.iter().for_each(|warning| errln!("warning: {}", text::safe(warning)));
    let counts = [(peers, "peer"), (routes, "route"), (nafs, "NAF")];
    let [peers, routes, nafs] =
        counts.map(|(count, what)| format!("{count} {what}{}", if count == 1 { "" } else { "s" }));
    outln!("Valid: {host}, with {peers}, {routes} and {nafs}.");
    Ok(())
}

/// They are too many to read at each start and reload, where their names would also put identities in the log.
fn check_guss_files(config: Config) -> Result<Config> {
    let folders: Vec<_> = config.sources.iter().filter_map(VectorSource::guss_files).collect();
    let faults: Vec<_> = folders.iter().flat_map(GussFiles::faults).take(MAX_FAULTY_FILES).collect();
    if faults.is_empty() { Ok(config) } else { Err(usage(faults.join("\n"))) }
}
