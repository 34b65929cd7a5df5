//! Staying registered with the NRF (TS 29.510 §5.2.2.2 to 5.2.2.4).

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use hyper::{Method, StatusCode};
use serde::Deserialize;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::{Nrf, NrfError, successful};
use crate::api_root::ApiRoot;
use crate::client::{Call, Reply};
use crate::instance_id::NfInstanceId;
use crate::json;
use crate::model::nbsp;
use crate::model::nrf::{
    API_VERSION, GBA_BSF, IpEndPoint, NfProfile, NfService, NfServiceVersion, PlmnId, REGISTERED, UNDISCOVERABLE,
};

/// The version of TS 29.309's OpenAPI document that we implement.
const NBSP_VERSION: &str = "1.0.0";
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
    pub profile: NfProfile,
    /// While this is false, the NRF is to send no NAF here.
    pub can_serve: Box<dyn Fn() -> bool + Send + Sync>,
}

/// What our profile says.
pub struct Offer<'a> {
    pub instance_id: NfInstanceId,
    pub roots: &'a [ApiRoot],
    pub plmns: Vec<PlmnId>,
    pub heartbeat: Duration,
    pub token_required: bool,
}

impl Offer<'_> {
    /// The profile, with one service instance for each root.
    pub fn profile(self) -> NfProfile {
        let services: Vec<_> = self.roots.iter().enumerate().map(|(index, root)| self.service(index, root)).collect();
        let end_points = || services.iter().flat_map(|service| &service.ip_end_points);
        NfProfile {
            nf_instance_id: self.instance_id,
            nf_type: GBA_BSF.into(),
            nf_status: REGISTERED.into(),
            heart_beat_timer: Some(self.heartbeat.as_secs().max(1)),
            plmn_list: self.plmns,
            fqdn: services.iter().find_map(|service| service.fqdn.clone()),
            ipv4_addresses: end_points().filter_map(|end| end.ipv4_address).collect(),
            ipv6_addresses: end_points().filter_map(|end| end.ipv6_address).collect(),
            priority: None,
            nf_service_list: services
                .iter()
                .map(|service| (service.service_instance_id.clone(), service.clone()))
                .collect(),
            nf_services: services,
            udm_info: None,
            udm_info_list: Default::default(),
            hss_info_list: Default::default(),
        }
    }

    fn service(&self, index: usize, root: &ApiRoot) -> NfService {
        let mut end = IpEndPoint { port: Some(root.origin.port), ..IpEndPoint::default() };
        let mut fqdn = None;
        match root.origin.address() {
            Some(IpAddr::V4(address)) => end.ipv4_address = Some(address),
            Some(IpAddr::V6(address)) => end.ipv6_address = Some(address),
            None => fqdn = Some(root.origin.host.clone()),
        }
        NfService {
            service_instance_id: format!("{}-{index}", nbsp::SERVICE),
            service_name: nbsp::SERVICE.into(),
            versions: vec![NfServiceVersion {
                api_version_in_uri: API_VERSION.into(),
                api_full_version: NBSP_VERSION.into(),
            }],
            scheme: root.origin.scheme().into(),
            nf_service_status: REGISTERED.into(),
            fqdn,
            ip_end_points: vec![end],
            api_prefix: Some(root.prefix.clone()).filter(|prefix| !prefix.is_empty()),
            priority: None,
            oauth2_required: Some(self.token_required),
        }
    }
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
        let nrf = &self.nrf.root;
        let mut period = Duration::from_secs(self.profile.heart_beat_timer.unwrap_or(1));
        let (mut known, mut retry) = (false, FIRST_RETRY);
        let _ = timeout(WARM_UP, self.status_leaves(UNDISCOVERABLE)).await;
        let mut told = REGISTERED;
        loop {
            let (started, status) = (Instant::now(), self.status());
            let outcome = if known { self.heartbeat(status).await } else { self.register(status).await };
            registered.store(outcome.is_ok(), Relaxed);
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
                Err(error) => {
                    if retry == FIRST_RETRY {
                        tracing::warn!(%nrf, %error, "not registered with the NRF; trying again");
                    }
                    retry = (retry * 2).min(LAST_RETRY);
                    (retry / 2).min(period)
                }
            };
            known = outcome.is_ok();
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
        let profile = NfProfile { nf_status: status.into(), ..self.profile.clone() };
        successful(self.nrf.send(&self.call(Method::PUT).json(&profile)).await?)
    }

    async fn heartbeat(&self, status: &str) -> Result<Reply, NrfError> {
        let patch = json::encode(&serde_json::json!([{"op": "replace", "path": "/nfStatus", "value": status}]));
        let reply = self.nrf.send(&self.call(Method::PATCH).body("application/json-patch+json", patch)).await?;
        if reply.status == StatusCode::NOT_FOUND {
            tracing::info!(nrf = %self.nrf.root, "the NRF has forgotten this node; registering again");
            return self.register(status).await;
        }
        successful(reply)
    }

    async fn deregister(&self) {
        match self.nrf.send(&self.call(Method::DELETE)).await.and_then(successful) {
            Ok(_) => tracing::info!(nrf = %self.nrf.root, "deregistered from the NRF"),
            Err(error) => tracing::warn!(nrf = %self.nrf.root, %error, "could not deregister from the NRF"),
        }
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
