//! One look at a running node. `/status` is this as JSON; the metrics, the page and the command are made from it.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::time::SystemTime;

use bsf::audit;
use bsf::sources::SourceStatus;
use diameter::{PeerState, PeerStatus};
use meter::metrics;
use meter::metrics::Interface;
use serde::{Deserialize, Serialize};

use crate::state::State;

/// Raised when a member changes its meaning or goes away, not when one is added.
pub(super) const FORMAT: u32 = 1;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Status {
    pub(super) format: u32,
    pub(super) version: String,
    pub(super) host: String,
    pub(super) realm: String,
    pub(super) uptime_seconds: u64,
    pub(super) ready: bool,
    pub(super) not_ready_because: Option<String>,
    pub(super) reloads: u64,
    pub(super) last_reload_failed: bool,
    pub(super) audit_failures: u64,
    /// Unix time.
    pub(super) certificate_expires: Option<u64>,
    /// Unix time at which the first CA has no current list left.
    pub(super) revocation_list_expires: Option<u64>,
    pub(super) peers: Vec<Peer>,
    pub(super) interfaces: Vec<Traffic>,
    pub(super) nafs: Vec<Naf>,
    /// By interface.
    pub(super) http_connections: BTreeMap<String, usize>,
    pub(super) store: Option<Store>,
    /// HSSs on N65, UDMs on N68, and the ways to HLRs.
    pub(super) sources: Vec<SourceStatus>,
    /// Only for a node that is a NAF.
    pub(super) ua: Option<naf::Status>,
    /// Only for a node that is to register.
    pub(super) nrf_registered: Option<bool>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Peer {
    pub(super) host: String,
    pub(super) state: String,
    /// Connected and answering.
    pub(super) up: bool,
    pub(super) state_seconds: u64,
    pub(super) address: Option<String>,
    pub(super) product: Option<String>,
    /// Unix time; only under TLS.
    pub(super) certificate_expires: Option<u64>,
    pub(super) last_error: Option<String>,
    pub(super) in_flight: u64,
    pub(super) pending: u64,
    pub(super) requests_received: u64,
    pub(super) requests_sent: u64,
    pub(super) timeouts: u64,
    pub(super) failovers: u64,
    pub(super) connections: u64,
}

/// The requests on one interface.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Traffic {
    pub(super) name: String,
    /// Whether the node sends them, rather than answers them.
    pub(super) upstream: bool,
    pub(super) results: BTreeMap<u32, u64>,
    pub(super) total_seconds: f64,
    /// Each bucket's upper bound in seconds, and the requests that took no longer.
    pub(super) latency: Vec<(f64, u64)>,
    pub(super) requests: u64,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Naf {
    pub(super) host: String,
    pub(super) admitted: u64,
    pub(super) rate_limited: u64,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Store {
    pub(super) kind: String,
    pub(super) reachable: bool,
    /// A node of release 0.1.0 does not say.
    pub(super) writable: Option<bool>,
    pub(super) failures: u64,
    pub(super) refused_writes: u64,
    pub(super) unreadable: u64,
    pub(super) bootstraps: Option<usize>,
    pub(super) open_challenges: Option<usize>,
}

impl Status {
    pub(super) fn of(state: &State) -> Self {
        let (config, not_ready, (reloads, last_reload_failed)) = (state.config(), state.not_ready(), state.reloads());
        let naf = |naf: bsf::nafs::Naf| Naf {
            host: naf.policy.host.to_string(),
            admitted: naf.admitted(),
            rate_limited: naf.limited(),
        };
        Self {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").to_owned(),
            host: config.node.host.to_string(),
            realm: config.node.realm.to_string(),
            uptime_seconds: state.started.elapsed().as_secs(),
            ready: not_ready.is_none(),
            not_ready_because: not_ready.map(str::to_owned),
            reloads,
            last_reload_failed,
            audit_failures: audit::failures(),
            certificate_expires: config.certificate_expires().map(unix),
            revocation_list_expires: config.tls.as_ref().and_then(|tls| Some(unix(tls.lapses().first()?.time()))),
            peers: state.node.status().into_iter().map(Peer::of).collect(),
            interfaces: Interface::ALL.into_iter().map(Traffic::of).filter(|traffic| traffic.requests > 0).collect(),
            sources: state.bsf.as_ref().map(|bsf| bsf.source_status()).unwrap_or_default(),
            nrf_registered: config.registers().then(|| state.registered.load(Relaxed)),
            nafs: state.nafs().iter().map(naf).collect(),
            http_connections: http::open_connections()
                .into_iter()
                .map(|(name, open)| (name.to_owned(), open))
                .collect(),
            ua: state.naf.get().map(naf::Server::status),
            store: (state.bsf.is_some() || config.ua.is_some()).then(|| Store::of(state.store.status())),
        }
    }
}

impl Store {
    fn of(status: store::Status) -> Self {
        let store::Status { reachable, failures, refused_writes, unreadable, bootstraps, open_challenges, .. } = status;
        let (kind, writable) = (status.kind.to_owned(), Some(status.writable));
        Self { kind, reachable, writable, failures, refused_writes, unreadable, bootstraps, open_challenges }
    }
}

impl Peer {
    fn of(peer: PeerStatus) -> Self {
        let connection = peer.connection.as_ref();
        Self {
            state: peer.state.to_string(),
            up: matches!(peer.state, PeerState::Open | PeerState::Reopening),
            state_seconds: peer.since.as_secs(),
            address: connection.map(|connection| connection.remote().to_string()),
            product: connection.map(|connection| connection.product().to_owned()),
            certificate_expires: connection.and_then(|open| open.certificate()).map(|held| unix(held.expires())),
            in_flight: peer.in_flight as u64,
            pending: peer.pending as u64,
            requests_received: peer.requests_received,
            requests_sent: peer.requests_sent,
            timeouts: peer.timeouts,
            failovers: peer.failovers,
            connections: peer.connections,
            last_error: peer.last_error,
            host: peer.host,
        }
    }
}

impl Traffic {
    fn of(interface: Interface) -> Self {
        let totals = metrics::totals(interface);
        let cumulative = totals.buckets.iter().scan(0, |sum, count| {
            *sum += count;
            Some(*sum)
        });
        Self {
            name: interface.name().to_owned(),
            upstream: interface.is_upstream(),
            total_seconds: totals.time.as_secs_f64(),
            latency: metrics::BOUNDS.iter().map(|&micros| f64::from(micros) / 1e6).zip(cumulative).collect(),
            requests: totals.buckets.iter().sum(),
            results: totals.results,
        }
    }

    /// The lowest bound that this share of the requests stayed within; none if that is past the last.
    pub(super) fn percentile(&self, share: f64) -> Option<f64> {
        self.latency.iter().find(|(_, count)| *count as f64 >= share * self.requests as f64).map(|(bound, _)| *bound)
    }
}

fn unix(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, |since| since.as_secs())
}
