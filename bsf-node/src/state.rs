//! What a running node shows of itself.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use arc_swap::ArcSwap;
use bsf::Bsf;
use bsf::nafs::Nafs;
use diameter::Node;
use store::Store;

use crate::config::Config;

pub(crate) struct State {
    pub(crate) node: Node,
    pub(crate) bsf: Option<Arc<Bsf>>,
    /// Set once it listens.
    pub(crate) naf: OnceLock<naf::Server>,
    pub(crate) store: Arc<Store>,
    pub(crate) started: Instant,
    /// Whether the NRF holds the node's profile.
    pub(crate) registered: Arc<AtomicBool>,
    config: ArcSwap<Config>,
    nafs: ArcSwap<Nafs>,
    stopping: AtomicBool,
    reloads: AtomicU64,
    last_reload_failed: AtomicBool,
}

impl State {
    pub(crate) fn new(config: Config, node: Node, bsf: Option<Arc<Bsf>>, store: Arc<Store>, nafs: Arc<Nafs>) -> Self {
        Self {
            node,
            bsf,
            naf: OnceLock::new(),
            store,
            started: Instant::now(),
            registered: Arc::default(),
            config: ArcSwap::from_pointee(config),
            nafs: ArcSwap::new(nafs),
            stopping: AtomicBool::new(false),
            reloads: AtomicU64::new(0),
            last_reload_failed: AtomicBool::new(false),
        }
    }

    /// The configuration in force.
    pub(crate) fn config(&self) -> Arc<Config> {
        self.config.load_full()
    }

    pub(crate) fn nafs(&self) -> Arc<Nafs> {
        self.nafs.load_full()
    }

    /// Why the node should get no traffic, if it should not. A lost store is no reason: all nodes would share it.
    pub(crate) fn not_ready(&self) -> Option<&'static str> {
        if self.stopping.load(Relaxed) {
            return Some("the node is stopping");
        }
        if let Some(bsf) = &self.bsf {
            return (!bsf.has_source()).then_some("no HSS is within reach");
        }
        if self.naf.get().is_some() {
            let reachable =
                |route: &crate::config::Route| self.node.can_reach(&route.realm, dictionaries::zn::APPLICATION);
            return (!self.config().routes.iter().any(reachable)).then_some("no BSF is within reach");
        }
        let reachable = |route: &crate::config::Route| {
            let applications =
                [dictionaries::zpn::APPLICATION, dictionaries::zn::APPLICATION, dictionaries::zh::APPLICATION];
            applications.into_iter().any(|application| self.node.can_reach(&route.realm, application))
        };
        (!self.config().routes.iter().any(reachable)).then_some("no route has a peer within reach")
    }

    /// Reloads that took effect, and whether the last attempt failed.
    pub(crate) fn reloads(&self) -> (u64, bool) {
        (self.reloads.load(Relaxed), self.last_reload_failed.load(Relaxed))
    }

    pub(crate) fn count_reload(&self, succeeded: bool) {
        self.reloads.fetch_add(succeeded.into(), Relaxed);
        self.last_reload_failed.store(!succeeded, Relaxed);
    }

    pub(crate) fn replace(&self, config: Config, nafs: Arc<Nafs>) {
        self.config.store(Arc::new(config));
        self.nafs.store(nafs);
    }

    pub(crate) fn begin_to_stop(&self) {
        self.stopping.store(true, Relaxed);
    }
}
