//! `replay`: plays a capture's NAFs, and its HSS, at a live node.

mod compare;
mod hss;
mod player;
mod script;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use diameter::Endpoint;
use hss::Hss;
use lab::client;
use lab::options::TlsArgs;
use player::Player;
use script::Script;
use text::HostName;
use text::error::{Result, usage};

use crate::report::{Report, ReportArgs};
use crate::tester::Tester;

#[derive(clap::Args)]
pub struct Args {
    /// A capture, as for `decode`
    file: PathBuf,
    /// The live node. No address in the capture is ever used
    #[arg(long, value_name = "URI")]
    to: String,
    /// Listen here, wait for the node to call, and answer as the recorded HSS did. Keys are then compared too
    #[arg(long, value_name = "URI")]
    hss: Option<String>,
    /// The name that the node expects of its HSS [default: the recorded one]
    #[arg(long, value_name = "NAME", requires = "hss")]
    hss_host: Option<HostName>,
    /// The node's Ub, as http://…: repeat there the bootstraps that the Zn requests name
    #[arg(long, value_name = "URL", requires = "hss")]
    ub: Option<String>,
    /// Play only what this recorded peer sent, be it a Zn-Proxy or an agent [default: each request's first hop]
    #[arg(long, value_name = "NAME")]
    from: Option<HostName>,
    /// The Origin-Host of our CER [default: the recorded sender]
    #[arg(long, value_name = "NAME")]
    host: Option<HostName>,
    /// The Destination-Realm [default: the recorded one]
    #[arg(long, value_name = "NAME")]
    dest_realm: Option<HostName>,
    /// How long to wait for the connection, and for each answer
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = client::timeout)]
    timeout: Duration,
    /// The name that the node's certificate must have [default: the host in --to]
    #[arg(long, value_name = "NAME", help_heading = "TLS")]
    peer: Option<HostName>,
    /// Start TLS after the CER, on a cleartext address
    #[arg(long, help_heading = "TLS")]
    inband_tls: bool,
    #[command(flatten)]
    tls: TlsArgs,
    #[command(flatten)]
    report: ReportArgs,
}

pub fn run(args: Args) -> Result<()> {
    args.report.check_apart_from(Some(&args.file))?;
    let tester =
        Tester::new(&args.to, args.ub.as_deref(), &args.tls, args.peer.as_deref(), args.inband_tls, args.timeout)?;
    let listen = args
        .hss
        .as_deref()
        .map(str::parse::<Endpoint>)
        .transpose()
        .map_err(|error| usage(format!("--hss: {error}")))?;
    if listen.as_ref().is_some_and(Endpoint::is_tls) {
        return Err(usage("--hss: the recorded HSS has no certificate; use tcp:// or sctp://"));
    }
    let script = Arc::new(Script::load(&args.file, args.from.as_deref())?);
    let mut report = Report::start(&args.report, "replay", format!("{} at {}", args.file.display(), args.to))?;
    let hss = match listen {
        Some(_) if script.zh.is_empty() && args.hss_host.is_none() => {
            errln!("warning: the capture has no Zh side, so --hss has nothing to play");
            None
        }
        Some(listen) => Some(Hss::start(&tester, &script, listen, args.hss_host.as_deref())?),
        None => None,
    };
    let mut player = Player::new(&args, &tester, &script, hss.as_ref());
    for step in &script.steps {
        report.add(player.play(step))?;
    }
    drop(player);
    hss.iter().for_each(|hss| hss.stop(&tester));
    report.finish()
}
