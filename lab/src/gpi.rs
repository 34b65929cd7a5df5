//! `gpi open`: the UE's side of a push.

use std::path::Path;

use anyhow::{Context, bail};
use console::output;
use gba::{AkaFailure, Gpi, Impi, MncDigits, Ue, UeError, UiccApplication};
use serde_json::json;
use text::error::{Result, usage};

use super::card::CardArgs;
use super::{now, show, values};

/// Far more than the longest GPI in hex with spaces.
const MAX_INPUT: u64 = 16 << 10;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Check and decrypt a GPI as a UE does, and derive its keys
    Open(Open),
}

#[derive(clap::Args)]
#[command(mut_arg("k", |k| k.required(true)))]
struct Open {
    /// The GPI in hex; - reads it from standard input
    #[arg(value_name = "HEX")]
    gpi: String,
    /// The card's IMPI, or its IMSI
    #[arg(long)]
    impi: String,
    /// How many digits of a bare IMSI are its MNC
    #[arg(long, value_name = "2|3", default_value = "2", value_parser = values::mnc_digits)]
    mnc_digits: MncDigits,
    /// The card's application label; a GPI for another is refused [default: whichever the GPI names]
    #[arg(long)]
    label: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    card: CardArgs,
}

pub fn run(Args { action: Action::Open(args) }: Args) -> Result<()> {
    let digits = if args.gpi == "-" { text::read(Path::new("/dev/stdin"), MAX_INPUT)? } else { args.gpi };
    let octets = values::hex(&digits).map_err(|problem| usage(format!("the GPI is not hex: {problem}")))?;
    let impi = Impi::from_private_id(&args.impi, args.mnc_digits)
        .map_err(|invalid| usage(format!("--impi {}", invalid.problem)))?;
    let card = args.card.usim()?.context("--k is needed")?;

    let gpi = Gpi::parse(&octets)?;
    let label = args.label.map_or_else(|| gpi.label().to_vec(), String::into_bytes);
    let mut ue = Ue::new(UiccApplication::usim(label, impi, card));
    let sa = match ue.receive(&octets, now()) {
        Err(error @ UeError::Card(AkaFailure::Synchronisation(resync))) => {
            let both = hex::encode(resync.to_octets());
            if args.json {
                output::json(
                    &json!({ "rand": hex::encode(resync.rand), "auts": hex::encode(resync.auts), "resync": both }),
                )?;
            }
            bail!("{error}; push again with --resync {both}");
        }
        outcome => outcome?,
    };
    if sa.content.expiry <= now() {
        errln!("warning: the key expired at {}", show::time(sa.content.expiry));
    }
    if args.json {
        return output::json(&show::sa_json(&gpi, sa));
    }
    outln!("The GPI is genuine ({} octets):", octets.len());
    show::gpi(&gpi, sa);
    outln!("\nThe UE's security association {}:", sa.downlink_id());
    show::keys(sa);
    Ok(())
}
