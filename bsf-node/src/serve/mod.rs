//! The `serve` command: a [`Running`] node, and the signals that steer it.

mod running;
mod stack;
mod systemd;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail};
use console::{logging, runtime};
use messages::record::Recording;
use sd_notify::NotifyState;
use text::error::Result;
use tokio::signal::unix::{SignalKind, signal};

pub(crate) use self::running::Running;
use crate::config::Config;
use crate::process;

#[derive(clap::Args)]
#[command(after_help = "SIGHUP reloads the configuration. SIGUSR1 reopens the audit log.\n\
    SIGTERM answers what is in flight, sends DPR and exits.")]
pub(crate) struct Args {
    /// The configuration file
    #[arg(short, long, value_name = "FILE")]
    config: PathBuf,
    #[command(flatten)]
    record: lab::options::RecordArgs,
}

pub(crate) fn run(args: Args) -> Result<()> {
    runtime::block_on(serve(args))
}

async fn serve(args: Args) -> Result<()> {
    // Before all else: until then, each of these would kill the process.
    let listen = |kind| signal(kind).context("cannot listen for signals");
    let (mut hangup, mut terminate) = (listen(SignalKind::hangup())?, listen(SignalKind::terminate())?);
    let (mut interrupt, mut rotate) = (listen(SignalKind::interrupt())?, listen(SignalKind::user_defined1())?);
    let mut stop = async || tokio::select! { _ = terminate.recv() => (), _ = interrupt.recv() => () };

    process::prepare();
    let config = Config::load(&args.config)?;
    logging::configure(config.log.format, config.log.level);
    config.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    let recording = args.record.start()?;
    if recording.is_some() {
        tracing::warn!("--pcap writes every vector and key to its file, in clear and without a limit of size");
    }
    let ss7_tap = recording.clone().map(|recording| -> hlr::Tap {
        Arc::new(move |from, to, message| recording.add_sctp(from, to, hlr::PAYLOAD_PROTOCOL, message))
    });
    let running = Running::start(config, recording.map(Recording::tap), ss7_tap).await?;
    systemd::tell(NotifyState::Ready);

    loop {
        tokio::select! {
            () = stop() => break,
            _ = hangup.recv() => reload(&running, &args.config).await,
            _ = rotate.recv() => match running.state().bsf.iter().try_for_each(|bsf| bsf.reopen_audit()) {
                Ok(()) => tracing::info!("reopened the audit log"),
                Err(error) => tracing::error!("{error:#}"),
            },
        }
    }
    systemd::tell(NotifyState::Stopping);
    tracing::info!("stopping; a second signal ends the node at once");
    tokio::select! {
        () = running.stop() => tracing::info!("stopped"),
        () = stop() => bail!("stopped before the requests in flight were answered"),
    }
    Ok(())
}

async fn reload(running: &Running, path: &Path) {
    // Whatever the last file's faults were, the operator must see this one's.
    logging::flush();
    let path = path.to_owned();
    let outcome = async {
        // Reading a large file must not hold up requests on a single CPU.
        let config = tokio::task::spawn_blocking(move || Config::load(&path)).await??;
        let (log, warnings) = (config.log.clone(), config.warnings.clone());
        let fixed = running.reload(config).await?;
        logging::configure(log.format, log.level);
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        fixed.iter().for_each(|key| tracing::warn!("{key} has changed, and takes effect only at a restart"));
        anyhow::Ok(())
    }
    .await;
    running.state().count_reload(outcome.is_ok());
    match outcome {
        Ok(()) => tracing::info!("reloaded the configuration"),
        Err(error) => {
            format!("{error:#}").lines().for_each(|line| tracing::error!("the reload changed nothing: {line}"))
        }
    }
}
