//! `decode`: shows the Diameter in a capture.

mod filter;
mod json;
pub(crate) mod pairing;
mod parts;
pub mod source;
pub(crate) mod tree;

use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::time::Duration;

use console::output;
use diameter::{Dictionary, Message};
use filter::{Filter, FilterArgs};
use messages::applications;
use pairing::Pairing;
use source::{Captured, Source};
use text::error::Result;

use crate::verify::{Verdict, Verifier};

#[derive(clap::Args)]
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
    /// A further dictionary, in the notation of RFC 6733 or Wireshark's (*.xml); may be repeated
    #[arg(long, value_name = "FILE")]
    dictionary: Vec<PathBuf>,
    #[command(flatten)]
    filter: FilterArgs,
}

/// A message, with all that is known about it.
struct Decoded<'a> {
    captured: &'a Captured,
    /// For an answer whose request was seen: that request's frame, and how long the answer took.
    request: Option<(u64, Option<Duration>)>,
    malformed: Option<String>,
    verdict: Option<Verdict>,
}

/// What is kept of a request until its answer comes.
struct Asked {
    frame: u64,
    time: Option<Duration>,
    selected: bool,
    /// Only for `--verify`.
    message: Option<Message>,
}

#[derive(Default)]
struct Totals {
    messages: u64,
    requests: u64,
    paired: u64,
    shown: u64,
    malformed: u64,
    faulty: u64,
    without_grammar: u64,
    keys_recomputed: u64,
    keys_unchecked: u64,
}

pub fn run(args: Args) -> Result<()> {
    let dictionary = dictionary(&args.dictionary)?;
    let filter = Filter::new(args.filter, &dictionary)?;
    let mut source = Source::open(&args.file, true)?;
    let mut out = BufWriter::with_capacity(64 << 10, output::Stdout);
    let (mut pairing, mut totals) = (Pairing::<Asked>::default(), Totals::default());
    let mut verifier = args.verify.then(|| Verifier::new(&dictionary));
    while let Some(captured) = source.next(&mut out)? {
        let message = &captured.message;
        let asked = if message.is_request() { None } else { pairing.answer(&captured) };
        let selected = asked.as_ref().is_some_and(|asked| asked.selected) || filter.selects(&captured);
        if message.is_request() {
            let asked = Asked {
                frame: captured.frame,
                time: captured.time,
                selected,
                message: args.verify.then(|| message.clone()),
            };
            pairing.request(&captured, if args.verify { message.as_bytes().len() } else { 0 }, asked);
        }
        let request = asked.as_ref().and_then(|asked| Some((asked.message.as_ref()?, asked.frame)));
        let decoded = Decoded {
            captured: &captured,
            verdict: verifier.as_mut().map(|verifier| verifier.check(message, captured.frame, request)),
            request: asked.map(|asked| {
                (asked.frame, captured.time.zip(asked.time).and_then(|(now, then)| now.checked_sub(then)))
            }),
            malformed: crate::verify::malformation(&dictionary, message),
        };
        let shown = selected && filter.shows(&decoded);
        totals.count(&decoded, shown);
        if shown && args.json {
            json::write(&mut out, &dictionary, &decoded)?;
        } else if shown {
            tree::write(&mut out, &dictionary, &decoded, args.tree)?;
        }
    }
    out.flush()?;
    source.finish()?;
    totals.report(args.verify)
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

impl Totals {
    fn count(&mut self, decoded: &Decoded<'_>, shown: bool) {
        self.messages += 1;
        self.requests += u64::from(decoded.captured.message.is_request());
        self.paired += u64::from(decoded.request.is_some());
        self.shown += u64::from(shown);
        self.malformed += u64::from(decoded.malformed.is_some());
        if let Some(verdict) = decoded.verdict.as_ref().filter(|_| shown) {
            self.faulty += u64::from(!verdict.findings.is_empty());
            self.without_grammar += u64::from(!verdict.grammar_checked);
            self.keys_recomputed += u64::from(verdict.keys_recomputed == Some(true));
            self.keys_unchecked += u64::from(verdict.keys_recomputed == Some(false));
        }
    }

    fn report(&self, verified: bool) -> Result<()> {
        let Self { messages, requests, paired, shown, malformed, faulty, .. } = self;
        let unanswered = requests - paired;
        errln!(
            "{messages} message(s), {shown} shown, {malformed} malformed; {unanswered} request(s) without an answer"
        );
        if *shown == 0 {
            errln!("no message passed the filters; without them, the summary shows the names to use");
        }
        if verified {
            errln!(
                "grammar: {} message(s) checked, {} not (no dictionary has their grammar)",
                shown - self.without_grammar,
                self.without_grammar
            );
            errln!(
                "keys: {} answer(s) recomputed, {} not (the capture lacks their 3G vector or their request)",
                self.keys_recomputed,
                self.keys_unchecked
            );
        }
        anyhow::ensure!(*faulty == 0, "{faulty} message(s) failed verification; --errors shows only what is wrong");
        Ok(())
    }
}
