//! `conform`: built-in conformance cases for any BSF.

mod cases;
mod run;
mod ue;

use std::time::{Duration, Instant};

use cases::{Basis, Rule};
use clap::builder::ArgPredicate;
use lab::card::CardArgs;
use lab::client::ClientArgs;
use lab::options::RecordArgs;
use lab::{values, zpn};
use run::{Run, Stop};
use text::HostName;
use text::error::{Result, usage};

use crate::report::{Case, Report, ReportArgs, Status};
use crate::tester::Tester;

const NO_DIAMETER: &str = "tcp://unused.invalid";

#[derive(clap::Args)]
#[command(
    override_usage = "bsf-node conform [OPTIONS] --to <URI> --host <NAME> --ue <ID> --naf <FQDN>\n       bsf-node conform [OPTIONS] --ub <URL> --ue <ID>\n       bsf-node conform --list",
    after_help = "The cases spend some of the subscriber's vectors, and those for GBA_U, Zn and Ub end its bootstrap: use a test subscriber.",
    // Without Diameter, these get values that are never used.
    mut_arg("to", |arg| unless_only_ub(arg, NO_DIAMETER).requires("host").requires("naf")),
    mut_arg("host", |arg| unless_only_ub(arg, "unused.invalid")),
    mut_arg("naf", |arg| unless_only_ub(arg, "unused.invalid")),
)]
pub struct Args {
    /// Print the cases and their clauses, and run none
    #[arg(long)]
    list: bool,
    /// Run only the case of this name, or the cases of this group; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    only: Vec<String>,
    /// Leave out a case or a group; may be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    skip: Vec<String>,
    /// Fail, and not only warn, where a SHOULD or an unconfirmed reading is not followed
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    record: RecordArgs,
    #[command(flatten)]
    client: ClientArgs,
    #[command(flatten)]
    subject: Subject,
    #[command(flatten)]
    card: CardArgs,
    #[command(flatten)]
    report: ReportArgs,
}

/// What the node under test is set up to grant.
#[derive(clap::Args)]
#[command(next_help_heading = "What the node knows")]
struct Subject {
    /// The IMPI or IMSI of a subscriber with a USIM or ISIM
    #[arg(
        long,
        value_name = "ID",
        required_unless_present = "list",
        default_value_if("list", "true", ""),
        required = false
    )]
    ue: String,
    /// An FQDN for which --host may push
    #[arg(long, value_name = "FQDN")]
    naf: String,
    /// The Ua security protocol identifier, 5 octets in hex
    #[arg(long, value_name = "HEX", default_value = zpn::DEFAULT_UA, value_parser = values::octets::<5>)]
    ua: [u8; 5],
    /// A key lifetime that the node grants
    #[arg(long, value_name = "TIME", default_value = "10m", value_parser = lab::client::timeout)]
    lifetime: Duration,
    /// How many digits of a bare IMSI are its MNC
    #[arg(long, value_name = "2|3", default_value = "2", value_parser = values::mnc_digits)]
    mnc_digits: gba::MncDigits,
    /// A public identity of the same subscriber
    #[arg(long, value_name = "ID")]
    public_id: Option<String>,
    /// The subscriber's card is capable of GBA_U
    #[arg(long)]
    gba_u: bool,
    /// The IMPI of a subscriber whose card is not
    #[arg(long, value_name = "ID")]
    me_only_ue: Option<String>,
    /// A service whose USS the subscriber has and --host may get
    #[arg(long, value_name = "NUMBER")]
    gsid: Option<u32>,
    /// A Diameter identity that the node does not admit
    #[arg(long, value_name = "NAME")]
    stranger: Option<HostName>,
    /// The node's Ub, as http://… or https://…, for the cases of Ub and Zn; without --to, only Ub is tested
    #[arg(long, value_name = "URL")]
    ub: Option<String>,
}

/// For an option that neither `--list` nor a run on Ub alone needs.
fn unless_only_ub(arg: clap::Arg, unused: &'static str) -> clap::Arg {
    arg.required(false).required_unless_present_any(["list", "ub"]).default_value_ifs([
        ("list", ArgPredicate::Equals("true".into()), unused),
        ("ub", ArgPredicate::IsPresent, unused),
    ])
}

pub fn run(args: Args) -> Result<()> {
    let is_named = |names: &[String], rule: &Rule| names.iter().any(|name| rule.is_called(name));
    if let Some(name) = args.only.iter().chain(&args.skip).find(|name| !cases::all().any(|rule| rule.is_called(name))) {
        return Err(usage(format!("no case or group is called {name:?}; `bsf-node conform --list` names them")));
    }
    let rules =
        cases::all().filter(|rule| (args.only.is_empty() || is_named(&args.only, rule)) && !is_named(&args.skip, rule));
    if args.list {
        return rules.into_iter().try_for_each(|rule| list(rule, args.report.json));
    }
    args.report.check_apart_from(args.record.pcap.as_deref())?;
    let client = &args.client;
    let mut tester = Tester::new(
        &client.to,
        args.subject.ub.as_deref(),
        &client.tls,
        client.peer.as_deref(),
        client.inband_tls,
        client.timeout,
    )?;
    tester.recording = args.record.start()?;
    let mut run = Run::new(&args, &tester)?;
    let only_ub = args.subject.ub.clone().filter(|_| client.to == NO_DIAMETER);
    let rules: Vec<_> = rules.filter(|rule| only_ub.is_none() || rule.is_called("ub")).collect();
    if only_ub.is_some() && rules.is_empty() {
        return Err(usage("these cases need Diameter: --to, --host and --naf"));
    }
    let subject = only_ub.unwrap_or_else(|| format!("{} as {}", client.to, client.origin.host));
    let mut report = Report::start(&args.report, "conform", subject)?;
    for rule in rules {
        let started = Instant::now();
        let mut notes: Vec<String> = rule.basis.caveat().into_iter().map(Into::into).collect();
        let (status, findings) = match run.attempt(rule) {
            Ok(()) => (Status::Passed, None),
            Err(Stop::Skip(reason)) => {
                notes.insert(0, reason.into());
                (Status::Skipped, None)
            }
            Err(Stop::Broken(finding)) if rule.basis != Basis::Must && !args.strict => (Status::Warned, Some(finding)),
            Err(Stop::Broken(finding) | Stop::Blocked(finding)) => (Status::Failed, Some(finding)),
        };
        report.add(Case {
            name: rule.name.into(),
            title: rule.title.into(),
            source: rule.clause.into(),
            notes,
            status,
            findings: findings.into_iter().collect(),
            ladder: tester.take_ladder(),
            took: started.elapsed(),
        })?;
    }
    drop(run);
    report.finish()
}

fn list(rule: &Rule, json: bool) -> Result<()> {
    let (Rule { name, title, clause, .. }, basis) = (rule, rule.basis.name());
    if json {
        return console::output::json(
            &serde_json::json!({ "case": name, "title": title, "source": clause, "basis": basis }),
        );
    }
    outln!("{name:<28} {basis:<11} {title} [{clause}]");
    Ok(())
}
