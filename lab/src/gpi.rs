//! `gpi open`: the UE's side of a push.

use std::path::Path;

use anyhow::{Context, bail};
use console::output;
use gba::ua::WapPush;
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
    /// The GPI in hex, or each of its short messages; - reads them from standard input, a message on each line
    #[arg(value_name = "HEX", required = true)]
    gpi: Vec<String>,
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
    let digits = if args.gpi == ["-"] { text::read(Path::new("/dev/stdin"), MAX_INPUT)? } else { args.gpi.join("\n") };
    let octets = unwrap_gpi(&digits)?;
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

/// A GPI begins with its version, 1, in the first digit. A short message begins with the length of its header, and then
/// the element for ports or for concatenation.
fn unwrap_gpi(digits: &str) -> Result<Vec<u8>> {
    let not_hex = |problem| usage(format!("the GPI is not hex: {problem}"));
    let pieces = |separators: &[char]| {
        let pieces = digits.split(separators).filter(|piece| !piece.trim().is_empty());
        pieces.map(values::hex).collect::<Result<Vec<_>, _>>()
    };
    // The list in `push --sms --json` may be pasted as it is.
    let mut messages = pieces(&['\n', '\r', ',', '"', '[', ']']).map_err(not_hex)?;
    if !matches!(messages.first().map(Vec::as_slice), Some([6..16, 0 | 5 | 8, 3 | 4, ..])) {
        return values::hex(digits).map_err(not_hex);
    }
    // Spaces may part messages, or octets.
    if messages.iter().any(|message| message.len() > 140) {
        messages = pieces(&['\n', '\r', ',', '"', '[', ']', ' ', '\t']).map_err(not_hex)?;
    }
    Ok(WapPush::from_short_messages(&messages).context("the short messages cannot be read")?.gpi)
}
