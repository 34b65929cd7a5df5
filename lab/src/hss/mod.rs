//! `hss`: a lab HSS.

mod hlr;
mod sbi;
mod zh;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use console::{logging, runtime};
use diameter::{Endpoint, Node};
use gba::MncDigits;
use messages::applications::ZH;
use text::AddressRange;
use text::error::Result;
use tokio::signal::unix::{SignalKind, signal};

pub use self::hlr::Hlr;
pub use self::sbi::Sbi;
pub use self::zh::Zh;
use super::options::{Origin, TlsArgs};
use super::subscribers::Subscribers;
use super::values;

/// A BSF sends all its requests on one connection.
const MAX_STREAMS: u32 = 4096;

#[derive(clap::Args)]
#[command(after_help = "Sequence numbers are kept in memory. After a restart a card resynchronises them.")]
pub struct Args {
    /// Where to listen: a Diameter address for Zh, http:// or https:// for N65 and N68; may be repeated
    #[arg(long, value_name = "URI", required_unless_present = "hlr", value_parser = listen)]
    listen: Vec<Listen>,
    /// Answer as an HLR and its signalling gateway: M3UA on sctp:// or tcp://; may be repeated
    #[arg(long, value_name = "URI")]
    hlr: Vec<::hlr::Address>,
    #[command(flatten)]
    origin: Origin,
    /// The subscriber file, with at least the columns impi,k,opc
    #[arg(long, value_name = "CSV")]
    subscribers: PathBuf,
    /// Take any peer from this address or range too, besides those on loopback; may be repeated
    #[arg(long, value_name = "RANGE")]
    from: Vec<AddressRange>,
    /// How many digits of a bare IMSI are its MNC
    #[arg(long, value_name = "2|3", default_value = "2", value_parser = values::mnc_digits)]
    mnc_digits: MncDigits,
    /// Send SHA-256-Indication, so that GBA_U masks the MAC with SHA-256
    #[arg(long)]
    sha256: bool,
    /// Hold each answer on Zh back this long, as a distant or busy HSS does
    #[arg(long, value_name = "TIME", default_value = "0s")]
    delay: text::Pause,
    #[command(flatten)]
    tls: TlsArgs,
}

#[derive(Clone)]
enum Listen {
    Diameter(Endpoint),
    Http(http::Address),
}

fn listen(text: &str) -> Result<Listen, String> {
    match text.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("http")) {
        true => text.parse().map(Listen::Http),
        false => text.parse::<Endpoint>().map(Listen::Diameter).map_err(|error| error.to_string()),
    }
}

pub fn run(args: Args) -> Result<()> {
    logging::configure(logging::Format::Text, logging::Level::default());
    let subscribers = Arc::new(Subscribers::load(&args.subscribers, args.mnc_digits)?);
    runtime::block_on(serve(args, subscribers))
}

async fn serve(args: Args, subscribers: Arc<Subscribers>) -> Result<()> {
    let listen = |kind| signal(kind).context("cannot listen for signals");
    let (mut terminate, mut interrupt) = (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?);

    let (mut endpoints, mut addresses) = (Vec::new(), Vec::new());
    for listen in args.listen {
        match listen {
            Listen::Diameter(endpoint) => endpoints.push(endpoint),
            Listen::Http(address) => addresses.push(address),
        }
    }
    let mut config = config(&args.origin, endpoints)?;
    config.accept_unknown_from.extend(args.from.iter().map(|range| range.0));
    config.tls =
        args.tls.load(config.listen.iter().any(Endpoint::is_tls) || addresses.iter().any(|address| address.tls))?;
    let mut hlrs = Vec::new();
    for address in &args.hlr {
        hlrs.push(Hlr(subscribers.clone()).serve(address, args.from.clone()).await?);
    }
    let sbi = Sbi { subscribers: subscribers.clone(), realm: config.realm.clone(), from: args.from };
    let tls = config.tls.as_ref().map(|tls| Arc::new(tls.server_config(true)));
    let options = http::Options { tls, max_streams: MAX_STREAMS, ..http::Options::default() };
    let server = http::Server::start("n65, n68", &addresses, options, Arc::new(sbi)).await?;
    let zh =
        Zh { subscribers: subscribers.clone(), realm: config.realm.clone(), sha256: args.sha256, delay: args.delay.0 };
    let node = Node::start(config, zh).await.map_err(messages::start_error)?;
    for address in node.listening() {
        tracing::info!(interface = "zh", %address, subscribers = subscribers.len(), "listening");
    }

    tokio::select! { _ = terminate.recv() => (), _ = interrupt.recv() => () }
    tokio::join!(node.shutdown(), server.drain(Duration::from_secs(1)));
    Ok(())
}

/// The settings of an HSS that takes any peer on loopback.
pub fn config(origin: &Origin, listen: Vec<Endpoint>) -> Result<diameter::Config> {
    let mut config = origin.config(&[ZH])?;
    config.listen = listen;
    config.accept_unknown_on_loopback();
    Ok(config)
}
