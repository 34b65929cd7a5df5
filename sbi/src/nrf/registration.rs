//! Staying registered with the NRF (TS 29.510 §5.2.2.2 to 5.2.2.4).

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use hyper::{Method, StatusCode};
use serde::Deserialize;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::offer::Offer;
use super::{LastFailure, Nrf, NrfError, successful};
use crate::client::{Call, Reply};
use crate::json;
use crate::model::nrf::{REGISTERED, UNDISCOVERABLE};

/// How often the node is asked whether it can serve, and so how often its status can change.
const WATCH: Duration = Duration::from_millis(250);
/// How long a node that has just started may take to reach a source before it registers without one.
const WARM_UP: Duration = Duration::from_secs(1);
const FIRST_RETRY: Duration = Duration::from_millis(500);
const LAST_RETRY: Duration = Duration::from_secs(10);
const MAX_HEARTBEAT: u64 = 86_400;
/// How long a node that is stopping waits to be deregistered.
const FAREWELL: Duration = Duration::from_secs(2);

/// A profile, and the NRF that should hold it.
pub struct Entry {
    pub nrf: Arc<Nrf>,
    pub offer: Offer,
    /// While this is false, the NRF is to send no NAF here.
    pub can_serve: Box<dyn Fn() -> bool + Send + Sync>,
}

/// The task that keeps the NRF up to date.
pub struct Registration {
    wanted: watch::Sender<Wanted>,
}

#[derive(Clone)]
enum Wanted {
    Entry(Arc<Entry>),
    Nothing,
    Exit,
}

impl Registration {
    /// Starts the task, with nothing to register yet. `registered` tells whether its last call succeeded.
    pub fn start(registered: Arc<AtomicBool>) -> Self {
        let (wanted, changes) = watch::channel(Wanted::Nothing);
        tokio::spawn(run(changes, registered));
        Self { wanted }
    }

    /// Replaces or withdraws the entry.
    pub fn set(&self, entry: Option<Entry>) {
        self.wanted.send_replace(entry.map_or(Wanted::Nothing, |entry| Wanted::Entry(Arc::new(entry))));
    }

    /// Deregisters, and ends the task.
    pub async fn stop(&self) {
        self.wanted.send_replace(Wanted::Exit);
        let _ = timeout(FAREWELL, self.wanted.closed()).await;
    }
}

async fn run(mut changes: watch::Receiver<Wanted>, registered: Arc<AtomicBool>) {
    let mut wanted = Wanted::Nothing;
    loop {
        let next = async { changes.changed().await.map_or(Wanted::Exit, |()| changes.borrow_and_update().clone()) };
        wanted = match wanted {
            Wanted::Exit => return,
            Wanted::Nothing => next.await,
            Wanted::Entry(entry) => {
                let next = tokio::select! {
                    never = entry.maintain(&registered) => never,
                    next = next => next,
                };
                if !matches!(&next, Wanted::Entry(new) if new.nrf.is_same(&entry.nrf)) {
                    registered.store(false, Relaxed);
                    entry.deregister().await;
                }
                next
            }
        };
    }
}

impl Entry {
    async fn maintain(&self, registered: &AtomicBool) -> ! {
        let nrf = self.nrf.root();
        let mut period = self.offer.heartbeat;
        let (mut known, mut retry) = (false, FIRST_RETRY);
        let _ = timeout(WARM_UP, self.status_leaves(UNDISCOVERABLE)).await;
        let (mut told, mut last) = (REGISTERED, LastFailure::default());
        loop {
            let (started, status) = (Instant::now(), self.status());
            let outcome = if known { self.heartbeat(status).await } else { self.register(status).await };
            registered.store(outcome.is_ok(), Relaxed);
            if let Some(error) = last.news(&outcome) {
                tracing::warn!(%nrf, %error, "not registered with the NRF; trying again");
            }
            let pause = match &outcome {
                Ok(reply) => {
                    if !known {
                        tracing::info!(%nrf, instance = %self.nrf.instance_id, "registered with the NRF");
                    }
                    match (std::mem::replace(&mut told, status), status) {
                        (REGISTERED, UNDISCOVERABLE) => {
                            tracing::warn!(%nrf, "no vector can be had, so the node is UNDISCOVERABLE at the NRF");
                        }
                        (UNDISCOVERABLE, REGISTERED) => tracing::info!(%nrf, "the node can be discovered again"),
                        _ => {}
                    }
                    period = granted_period(reply).unwrap_or(period);
                    retry = FIRST_RETRY;
                    // Early, so that a heartbeat that is slow on its way still comes in time.
                    period.mul_f64(0.8)
                }
                Err(_) => {
                    retry = (retry * 2).min(LAST_RETRY);
                    (retry / 2).min(period)
                }
            };
            // A heartbeat is less work for an overloaded NRF than a registration, and its 404 would tell us.
            known = outcome.is_ok() || known && matches!(outcome, Err(NrfError::Overloaded(_)));
            let _ = timeout_at(started + pause, self.status_leaves(status)).await;
        }
    }

    /// TS 29.510 §5.2.2.3.2 gives a function these two to choose from. `SUSPENDED` is for the NRF to set.
    fn status(&self) -> &'static str {
        if (self.can_serve)() { REGISTERED } else { UNDISCOVERABLE }
    }

    async fn status_leaves(&self, status: &str) {
        while self.status() == status {
            sleep(WATCH).await;
        }
    }

    async fn register(&self, status: &str) -> Result<Reply, NrfError> {
        let source = self.nrf.source().await?;
        let profile = self.offer.profile(self.nrf.instance_id, status, source).await;
        successful(self.send(self.call(Method::PUT).json(&profile)).await?)
    }

    async fn heartbeat(&self, status: &str) -> Result<Reply, NrfError> {
        let patch = json::encode(&serde_json::json!([{"op": "replace", "path": "/nfStatus", "value": status}]));
        let reply = self.send(self.call(Method::PATCH).body("application/json-patch+json", patch)).await?;
        if reply.status == StatusCode::NOT_FOUND {
            tracing::info!(nrf = %self.nrf.root(), "the NRF has forgotten this node; registering again");
            return self.register(status).await;
        }
        successful(reply)
    }

    async fn deregister(&self) {
        match self.send(self.call(Method::DELETE)).await.and_then(successful) {
            Ok(_) => tracing::info!(nrf = %self.nrf.root(), "deregistered from the NRF"),
            Err(error) => tracing::warn!(nrf = %self.nrf.root(), %error, "could not deregister from the NRF"),
        }
    }

    async fn send(&self, call: Call) -> Result<Reply, NrfError> {
        self.nrf.send(&self.nrf.management, call, self.nrf.deadline()).await
    }

    fn call(&self, method: Method) -> Call {
        Call::new(method, format!("/nnrf-nfm/v1/nf-instances/{}", self.nrf.instance_id))
    }
}

/// The NRF's own choice of the time between heartbeats, which overrides our proposal.
fn granted_period(reply: &Reply) -> Option<Duration> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Granted {
        heart_beat_timer: u64,
    }
    let granted: Granted = json::decode(&reply.body).ok()?;
    Some(Duration::from_secs(granted.heart_beat_timer.clamp(1, MAX_HEARTBEAT)))
}
