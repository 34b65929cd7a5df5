//! `demo`: the real parts, on loopback, with every message shown. Each scenario is a module on one [`Stage`].

mod describe;
mod ladder;
mod push;
mod stage;

pub(crate) use self::stage::Stage;
use crate::error::Result;
use crate::runtime;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    push: push::Options,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    runtime::block_on(async {
        let mut stage = Stage::new(args.json);
        let outcome = push::run(&mut stage, &args.push).await;
        stage.stop().await;
        outcome
    })
}
