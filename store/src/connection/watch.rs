//! Keeps the [`Topology`] up to date with a task for each server, so that a silent one holds up no other.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use tokio::sync::watch;

use super::fault::{Extent, Fault};
use super::probe::Probe;
use super::server::{Address, Layout, Server};
use super::topology::{LEASE, Topology};

/// How often a server is asked, and a lost one tried again.
const PROBE: Duration = Duration::from_millis(500);

pub(super) struct Watch {
    pub server: ArcSwap<Server>,
    pub state: watch::Sender<State>,
}

pub(super) struct State {
    pub topology: Topology,
    /// The worst fault of any primary, as of the last change.
    pub fault: Option<Fault>,
    /// The primaries that the log has named.
    logged: BTreeSet<String>,
}

impl Watch {
    /// Returns once the store can be used or is known to have a fault, and watches until it is dropped.
    pub async fn start(server: Server) -> Arc<Self> {
        let patience = server.timeout * 4 + LEASE;
        let state = State { topology: Topology::new(&server, Instant::now()), fault: None, logged: BTreeSet::new() };
        let watch = Arc::new(Self { server: ArcSwap::from_pointee(server), state: watch::Sender::new(state) });
        watch.change(|_, _| ());

        let mut states = watch.state.subscribe();
        let settled = async {
            let ready_from = |state: &State| state.topology.ready_from(Instant::now());
            let state = states.wait_for(|state| state.fault.is_some() || ready_from(state).is_some()).await;
            state.ok().and_then(|state| ready_from(&state))
        };
        if let Ok(Some(ready)) = tokio::time::timeout(patience, settled).await {
            tokio::time::sleep_until(ready.into()).await;
        }
        watch
    }

    /// Changes the topology, and acts on what follows from it.
    pub fn change(self: &Arc<Self>, change: impl FnOnce(&mut Topology, Instant)) {
        let server = self.server.load();
        self.state.send_modify(|state| {
            let now = Instant::now();
            state.topology.patience = server.timeout;
            change(&mut state.topology, now);
            for address in state.topology.newcomers.drain(..) {
                tokio::spawn(keep_asking(Arc::downgrade(self), address));
            }
            if server.layout != Layout::Alone {
                state.log_primaries();
            }
            // A fault ends only once the primaries have shown that they are well.
            let fault = state.topology.fault(now);
            if fault.is_some() || state.topology.ready_from(now).is_some() {
                state.set_fault(fault);
            }
        });
    }
}

impl State {
    fn log_primaries(&mut self) {
        let primaries: BTreeSet<_> = self.topology.primaries().map(Address::to_string).collect();
        for primary in primaries.difference(&self.logged) {
            tracing::info!(primary, "the store has a new primary");
        }
        self.logged = primaries;
    }

    fn set_fault(&mut self, fault: Option<Fault>) {
        match (self.fault.as_ref().map(|old| old.extent), &fault) {
            _ if self.fault == fault => {}
            (_, Some(new)) => match new.extent {
                Extent::Full => tracing::error!("{new}; Ub gets 503 until it has room, and keys are still served"),
                Extent::ReadOnly => {
                    tracing::error!("{new}; Ub and GBA_U pushes are refused, and keys are still served")
                }
                Extent::Unreachable => tracing::error!("{new}; check [store] and the server, which is tried again"),
            },
            (Some(Extent::Unreachable), None) => tracing::info!("the store is within reach again"),
            (Some(_), None) => tracing::info!("the store can be written again"),
            (None, None) => {}
        }
        self.fault = fault;
    }
}

async fn keep_asking(watch: Weak<Watch>, address: Address) {
    while let Some(wake) = ask(&watch, &address).await {
        let _ = tokio::time::timeout(PROBE, wake.notified()).await;
    }
}

/// Probes a server once. If it is to be asked again, this gives what ends the pause.
async fn ask(watch: &Weak<Watch>, address: &Address) -> Option<Arc<tokio::sync::Notify>> {
    let watch = watch.upgrade()?;
    let server = watch.server.load_full();
    let (probe, link, wake) = {
        let topology = &watch.state.borrow().topology;
        let member = topology.member(address)?;
        let probe = Probe { server: &server, address, role: member.role, duty: topology.duty(address, Instant::now()) };
        (probe, member.report.as_ref().and_then(|report| report.link.clone()), Arc::clone(&member.wake))
    };
    let report = probe.run(link).await;
    let mut wanted = false;
    watch.change(|topology, now| wanted = topology.report(address, report, now));
    wanted.then_some(wake)
}
