//! `load`: offers requests at a fixed rate, or with a fixed number in flight, and measures what becomes of them.

mod exchanges;
mod link;
mod numbered;
mod pipeline;
mod report;
mod schedule;
mod tally;
mod targets;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use clap::value_parser;
use console::{output, runtime};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use text::Interval;
use text::error::{Result, usage};
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;

use self::report::{Progress, Report};
use self::schedule::{Plan, Schedule};
use self::tally::{Counts, Tally};
use self::targets::Target;

/// The longest that a lane sleeps, and so how soon it notices a time-out or the end.
const TICK: Duration = Duration::from_millis(20);
const RECONNECT_PAUSE: Duration = Duration::from_millis(100);
const DEFAULT_DURATION: Duration = Duration::from_secs(10);
const DEFAULT_IN_FLIGHT: u64 = 64;
const MAX_IN_FLIGHT: u64 = 1_000_000;
/// Seconds in the report's timeline.
const MAX_TIMELINE: usize = 86_400;

#[derive(clap::Args)]
#[command(after_help = "Exit status 1 means that a request was lost or could not be sent, or that none succeeded.")]
pub struct Args {
    #[command(subcommand)]
    target: Target,
    #[command(flatten)]
    pace: Pace,
}

#[derive(clap::Args)]
#[command(next_help_heading = "The load")]
struct Pace {
    /// Offer this many requests a second, however fast the answers come
    #[arg(long, global = true, value_name = "NUMBER", value_parser = rate)]
    rate: Option<f64>,
    /// With --rate: send at random instants, as independent callers do, and not at even intervals
    #[arg(long, global = true, requires = "rate")]
    random: bool,
    /// Keep this many requests without an answer [default: 64]; with --rate, the most that may be [default: 1000000;
    /// 256 for each connection on Nbsp, 500 on Ub]
    #[arg(long, global = true, value_name = "NUMBER", value_parser = value_parser!(u64).range(1..=MAX_IN_FLIGHT))]
    in_flight: Option<u64>,
    /// Stop after this long [default: 10s, or no limit with --requests]
    #[arg(long, global = true, value_name = "TIME")]
    duration: Option<Interval>,
    /// Stop after this many requests
    #[arg(long, global = true, value_name = "NUMBER", value_parser = value_parser!(u64).range(1..))]
    requests: Option<u64>,
    /// Share the load between this many connections. On Diameter each is a peer: the number in --host is counted up
    #[arg(long, global = true, value_name = "NUMBER", default_value_t = 1, value_parser = value_parser!(u64).range(1..=1000))]
    connections: u64,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

fn rate(text: &str) -> Result<f64, &'static str> {
    let rate = text.trim_end_matches("/s").parse().ok().filter(|rate| (0.001..=1e8).contains(rate));
    rate.ok_or("write requests a second, from 0.001 to 100000000, like 5000")
}

/// A connection that is ready to run its share of the plan.
type Lane = Box<dyn FnOnce(Schedule, Arc<Mutex<Tally>>) -> BoxFuture<'static, ()>>;

pub fn run(Args { target, pace }: Args) -> Result<()> {
    let default = if pace.rate.is_some() { target.default_limit(pace.connections) } else { DEFAULT_IN_FLIGHT };
    let in_flight = pace.in_flight.unwrap_or(default.max(pace.connections));
    if in_flight < pace.connections {
        return Err(usage("--in-flight counts over all connections, so it cannot be below --connections"));
    }
    let unlimited = if pace.requests.is_some() { Duration::MAX } else { DEFAULT_DURATION };
    let report = runtime::block_on(async {
        let lanes = target.connect(pace.connections).await?;
        let plan = Plan {
            rate: pace.rate,
            random: pace.random,
            in_flight,
            lanes: pace.connections,
            start: Instant::now(),
            duration: pace.duration.map_or(unlimited, |duration| duration.0),
            requests: pace.requests.unwrap_or(u64::MAX),
            timeout: target.timeout(),
            interrupted: Arc::default(),
        };
        drive(target.name(), lanes, &plan).await
    })?;
    match pace.json {
        true => output::json(&report)?,
        false => report.print(),
    }
    match report.failure() {
        Some(failure) => bail!(failure),
        None => Ok(()),
    }
}

/// Runs the lanes to their end. A signal stops them from sending, and the report covers what they did.
async fn drive(interface: &'static str, lanes: Vec<Lane>, plan: &Plan) -> Result<Report> {
    let listen = |kind| signal(kind).context("cannot listen for signals");
    let (mut interrupt, mut terminate) = (listen(SignalKind::interrupt())?, listen(SignalKind::terminate())?);
    let tallies: Vec<Arc<Mutex<Tally>>> = lanes.iter().map(|_| Arc::default()).collect();
    let total = || {
        let mut total = Tally::default();
        tallies.iter().for_each(|tally| total.add(&tally.lock()));
        total
    };
    let start = |((lane, tally), number): ((Lane, &Arc<Mutex<Tally>>), u64)| {
        lane(Schedule::new(plan.clone(), number), tally.clone())
    };
    let mut running: JoinSet<()> = lanes.into_iter().zip(&tallies).zip(0..).map(start).collect();

    let second = Duration::from_secs(1);
    let mut seconds = tokio::time::interval_at((plan.start + second).into(), second);
    let (progress, mut timeline, mut before) = (Progress::new(), Vec::new(), Counts::default());
    loop {
        tokio::select! {
            ended = running.join_next() => match ended {
                Some(outcome) => outcome?,
                None => break,
            },
            _ = interrupt.recv() => plan.interrupted.store(true, Relaxed),
            _ = terminate.recv() => plan.interrupted.store(true, Relaxed),
            _ = seconds.tick() => {
                let add = |sum: Counts, tally: &Arc<Mutex<Tally>>| sum.combine(tally.lock().counts, u64::saturating_add);
                let now = tallies.iter().fold(Counts::default(), add);
                let last_second = now.combine(std::mem::replace(&mut before, now), u64::saturating_sub);
                timeline.extend(Some(last_second).filter(|_| timeline.len() < MAX_TIMELINE));
                if progress.is_shown() {
                    progress.show(plan, &total(), last_second);
                }
            }
        }
    }
    Ok(Report::new(interface, plan, plan.start.elapsed(), total(), timeline))
}
