//! `demo`: the real parts, on loopback, with every message shown. Each scenario is a module on one [`Stage`].

mod bootstrap;
mod core5g;
mod hlr;
mod push;
mod roaming;
mod stage;
mod ua;

use console::runtime;
use text::error::Result;

use self::stage::Stage;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Show ordinary GBA in place of a push: the UE bootstraps on Ub, and a NAF fetches its key on Zn
    #[arg(long, group = "scenario")]
    bootstrap: bool,
    /// Push in a 5G core: over Nbsp, with the vector from an HSS on N65 or a UDM on N68
    #[arg(long = "5g", group = "scenario", value_name = "SOURCE", num_args = 0..=1, default_missing_value = "n65")]
    #[arg(conflicts_with = "pcap")]
    core5g: Option<core5g::Source>,
    /// Push by MSISDN, with the vector from an HLR on Zh'. With --pcap, the file holds the MAP dialogues
    #[arg(long, group = "scenario")]
    hlr: bool,
    #[command(flatten)]
    push: push::Options,
    /// Push from a visited network, through its Zn-Proxy and TLS
    #[arg(long, group = "scenario")]
    roaming: bool,
    /// Log in to an application behind the NAF, with a key from a bootstrap
    #[arg(long, group = "scenario")]
    ua: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    record: lab::options::RecordArgs,
}

pub(crate) fn run(args: Args) -> Result<()> {
    runtime::block_on(async {
        let mut stage = Stage::new(args.json);
        let recording = args.record.start()?;
        stage.ladder.record_to(recording.clone());
        let outcome = if args.bootstrap {
            bootstrap::run(&mut stage, &args.push).await
        } else if args.hlr {
            hlr::run(&mut stage, &args.push, recording).await
        } else if args.ua {
            ua::run(&mut stage, &args.push).await
        } else if args.roaming {
            roaming::run(&mut stage, &args.push).await
        } else if let Some(source) = args.core5g {
            core5g::run(&mut stage, &args.push, source).await
        } else {
            push::run(&mut stage, &args.push).await
        };
        stage.stop().await;
        outcome
    })
}
