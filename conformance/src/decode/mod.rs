//! `decode`: shows the Diameter in a capture, and Ub.

mod decoder;
mod filter;
mod json;
mod ladder;
pub(crate) mod pairing;
pub mod source;
mod totals;
mod tree;
mod ub;

use std::io::{BufWriter, Write};
use std::path::PathBuf;

use console::output;
use decoder::{Decoded, Decoder};
use diameter::Dictionary;
use filter::{Filter, FilterArgs};
use lab::card::CardArgs;
use ladder::Ladder;
use messages::applications;
use source::{Found, Source};
use text::error::Result;
use totals::Totals;

use crate::page;
use crate::verify::Verifier;
use crate::verify::ub::Bootstraps;

#[derive(clap::Args)]
#[command(
    mut_arg("k", |arg| arg.requires("verify").requires("ub").help("The card's key K, in hex, to check each vector and AUTS with; choose its subscriber with --user")),
    mut_arg("sqn", |arg| arg.hide(true)),
)]
pub struct Args {
    /// A pcap or pcapng file, gzipped or not, or hex text; - is standard input
    file: PathBuf,
    /// Show every AVP, with GPIs and GUSSs taken apart
    #[arg(long, short, conflicts_with = "json")]
    tree: bool,
    /// Print a line of JSON for each message
    #[arg(long)]
    json: bool,
    /// Check each message's grammar, and recompute keys and GPIs where the capture holds the Zh side
    #[arg(long)]
    verify: bool,
    /// Also show the bootstraps on Ub. With --verify, check them against Zh and Zn, and say who is at fault
    #[arg(long)]
    ub: bool,
    /// Also write one self-contained page with a ladder of all hosts. It holds keys, so only you may read it
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// A further dictionary, in the notation of RFC 6733 or Wireshark's (*.xml); may be repeated
    #[arg(long, value_name = "FILE")]
    dictionary: Vec<PathBuf>,
    #[command(flatten)]
    filter: FilterArgs,
    #[command(flatten)]
    card: CardArgs,
}

pub fn run(args: Args) -> Result<()> {
    page::check_apart([Some(&*args.file), args.html.as_deref()])?;
    let dictionary = dictionary(&args.dictionary)?;
    let filter = Filter::new(args.filter, &dictionary)?;
    let (reads_ub, card) = (args.ub || filter.asks_for_ub(), args.card.milenage()?);
    let mut source = Source::open(&args.file, true, reads_ub)?;
    let mut ladder = args.html.as_deref().map(Ladder::create).transpose()?;
    let verifier = args.verify.then(|| Verifier::new(&dictionary, reads_ub.then(|| Bootstraps::new(card))));
    let (mut decoder, mut totals) = (Decoder::new(&dictionary, &filter, verifier), Totals::default());
    let mut out = BufWriter::with_capacity(64 << 10, output::Stdout);
    while let Some(found) = source.next(&mut out)? {
        let show = |decoded: &Decoded<'_>| {
            let shown = filter.shows(decoded);
            totals.count(decoded, shown);
            if shown && args.json {
                json::write(&mut out, &dictionary, decoded)?;
            } else if shown {
                tree::write(&mut out, &dictionary, decoded, args.tree)?;
            }
            Ok(ladder.as_mut().map_or(Ok(()), |ladder| ladder.add(&dictionary, decoded, shown))?)
        };
        match found {
            Found::Diameter(captured) => decoder.diameter(&captured, show)?,
            Found::Http(message) => decoder.http(*message, show)?,
        }
    }
    out.flush()?;
    let (lines, warnings) = (totals.lines(&decoder, reads_ub), source.warnings());
    let read = source.finish(totals.on_ub > 0);
    if let Some(ladder) = ladder {
        let ending = read.as_ref().map_or_else(|error| vec![error.to_string()], |()| lines.clone());
        ladder.finish(&args.file, &[ending, warnings].concat())?;
    }
    read?;
    lines.iter().for_each(|line| errln!("{line}"));
    totals.outcome()
}

fn dictionary(paths: &[PathBuf]) -> Result<Dictionary> {
    let mut dictionary = applications::dictionary();
    for path in paths {
        let conflicts = applications::load_dictionary(&mut dictionary, path)?;
        if let Some(first) = conflicts.first() {
            let remark = format!(
                "{}: {} definition(s) give way to earlier ones; the first: {first}",
                path.display(),
                conflicts.len()
            );
            errln!("warning: {}", text::safe(&remark));
        }
    }
    Ok(dictionary)
}
