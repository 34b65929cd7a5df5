//! `key`: a NAF that fetches the key of a bootstrap.

use console::{output, runtime};
use messages::applications::ZN;
use text::error::Result;

use super::client::{ClientArgs, Refused};
use super::nbsp::{NbspClient, TokenArgs};
use super::zn::KeyOrder;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    client: ClientArgs,
    #[command(flatten)]
    order: KeyOrder,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    token: TokenArgs,
}

pub fn run(args: Args) -> Result<()> {
    let outcome = runtime::block_on(async {
        if args.client.is_http() {
            return NbspClient::new(&args.client, &args.token)?.key(&args.order).await;
        }
        let client = args.client.connect(args.client.config(&[ZN])?).await?;
        let outcome = args.order.send(&client).await;
        client.close().await;
        outcome
    });
    if let Some(refused) = outcome.as_ref().err().and_then(|error| error.downcast_ref::<Refused>())
        && args.json
    {
        output::json(refused)?;
    }
    let keyed = outcome?;
    if args.json {
        return output::json(&keyed.to_json());
    }
    outln!("The BSF gave the key of this bootstrap:");
    keyed.print();
    Ok(())
}
